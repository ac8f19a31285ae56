"""The names that results give to their own columns, and that a user's columns cannot have."""

from collections.abc import Iterable

from nowbench._support.errors import InputError
from nowbench_scoring.scores import PATH_SCORES, SCORE_COLUMNS, coverage_levels
from nowbench_scoring.table import TASK_COLUMNS, VALUE_COLUMNS

_KEYS = ("evaluation", "model_id", "member_id", "other", *TASK_COLUMNS, *VALUE_COLUMNS)
_SCORES = (*SCORE_COLUMNS, *PATH_SCORES, "missing", "relative_wis", "pairwise_relative_wis")
_SUMS = ("n", "n_rows", "score_sum", "other_score_sum", "lowest_horizon", "highest_horizon")
_ESTIMATES = ("known", "median", "lower", "upper")

# The reserved names of each kind of run. A single nowcast has the further columns of nowcast.csv,
# of its printed table and of tables/history.csv.
RESERVED = {
    "study": {*_KEYS, *_SCORES, *_SUMS},
    "nowcast": {
        *_KEYS,
        *SCORE_COLUMNS,
        *_ESTIMATES,
        *(f"{name}_per_100k" for name in _ESTIMATES),
        *("n", "probability_rising", "trend", "model", "date", "settled"),
    },
}


def refuse_reserved_strata(columns: Iterable[str], *, is_scored: bool) -> None:
    """Raise an error if a stratum column has a name that the results need."""
    reserved = RESERVED["study" if is_scored else "nowcast"]
    for name in columns:
        if name in reserved or (is_scored and coverage_levels([name])):
            raise InputError(
                f"A stratum column cannot be named '{name}': the results use that name. Rename it "
                f"in the data, or read it under another name with --columns my_{name}={name}."
            )


def refuse_reserved_scores(scores: Iterable[str], stratum_columns: Iterable[str]) -> None:
    """Raise an error if one of the user's scores has a name that the results need."""
    reserved = {*RESERVED["study"], "group", *stratum_columns}
    for name in scores:
        if name in reserved:
            raise InputError(f"A score cannot be named '{name}': the results use that name.")


def name_in_tables(column: str) -> str:
    """Return a column's name in the summaries, where `group` means a group of strata."""
    return "group_stratum" if column == "group" else column
