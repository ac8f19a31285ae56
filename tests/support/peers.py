"""The settings on which the R packages NobBS, baselinenowcast and surveillance were run."""

import pandas as pd

import nowbench

DENGUE, MPOX = "nobbs:max_delay=10,history=104", "nobbs:max_delay=14,history=28"
HUS = "surveillance:max_delay=15"
PEERS = {
    ("dengue-pr", "NobBS Poisson"): DENGUE,
    ("dengue-pr", "NobBS negative binomial"): f"{DENGUE},family=negative_binomial",
    ("dengue-pr", "baselinenowcast"): "baselinenowcast:max_delay=10",
    ("mpox-nyc", "NobBS Poisson"): MPOX,
    ("mpox-nyc", "NobBS negative binomial"): f"{MPOX},family=negative_binomial",
    ("hus-de", "surveillance bayes.trunc"): f"{HUS},prior_mean=50,prior_variance=3000",
    ("hus-de", "surveillance lawless"): f"{HUS},method=lawless",
}
TARGETS = {"dengue-pr": "10w", "mpox-nyc": "14d", "hus-de": "15d"}


def beside_the_package(folder, data, method):
    """One row for each quantile that the package gave, with ours and the truth."""
    theirs = pd.read_csv(folder / "peers.csv", parse_dates=["nowcast_date"])
    theirs = theirs[(theirs["data"] == data) & (theirs["method"] == method)].dropna()
    theirs = theirs.rename(columns={"value": "theirs", "cpu_seconds": "seconds_theirs"})
    task = {"dates": theirs["nowcast_date"].unique(), "horizons": theirs["horizon"].unique()}
    result = nowbench.replay(data, PEERS[data, method], target=TARGETS[data], **task)
    ours = result.nowcasts.rename(columns={"output_type_id": "level", "value": "ours"})
    seconds = result.table("fits").rename(columns={"seconds": "seconds_ours"})
    rows = theirs.merge(ours, on=["nowcast_date", "horizon", "level"])
    assert len(rows) == len(theirs)
    rows = rows.merge(seconds[["nowcast_date", "seconds_ours"]])
    return rows.merge(result.scores[["nowcast_date", "horizon", "observed"]], "left")
