"""The settings on which the R packages were run."""

import pandas as pd

import nowbench

DENGUE, MPOX = "nobbs:max_delay=10,history=104", "nobbs:max_delay=14,history=28"
HUS = "surveillance:max_delay=15"
PEERS = {
    ("dengue-pr", "NobBS Poisson"): DENGUE,
    ("dengue-pr", "NobBS negative binomial"): f"{DENGUE},family=negative_binomial",
    ("dengue-pr", "baselinenowcast"): "baselinenowcast:max_delay=10,repairs=false",
    ("mpox-nyc", "NobBS Poisson"): MPOX,
    ("mpox-nyc", "NobBS negative binomial"): f"{MPOX},family=negative_binomial",
    ("hus-de", "surveillance bayes.trunc"): f"{HUS},prior_mean=50,prior_variance=3000",
    ("hus-de", "surveillance lawless"): f"{HUS},method=lawless",
}
SALMONELLA = "surveillance:max_delay=10"
DELPHI = "delphi_rf:max_delay=15"
# The runs in peers-more.csv, by data set, package and a part of their settings.
MORE_PEERS = {
    ("salmonella-de", "NobBS", "window=27"): (
        "nobbs:max_delay=10,history=27,family=negative_binomial"
    ),
    ("salmonella-de", "surveillance", "window=27"): f"{SALMONELLA},history=27",
    ("salmonella-de", "surveillance", "window=all"): SALMONELLA,
    ("dengue-pr", "EpiNow2", "max=10"): "epinow2:max_delay=10",
    ("hus-de", "EpiNow2", "max=15"): "epinow2:max_delay=15",
    ("mpox-nyc", "EpiNow2", "max=14"): "epinow2:max_delay=14",
    ("hus-de", "baselinenowcast", "defaults"): "baselinenowcast:repairs=false",
    ("covid-deaths-br", "baselinenowcast", "defaults"): "baselinenowcast:repairs=false",
    ("hus-de", "DelphiRF", "ref_lag=15"): f"{DELPHI},decay=0,complete_rows=true,features=package",
}
# Before this date, some delay of hus-de has fewer than ten complete rows to train DelphiRF.
DELPHI_START = "2011-06-08"
TARGETS = {
    "dengue-pr": "10w",
    "mpox-nyc": "14d",
    "hus-de": "15d",
    "salmonella-de": "10w",
    "covid-deaths-br": "10w",
}


def beside_the_package(folder, data, method):
    """One row for each quantile that the package gave, with ours and the truth."""
    theirs = pd.read_csv(folder / "peers.csv", parse_dates=["nowcast_date"])
    theirs = theirs[(theirs["data"] == data) & (theirs["method"] == method)].dropna()
    theirs = theirs.rename(columns={"value": "theirs", "cpu_seconds": "seconds_theirs"})
    return _beside(theirs, data, PEERS[data, method])


def beside_more(folder, data, package, settings, model=None):
    """Return the same for a run in peers-more.csv, by default with the model that follows it."""
    theirs = pd.read_csv(folder / "peers-more.csv", parse_dates=["nowcast_date"])
    theirs = theirs[(theirs["data"] == data) & theirs["method"].str.startswith(package)]
    theirs = theirs[theirs["settings"].str.contains(settings)].dropna()
    if package == "DelphiRF":
        theirs = theirs[theirs["nowcast_date"] >= DELPHI_START]
    theirs = theirs.rename(columns={"value": "theirs", "seconds": "seconds_theirs"})
    return _beside(theirs, data, model or MORE_PEERS[data, package, settings])


def distances(rows):
    """Return how far each of our quantiles is from the package's, as a share of that or of 1."""
    return (rows["ours"] - rows["theirs"]).abs() / rows["theirs"].clip(lower=1)


def _beside(theirs, data, model):
    task = {"dates": theirs["nowcast_date"].unique(), "horizons": theirs["horizon"].unique()}
    result = nowbench.replay(data, model, target=TARGETS[data], jobs=1, **task)
    ours = result.nowcasts.rename(columns={"output_type_id": "level", "value": "ours"})
    seconds = result.table("fits").rename(columns={"seconds": "seconds_ours"})
    rows = theirs.merge(ours, on=["nowcast_date", "horizon", "level"])
    assert len(rows) == len(theirs)
    rows = rows.merge(seconds[["nowcast_date", "seconds_ours"]])
    return rows.merge(result.scores[["nowcast_date", "horizon", "observed"]], "left")
