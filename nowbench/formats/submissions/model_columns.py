"""Set aside the columns that describe a model, such as its team, so that models share tasks."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.notes import note, warn
from nowbench.core.archive import Archive
from nowbench.formats.submissions.submission import REMARKS
from nowbench_scoring.table import TASK_COLUMNS, Nowcasts, row_codes
from nowbench_scoring.tasks import MODEL_WORDS, task_columns

# A column with one of these words in its name is a stratum, even where the truths happen to agree.
STRATUM_WORDS = {
    *("location", "place", "region", "state", "country", "county", "district", "city", "geo"),
    *("age", "sex", "pathogen", "disease", "target", "scenario", "stratum"),
}
FEWEST_AGREEING = 3  # so many different truths are not shared by two strata by chance


def without_model_columns(
    nowcasts: Nowcasts, archive: Archive | None, kept: Sequence[str] = ()
) -> Nowcasts:
    """Return the nowcasts without the columns that only describe their models.

    Such a column keeps the models' tasks apart, though it tells neither one model's nowcasts nor
    their truths apart. It is set aside if its name or the truths show what it is. Otherwise it
    stays, with a warning; data that lack it cannot be scored against at all. The data's stratum
    columns and those in `kept` always stay.
    """
    keys = nowcasts.keys
    certain = [*kept, *(archive.stratum_columns if archive else ())]
    certain += [name for name in nowcasts.stratum_columns if _words(name) & STRATUM_WORDS]
    observed = None if archive else nowcasts.observed
    spare = _spare_columns(keys, observed, certain)
    if not spare:
        return nowcasts
    # Data have one truth for each stratum, so there a column must not even change with the date.
    needed = [name for name in nowcasts.stratum_columns if name not in spare]
    needed += [] if archive else TASK_COLUMNS
    splitting = [name for name in spare if _count(keys, [*needed, name]) > _count(keys, needed)]

    described = [
        name
        for name in splitting
        if _words(name) & MODEL_WORDS or _truths_agree(keys, observed, needed, name)
    ]
    if doubtful := [name for name in splitting if name not in described]:
        _tell_of_doubt(doubtful, has_data=archive is not None)
    for name in described:
        note(
            f"The column {name} is taken to describe the models, and not what they nowcast. "
            "It is ignored, so that they can be compared.",
            "repaired",
        )
    return replace(nowcasts, keys=keys.drop(columns=described))


def _spare_columns(
    keys: pd.DataFrame, observed: np.ndarray | None, certain: Sequence[str]
) -> list[str]:
    """Return the columns that tell neither one model's nowcasts nor two truths apart."""
    needed = task_columns(keys.assign(observed=0), (), certain)
    if observed is not None and not np.isnan(observed).all():
        needed += task_columns(keys.assign(observed=observed)[~np.isnan(observed)], (), certain)
    return [name for name in keys.columns.drop("model_id") if name not in needed]


def _truths_agree(
    keys: pd.DataFrame, observed: np.ndarray | None, task: list[str], name: str
) -> bool:
    """Return whether several different truths each stand under two labels of this column."""
    if observed is None:
        return False
    labels = keys[name].groupby([row_codes(keys, task)[0], observed]).nunique()
    return labels[labels > 1].index.get_level_values(1).nunique() >= FEWEST_AGREEING


def _tell_of_doubt(names: list[str], *, has_data: bool) -> None:
    columns = f"the column{'s' if len(names) > 1 else ''} {', '.join(names)}"
    pairs = zip(REMARKS, names, strict=False)
    options = " ".join(f"--nowcast-column {remark}={name}" for remark, name in pairs)
    advice = f"If that does not change what is nowcast, give {options}, which ignores it."
    if has_data:
        raise InputError(
            f"The nowcasts differ in {columns}, which the data lack among their stratum columns. "
            f"{advice} Otherwise choose what the data are for with --where {names[0]}=LABEL.",
            option="--nowcast-column",
        )
    warn(f"The models differ in {columns}, so their tasks count as different ones. {advice}")


def _words(name: str) -> set[str]:
    return set(re.findall("[a-z]+", name))


def _count(keys: pd.DataFrame, columns: Sequence[str]) -> int:
    return len(row_codes(keys, columns)[1])
