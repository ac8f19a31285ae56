"""The numbers behind the plots that do not draw an output table as it is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError, unknown
from nowbench.core.archive import Archive
from nowbench.core.dataset import Dataset
from nowbench.core.step import WEEKDAYS, DateLike, from_days, to_date, to_day, weekday
from nowbench.core.task import Target
from nowbench.core.truth import Truth, truth
from nowbench.core.vintage import Stratum
from nowbench.store.result import OutputFolder, group_name, parts, strata_of
from nowbench_scoring.scores import from_samples, score_columns
from nowbench_scoring.table import Nowcasts, row_codes
from nowbench_scoring.tasks import task_columns

FINAL, FIRST = "final", "as first reported"


def version_table(
    data: Dataset | Archive,
    dates: Sequence[DateLike],
    *,
    stratum: Stratum | None = None,
    window: int = 1,
    final: str | None = "latest",
    start: DateLike | None = None,
    end: DateLike | None = None,
) -> pd.DataFrame:
    """One stratum's values as known on some dates, as first reported, and finally.

    The columns are `version`, `target_date` and `value`.

    Parameters
    ----------
    data : Dataset or Archive
        From `load`.
    dates : list
        The dates of the versions.
    stratum : tuple of str, optional
        Its labels. Data with one stratum need none.
    window : int
        Each value is the sum over this many steps.
    final : str
        The target, such as "40d". With None, the final values are left out.
    start, end : date, optional
        The first and the last reference date.

    Examples
    --------
    >>> table = nb.plots.version_table(nb.load("simulated"), ["2024-09-01"], stratum=("total",))
    """
    archive = _dataset(data).archive
    if stratum is None and len(archive.strata) > 1:
        raise InputError(f"Expected a stratum, such as {archive.strata[0]}.")
    archive = archive.select([stratum or archive.strata[0]])
    shortest = archive.newest.shortest_delay
    targets = {FIRST: Target(delay=shortest, unit=archive.step)}
    targets |= {str(to_date(date)): Target(version=archive.version_on(date)) for date in dates}
    if final is not None:
        targets[FINAL] = Target.parse(final)
    parts = []
    for name, target in targets.items():
        values = truth(archive, target, window)
        days = _days(values, start, end)
        value = values.at(np.zeros_like(days), days)
        parts.append(
            pd.DataFrame({"version": name, "target_date": from_days(days), "value": value})
        )
    return pd.concat(parts).dropna().reset_index(drop=True)


def completeness_table(
    data: Dataset | Archive,
    delays: Sequence[int],
    *,
    by: str | Sequence[str] = "reference_date",
    strata: Sequence[Stratum] | None = None,
    window: int = 1,
    final: str = "latest",
    start: DateLike | None = None,
    end: DateLike | None = None,
) -> pd.DataFrame:
    """The sum of the values known after each delay, as a share of the sum of the final values.

    The columns are those of `by`, `delay`, `after` (the delay as text) and `share`.

    Parameters
    ----------
    data : Dataset or Archive
        From `load`.
    delays : list of int
        In steps. Only the values that could be seen at all of them count.
    by : str or list
        Any of "stratum", "reference_date" and "weekday".
    strata : list of tuples, optional
        By default, all.
    window : int
        Each value is the sum over this many steps.
    final : str
        The target, such as "40d".
    start, end : date, optional
        The first and the last reference date.

    Examples
    --------
    >>> table = nb.plots.completeness_table(nb.load("simulated"), [0, 7], by="weekday")
    """
    dataset = _dataset(data)
    if strata is not None:
        dataset = replace(dataset, archive=dataset.archive.select(strata))
    values = known_after(dataset, delays, window=window, final=final, start=start, end=end)
    return known_shares(values, dataset, [by] if isinstance(by, str) else list(by))


def known_after(
    dataset: Dataset,
    delays: Sequence[int],
    *,
    window: int = 1,
    final: str = "latest",
    start: DateLike | None = None,
    end: DateLike | None = None,
) -> pd.DataFrame:
    """By stratum (its position), reference date and weekday: a column per delay, and `final`."""
    archive = dataset.archive
    finals = truth(archive, Target.parse(final), window)
    pairs = np.meshgrid(np.arange(len(archive.strata)), _days(finals, start, end), indexing="ij")
    stratum, day = pairs[0].ravel(), pairs[1].ravel()
    keys = {
        "stratum": stratum,
        "reference_date": from_days(day),
        "weekday": weekday(from_days(day)),
    }
    values: dict[int | str, np.ndarray] = {
        delay: truth(archive, Target(delay=delay, unit=archive.step), window).at(stratum, day)
        for delay in sorted(set(delays))
    }
    values[FINAL] = finals.at(stratum, day)
    return pd.DataFrame(values, pd.MultiIndex.from_frame(pd.DataFrame(keys))).dropna()


def known_shares(values: pd.DataFrame, dataset: Dataset, by: list[str]) -> pd.DataFrame:
    """A `completeness_table` from the values of `known_after`."""
    for name in set(by) - set(values.index.names):
        raise unknown("column", name, map(str, values.index.names))
    sums = values.groupby(by).sum()
    final = sums.pop(FINAL)
    shares = sums.div(final.where(final > 0), axis=0)
    table = shares.reset_index().melt(by, var_name="delay", value_name="share")
    table = table.astype({"delay": int}).sort_values([*by, "delay"], ignore_index=True)
    after = {delay: dataset.archive.step.text(delay) for delay in table["delay"].unique()}
    table.insert(len(by) + 1, "after", table["delay"].map(after))
    names = {
        "stratum": [dataset.label(s) for s in dataset.archive.strata],
        "weekday": [day.title() for day in WEEKDAYS],
    }
    return table.assign(**{n: np.array(names[n], object)[table[n]] for n in by if n in names})


def band_table(nowcasts: pd.DataFrame) -> pd.DataFrame:
    """Long nowcasts as one row per model and task, with columns such as q0.025, q0.5 and q0.975.

    Parameters
    ----------
    nowcasts : DataFrame
        A result's `nowcasts`, or part of them.

    Examples
    --------
    >>> nowcasts = nb.nowcast("simulated", "kit").read("nowcasts", region="total")
    >>> medians = nb.plots.band_table(nowcasts)["q0.5"]
    """
    wide = Nowcasts.from_frame(nowcasts)
    levels = band_levels(wide.levels.tolist())
    values = band_values(wide, levels)
    types = {name: nowcasts[name].dtype for name in wide.keys} | {"model_id": str}
    table = wide.keys.astype(types)
    return table.assign(**{f"q{level:g}": values[:, i] for i, level in enumerate(levels)})


def band_levels(levels: Sequence[float]) -> list[float]:
    """The median, and the ends of the intervals nearest to 50% and 95% that `levels` have."""
    given = set(np.round(levels, 9).tolist()) or {0.025, 0.25, 0.75, 0.975}
    paired = sorted(p for p in given if 0 < p < 0.5 and round(1 - p, 9) in given)
    lower = {min(paired, key=lambda p: abs(p - aim)) for aim in (0.025, 0.25) if paired}
    return sorted({*lower, 0.5, *(round(1 - p, 9) for p in lower)})


def band_values(nowcasts: Nowcasts, levels: Sequence[float]) -> np.ndarray:
    """Shape (rows, levels). Samples stand in for absent quantiles, and after them a point
    prediction for an absent median."""
    values = from_samples(nowcasts, np.array(levels), {}).at_levels(levels).copy()
    median = values[:, len(levels) // 2]
    for point in (nowcasts.median, nowcasts.mean):
        if point is not None:
            median[np.isnan(median)] = point[np.isnan(median)]
    return values


def rank_table(scores: pd.DataFrame) -> pd.DataFrame:
    """How many `tasks` each model finished with each standardised `rank` of its WIS.

    That is 1 - (rank - 1) / (models - 1): 1 for the best and 0 for the worst. Ties take the best
    rank, and a task with a single model has none.

    Parameters
    ----------
    scores : DataFrame
        A result's `scores`, for one evaluation.

    Examples
    --------
    >>> result = nb.replay("simulated", ["frozen", "kit", "sz"], end="2024-08-07")
    >>> table = nb.plots.rank_table(result.scores)
    """
    scores = scores[scores["wis"].notna()]
    task = row_codes(scores, task_columns(scores, score_columns(scores)))[0]
    model, models = pd.factorize(scores["model_id"])
    wis = np.full((task.max(initial=-1) + 1, len(models)), np.nan)
    wis[task, model] = scores["wis"]
    better = pd.DataFrame(wis).rank(axis=1, method="min").to_numpy()[task, model] - 1
    others = np.bincount(task)[task] - 1
    ranks = pd.DataFrame({"model_id": model, "rank": 1 - better / np.where(others, others, np.nan)})
    table = ranks.round(9).groupby(["model_id", "rank"]).size().reset_index(name="tasks")
    return table.assign(model_id=np.asarray(models, dtype=object)[table["model_id"]])


def _dataset(data: Dataset | Archive) -> Dataset:
    return data if isinstance(data, Dataset) else Dataset("archive", data)


def _days(values: Truth, start: DateLike | None, end: DateLike | None) -> np.ndarray:
    days = values.days
    low, high = to_day(start or "0001-01-01"), to_day(end or "9999-12-31")
    return days[(days >= low) & (days <= high)]


def rank_counts(result: OutputFolder, evaluation: str, models: list[str]) -> pd.DataFrame:
    """A `rank_table` of these models for each group of an evaluation."""
    data = result.run["data"]
    columns = data["stratum_columns"]
    groups = {name: set(map(tuple, own)) for name, own in data.get("groups", {}).items()}
    counts: dict[str, pd.Series] = {}
    for part in parts(
        result, "scores", ["model_id", "nowcast_date", "target_date", "wis", *columns], evaluation
    ):
        strata, code = strata_of(part, columns)
        target = part["target"].iloc[0] if "target" in part else None
        for group in groups or ["all"]:
            held = np.array([not groups or stratum in groups[group] for stratum in strata])[code]
            found = rank_table(part[held & part["model_id"].isin(models)])
            name, tasks = group_name(group, target), found.set_index(["model_id", "rank"])["tasks"]
            if len(tasks):
                counts[name] = tasks.add(counts[name], fill_value=0) if name in counts else tasks
    if not counts:
        return pd.DataFrame()
    table = pd.concat(counts, names=["group"]).astype(int).reset_index()
    return table.assign(evaluation=evaluation)[["evaluation", *table.columns]]
