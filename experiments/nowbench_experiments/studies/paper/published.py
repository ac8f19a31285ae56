"""The values that the paper's authors published, under nowbench's names."""

import numpy as np
import pandas as pd

from nowbench import Result
from nowbench_experiments.studies.paper.sources import PUBLISHED

EVALUATIONS = ("main", "7d", "100k", "40d", "updated")
GROUPS = {"national": "DE", "states": "states", "age": "age_groups"}
COLUMNS = {"model": "model_id", "score": "wis", "spread": "dispersion", "level": "group"}
MODELS = {"KIT-frozen_baseline": "FrozenBaseline"}
# Published rows whose nowcasts are not in the sources, or appear to have seen later data.
STAND_INS = {
    ("40d", "ILM"): "ILM-stand-in",
    ("40d", "MeanEnsemble"): "MeanEnsemble-stand-in",
    ("40d", "MedianEnsemble"): "MedianEnsemble-stand-in",
    ("updated", "ILM"): "ILM-stand-in",
    ("updated", "RKI"): "RKI-stand-in",
}
# Relative to the WIS. The authors fitted the normal of repair 2 numerically.
TOLERANCE, EPIFORECASTS_TOLERANCE = 1e-9, 2e-3
# Absolute. The authors paired tasks slightly more loosely.
TABLE_6_TOLERANCE = 1e-3


def _read(path: str) -> pd.DataFrame:
    table = pd.read_csv(PUBLISHED.get() / "data" / path).rename(columns=COLUMNS)
    return table.assign(model_id=table["model_id"].replace(MODELS))


def scores() -> pd.DataFrame:
    """The mean WIS and its parts, by evaluation, group and model."""
    return pd.concat(
        _read(f"scores/wis_{group}{'' if name == 'main' else f'_{name}'}.csv").assign(
            evaluation=name, group=group
        )
        for name in EVALUATIONS
        for group in GROUPS
    ).reset_index(drop=True)


def scores_by_version() -> pd.DataFrame:
    """The mean WIS by evaluation, group, model and the version taken as final."""
    return pd.concat(
        _read(f"scores_by_date/{file.name}").assign(
            evaluation="7d" if "_7d" in file.name else "main", version=pd.Timestamp(file.name[7:17])
        )
        for file in sorted((PUBLISHED.get() / "data" / "scores_by_date").glob("scores_*.csv.gz"))
    ).reset_index(drop=True)


def table_6() -> pd.DataFrame:
    names = {"rescaled_relative_WIS": "pairwise", "rescaled_relative_WIS_imputed": "fill_in"}
    table = pd.concat(
        _read(f"pairwise_comparison/pairwise_comparison_{spelled}.csv").assign(group=group)
        for group, spelled in GROUPS.items()
    )
    return table.rename(columns=names)[["group", "model_id", *names.values()]]


def compare(result: Result, own_table_6: pd.DataFrame) -> pd.DataFrame:
    """One row per published mean WIS and pairwise relative WIS, with a verdict."""
    keys = ["evaluation", "group", "model_id"]
    theirs = scores()[[*keys, "wis"]].rename(columns={"wis": "published"})
    pairs = zip(theirs["evaluation"], theirs["model_id"], strict=True)
    theirs["model_id"] = [STAND_INS.get(pair, pair[1]) for pair in pairs]
    revised_kit = theirs[(theirs["evaluation"] == "updated") & (theirs["model_id"] == "KIT")]
    theirs = pd.concat([theirs, revised_kit.assign(model_id="KIT-replayed")])
    wis = theirs.merge(
        result.summary[[*keys, "wis"]].rename(columns={"wis": "reproduced"}), how="left"
    )
    share = np.where(wis["model_id"] == "Epiforecasts", EPIFORECASTS_TOLERANCE, TOLERANCE)
    wis = wis.assign(quantity="wis", tolerance=share * wis["published"])

    pairwise = table_6().dropna(subset="pairwise").merge(own_table_6, on=keys[1:], how="left")
    pairwise = pairwise.rename(columns={"pairwise_x": "published", "pairwise_y": "reproduced"})
    pairwise = pairwise.assign(
        evaluation="table 6", quantity="pairwise", tolerance=TABLE_6_TOLERANCE
    )

    table = pd.concat([wis, pairwise], ignore_index=True)
    table["difference"] = table["reproduced"] - table["published"]
    table["verdict"] = np.select(
        [
            table["model_id"].str.endswith("-stand-in"),
            table["model_id"] == "KIT-replayed",
            table["difference"].abs() <= table["tolerance"],
        ],
        ["stand-in: cannot match", "replay without later data: cannot match", "matches"],
        "DIFFERS",
    )
    return table[[*keys, "quantity", "published", "reproduced", "difference", "verdict"]]
