"""The teams' submissions, with the repairs that the paper made."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from nowbench._support.notes import note
from nowbench.core.task import HUB_LEVELS
from nowbench.formats.submissions import read_nowcasts
from nowbench_experiments.studies.paper.sources import HUB_SUBMISSIONS, RKI_SUBMISSIONS
from nowbench_scoring.table import Nowcasts, row_codes

FIRST, LAST = dt.date(2021, 11, 22), dt.date(2022, 4, 29)
SHORT_NAMES = {
    "Epiforecasts-independent": "Epiforecasts",
    "ILM-prop": "ILM",
    "KIT-simple_nowcast": "KIT",
    "LMU_StaBLab-GAM_nowcast": "LMU",
    "RIVM-KEW": "RIVM",
    "RKI-weekly_report": "RKI",
    "SU-hier_bayes": "SU",
    "SZ-hosp_nowcast": "SZ",
    "NowcastHub-MeanEnsemble": "MeanEnsemble",
    "NowcastHub-MedianEnsemble": "MedianEnsemble",
}
REVISED = {"KIT": "KIT-revised", "LMU": "LMU-revised"}
TASK = ["model_id", "nowcast_date", "location", "age_group", "horizon"]


def study_files(folder: str) -> list[Path]:
    """The files in one of the hub's folders that belong to the study's models and dates."""
    root = HUB_SUBMISSIONS.get() / folder
    files = [file for team in SHORT_NAMES for file in sorted((root / team).glob("*.csv"))]
    return [file for file in files if str(FIRST) <= file.name[:10] <= str(LAST)]


def repaired(*, skip_bad_files: bool = False) -> Nowcasts:
    """The ten models of the main analysis, and the revised KIT and LMU."""

    def read(files: list[Path]) -> Nowcasts:
        table = read_nowcasts(files, skip_bad_files=skip_bad_files).renamed(SHORT_NAMES)
        dates, horizon = table.keys["nowcast_date"], table.keys["horizon"]
        table = table.take(dates.between(str(FIRST), str(LAST)) & horizon.between(-28, 0))
        return replace(table, levels=np.array(HUB_LEVELS), quantiles=table.at_levels(HUB_LEVELS))

    def without_rki(folder: str) -> list[Path]:
        return [file for file in study_files(folder) if SHORT_NAMES[file.parent.name] != "RKI"]

    rki = read([RKI_SUBMISSIONS.get() / RKI_SUBMISSIONS.paths[0]])
    late = [read(without_rki("data-processed_retrospective")), rki.take(of(rki, "RKI"))]
    table = replace_by_retrospective(read(without_rki("data-processed")), Nowcasts.concat(late))
    revised = read(study_files("data-processed_updated_models"))
    impute_epiforecasts(table)
    mend_rki(table)
    for model in ("ILM", "LMU"):
        table = fill_gaps(table, revised.take(of(revised, model)), model)
    return Nowcasts.concat([table, revised.take(of(revised, *REVISED)).renamed(REVISED)])


def of(table: Nowcasts, *models: str) -> np.ndarray:
    return table.keys["model_id"].isin(models).to_numpy()


def values(table: Nowcasts) -> np.ndarray:
    """A copy of the quantiles with the mean as a last column."""
    return np.column_stack([table.quantiles, table.mean])


def positions(keys: pd.DataFrame, among: pd.DataFrame) -> np.ndarray:
    """For each row of `keys`, the last row of `among` that equals it, or -1."""
    code, first = row_codes(pd.concat([among, keys], ignore_index=True), list(keys.columns))
    found = np.full(len(first), -1)
    found[code[: len(among)]] = np.arange(len(among))
    return found[code[len(among) :]]


def replace_by_retrospective(real_time: Nowcasts, late: Nowcasts) -> Nowcasts:
    """Repair 1: a retrospective file replaces the real-time file of the same model and day."""
    day = ["model_id", "nowcast_date"]
    replaced = positions(real_time.keys[day], late.keys[day].drop_duplicates()) >= 0
    given = pd.Series((~np.isnan(values(late))).sum(axis=1))
    counts = given.groupby(late.keys["model_id"], observed=True).sum()
    listed = ", ".join(f"{model} {count:,}" for model, count in counts.items())
    note(f"Repair 1: {counts.sum():,} values come from retrospective files ({listed}).", "repaired")
    return Nowcasts.concat([real_time.take(~replaced), late])


def impute_epiforecasts(table: Nowcasts) -> None:
    """Repair 2: a missing 0.1 quantile lies on the normal through the 0.025 and 0.25 quantiles."""
    low, wanted, high = table.quantiles[:, :3].T
    z = ndtri(table.levels[:3])
    rows = of(table, "Epiforecasts") & np.isnan(wanted) & ~np.isnan(low + high)
    wanted[rows] = (low + (high - low) * (z[1] - z[0]) / (z[2] - z[0]))[rows]
    note(
        f"Repair 2: {rows.sum():,} missing 0.1 quantiles of Epiforecasts are taken from the normal "
        "distribution through its 0.025 and 0.25 quantiles.",
        "repaired",
    )


def mend_rki(table: Nowcasts) -> None:
    """Repair 3: at horizon 0, a value that is missing or above a million takes horizon -1's."""
    rows = np.flatnonzero(of(table, "RKI") & (table.keys["horizon"] >= -1).to_numpy())
    keys = table.keys[TASK].iloc[rows]
    today = (keys["horizon"] == 0).to_numpy()
    before = positions(keys[today].assign(horizon=-1), keys)
    rows, source = rows[today][before >= 0], rows[before[before >= 0]]
    own, fallback = values(table.take(rows)), values(table.take(source))
    bad = ~(own <= 1e6) & ~np.isnan(fallback)
    mended = np.where(bad, fallback, own)
    table.quantiles[rows], table.mean[rows] = mended[:, :-1], mended[:, -1]
    note(
        f"Repair 3: {bad.sum():,} values of RKI at horizon 0 were missing or above a million, and "
        "take the value at horizon -1.",
        "repaired",
    )


def fill_gaps(table: Nowcasts, revised: Nowcasts, model: str) -> Nowcasts:
    """Repair 4: values that a model lacks come from its revised version."""
    own = np.flatnonzero(of(table, model))
    found = positions(revised.keys[TASK], table.keys[TASK].iloc[own])
    rows, fill, new = own[found[found >= 0]], values(revised)[found >= 0], revised.take(found < 0)
    given = values(table.take(rows))
    gaps = np.isnan(given) & ~np.isnan(fill)
    filled = np.where(gaps, fill, given)
    table.quantiles[rows], table.mean[rows] = filled[:, :-1], filled[:, -1]
    count = gaps.sum() + (~np.isnan(values(new))).sum()
    note(f"Repair 4: {count:,} missing values of {model} come from its revised model.", "repaired")
    return Nowcasts.concat([table, new])
