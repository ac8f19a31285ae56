"""As many of a run's nowcasts as one page can show, with the data around them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from nowbench.analysis.tables import band_levels, band_values
from nowbench.core.archive import Archive
from nowbench.core.dataset import Dataset
from nowbench.core.step import Step, from_day, from_days, to_days
from nowbench.core.task import Target, Task
from nowbench.core.truth import truth
from nowbench.core.vintage import Stratum
from nowbench.runner.nowcast_table import steps_shown
from nowbench.store.result import OutputFolder, parts, strata_of
from nowbench_scoring.table import Nowcasts


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Dates are days since 1970-01-01, and NaN is what is absent. `models` are best first.

    values: (strata, models, dates, levels, horizons)
    target_days: (strata, dates, horizons)
    known: (strata, dates, steps back): the data on each date, ending at its entry of `newest`
    finals: per target, (strata, days)
    """

    strata: list[Stratum]
    names: list[str]
    quantity: str
    models: list[str]
    dates: np.ndarray
    levels: list[float]
    horizons: np.ndarray
    values: np.ndarray
    target_days: np.ndarray
    step: Step
    newest: np.ndarray
    known: np.ndarray
    days: np.ndarray
    finals: dict[str, np.ndarray]

    def rows(
        self, stratum: int, models: Sequence[str], dates: Sequence[int], horizons: Sequence[int]
    ) -> pd.DataFrame:
        """A table for `plots.bands`, from positions among the strata, dates and horizons."""
        positions = [self.models.index(model) for model in models]
        model, date, horizon = (
            a.ravel().astype(int) for a in np.meshgrid(positions, dates, horizons, indexing="ij")
        )
        values = self.values[stratum, model, date, :, horizon]
        given = ~np.isnan(values).all(axis=1)
        model, date, horizon = model[given], date[given], horizon[given]
        target = self.target_days[stratum, date, horizon].astype(int)
        return pd.DataFrame(
            {
                "stratum": self.names[stratum],
                "model_id": np.array(self.models, object)[model],
                "nowcast_date": from_days(self.dates[date]),
                "target_date": from_days(target),
                **{f"q{p:g}": values[given, i] for i, p in enumerate(self.levels)},
                **self._data(stratum, date, target),
            }
        )

    def history(self, stratum: int, date: int) -> pd.DataFrame:
        """Rows without a model for `plots.bands`: the steps that lead up to a nowcast date."""
        days = self.step.shift(self.newest[date], np.arange(1 - self.known.shape[-1], 1))
        data = self._data(stratum, np.full(len(days), date), days)
        table = pd.DataFrame(
            {"stratum": self.names[stratum], "target_date": from_days(days), **data}
        )
        return table.dropna(how="all", subset=list(data))

    def _data(self, stratum: int, date: np.ndarray, day: np.ndarray) -> dict[str, np.ndarray]:
        back = self.step.between(day, self.newest[date])
        inside = (back >= 0) & (back < self.known.shape[-1])
        data = {"known": np.where(inside, self.known[stratum, date, -1 - back * inside], np.nan)}
        for final in list(self.finals.values())[:1]:
            data["final"] = pd.Series(final[stratum], self.days).reindex(day).to_numpy()
        return data


def read_excerpt(
    result: OutputFolder, dataset: Dataset | None, submissions: Nowcasts | None, thinned: list[str]
) -> Excerpt:
    run = result.run
    step = Step(run["data"]["step"])
    strata, models, dates, levels, horizons, back = choose(result, dataset, thinned)
    # Draws stand in for absent quantiles, and only submissions can lack those.
    needs_draws = submissions is not None and submissions.samples is not None
    values, target_days = _nowcasts(result, strata, models, dates, levels, horizons, needs_draws)
    if dataset:
        target = Target.parse(run["task"]["target"])
        task = Task(run["task"]["window"], tuple(range(1 - back, 1)), target=target)
        newest, known = _known(dataset.archive, strata, dates, task)
    else:
        anchor = int(np.nanmin(target_days))
        newest, known = (
            step.floor(dates, anchor),
            np.full((len(strata), len(dates), back), np.nan),
        )
    steps = step.between(newest[0], max(newest[-1], int(np.nanmax(target_days))))
    days = step.shift(newest[0], np.arange(-back, steps + back // 4 + 1))
    names = [dataset.label(s) if dataset else ", ".join(s) or "all" for s in strata]
    window, quantity = run["task"]["window"], dataset.quantity if dataset else "value"
    quantity += f" in {step.text(window)}" if window > 1 else ""
    finals = _finals(result, dataset, submissions, strata, days)
    return Excerpt(
        strata,
        names,
        quantity,
        models,
        dates,
        levels,
        horizons,
        values,
        target_days,
        step,
        newest,
        known,
        days,
        finals,
    )


def _stratum_positions(
    part: pd.DataFrame, result: OutputFolder, strata: list[Stratum]
) -> np.ndarray:
    position = {stratum: index for index, stratum in enumerate(strata)}
    found, code = strata_of(part, result.run["data"]["stratum_columns"])
    return np.array([position.get(stratum, -1) for stratum in found])[code]


def _nowcasts(
    result: OutputFolder,
    strata: list[Stratum],
    models: list[str],
    dates: np.ndarray,
    levels: list[float],
    horizons: np.ndarray,
    needs_draws: bool,
) -> tuple[np.ndarray, np.ndarray]:
    values = np.full((len(strata), len(models), len(dates), len(levels), len(horizons)), np.nan)
    target_days = np.full((len(strata), len(dates), len(horizons)), np.nan)
    for part in parts(result, "nowcasts"):
        if not needs_draws and (is_draw := part["output_type"] == "sample").any():
            part = part[~is_draw]
        ids = part["model_id"].cat
        model = pd.Index(models).get_indexer(ids.categories)[ids.codes]
        stratum = _stratum_positions(part, result, strata)
        date = pd.Index(dates).get_indexer(to_days(part["nowcast_date"]))
        if not (kept := (model >= 0) & (stratum >= 0) & (date >= 0)).any():
            continue
        wide = Nowcasts.from_frame(part if kept.all() else part[kept])
        keys = wide.keys
        model, stratum = (
            pd.Index(models).get_indexer(pd.Index(keys["model_id"])),
            _stratum_positions(keys, result, strata),
        )
        date = np.searchsorted(dates, to_days(keys["nowcast_date"]))
        horizon = np.searchsorted(horizons, keys["horizon"])
        values[stratum, model, date, :, horizon] = band_values(wide, levels)
        target_days[stratum, date, horizon] = to_days(keys["target_date"])
    values[np.isinf(values)] = np.nan
    return values, target_days


def _selected(archive: Archive, strata: list[Stratum]) -> tuple[Archive, np.ndarray]:
    """The archive cut down to these strata, and their positions in it, or -1."""
    archive = archive.select(strata) if set(strata) & set(archive.strata) else archive
    position = {stratum: index for index, stratum in enumerate(archive.strata)}
    return archive, np.array([position.get(stratum, -1) for stratum in strata])


def _known(
    archive: Archive, strata: list[Stratum], dates: np.ndarray, task: Task
) -> tuple[np.ndarray, np.ndarray]:
    archive, position = _selected(archive, strata)
    back = len(task.horizons)
    newest = archive.step.floor(dates, archive.newest.first_day)
    known = np.full((len(strata), len(dates), back), np.nan)
    for index in np.flatnonzero(dates >= archive.versions[0].day):
        vintage = archive.as_of(from_day(dates[index]))
        sums = vintage.known(task).astype(float)
        days = to_days(vintage.reference_dates(back))
        first = archive.step.shift(vintage.first_day, task.window - 1)
        last = max(version.last_reference or first for version in vintage.versions)
        unreported = days > max(last, archive.step.shift(vintage.last_day, -vintage.shortest_delay))
        sums[:, (days < first) | unreported] = np.nan
        there = (position >= 0) & (position < len(sums))
        known[there, index] = sums[position[there]]
    return newest, known


def _finals(
    result: OutputFolder,
    dataset: Dataset | None,
    submissions: Nowcasts | None,
    strata: list[Stratum],
    days: np.ndarray,
) -> dict[str, np.ndarray]:
    evaluations = result.run["evaluations"]
    if dataset:
        archive, position = _selected(dataset.archive, strata)
        targets = [each["target"] for each in evaluations if not each["known_by"]]
        cells = np.meshgrid(position, days, indexing="ij")
        return {
            target: truth(archive, Target.parse(target), result.run["task"]["window"]).at(*cells)
            for target in dict.fromkeys(targets)
        }
    tables: Iterable[pd.DataFrame]
    if submissions is not None:
        tables = [submissions.keys.assign(observed=submissions.observed)]
    else:  # a result that was opened from its folder has the truth only in its scores
        evaluations = [e for e in evaluations if e["scale"] == "natural" and not e["known_by"]]
        if not evaluations:
            return {}
        columns = ["target_date", "observed", *result.run["data"]["stratum_columns"]]
        tables = parts(result, "scores", columns, evaluations[0]["name"])
    final = np.full((len(strata), len(days)), np.nan)
    for table in tables:
        stratum = _stratum_positions(table, result, strata)
        day = pd.Index(days).get_indexer(to_days(table["target_date"]))
        observed = table["observed"].to_numpy(float)
        kept = (stratum >= 0) & (day >= 0) & ~np.isnan(observed)
        final[stratum[kept], day[kept]] = observed[kept]
    return {each["target"]: final for each in evaluations[:1]}


MOST_VALUES = 10_000_000
MOST_MODELS, MOST_STRATA, FEWEST_STRATA = 40, 300, 12


class Choice(NamedTuple):
    """`back` is how many steps of data are shown before each of the `dates`."""

    strata: list[Stratum]
    models: list[str]
    dates: np.ndarray
    levels: list[float]
    horizons: np.ndarray
    back: int


def choose(result: OutputFolder, dataset: Dataset | None, thinned: list[str]) -> Choice:
    """What is left out is told in `thinned`."""
    run = result.run
    step, columns = Step(run["data"]["step"]), run["data"]["stratum_columns"]
    all_models, all_strata, all_dates, horizons = _contents(result, columns)
    models = _best_first(result, all_models)[:MOST_MODELS]
    levels = band_levels(run["task"]["levels"])
    back = steps_shown(step, min(horizons))
    per_date = len(models) * len(levels) * len(horizons) + back
    room = min(max(MOST_VALUES // (per_date * len(all_dates)), FEWEST_STRATA), MOST_STRATA)
    strata = _chosen_strata(all_strata, _sizes(result, dataset), dataset, room)
    every = math.ceil(per_date * len(all_dates) * len(strata) / MOST_VALUES)
    every += step is Step.DAY and every % 7 == 0  # or only one weekday would be left
    dates = all_dates[::-every][::-1]
    for kept, whole, what in (
        (models, all_models, "models, the best by pairwise relative WIS"),
        (strata, all_strata, "strata, the largest of each group"),
        (dates, all_dates, "nowcast dates, evenly spaced"),
    ):
        if len(kept) < len(whole):
            thinned.append(
                f"The explorer and the figures of nowcasts draw on {len(kept):,} of {len(whole):,} "
                f"{what}. nowcasts.parquet has all."
            )
    return Choice(strata, models, dates, levels, horizons, back)


def _best_first(result: OutputFolder, models: Sequence[str]) -> list[str]:
    """By pairwise relative WIS in the first evaluation; models that it lacks keep their order."""
    order = [model["id"] for model in result.run["models"] if model["id"] in models]
    for evaluation in result.run["evaluations"][:1]:
        rows = result.summary[result.summary["evaluation"] == evaluation["name"]]
        skill = rows.groupby("model_id")[f"pairwise_relative_{evaluation['basis']}"].mean().dropna()
        skill = skill.rename(evaluation["models"] or {})
        order.sort(key=lambda model: skill.get(model, np.inf))
    return order


def _contents(
    result: OutputFolder, columns: list[str]
) -> tuple[list[str], list[Stratum], np.ndarray, np.ndarray]:
    """The models, strata, nowcast dates and horizons that have nowcasts."""
    models, strata, dates, horizons = set(), set(), set(), set()
    for part in parts(result, "nowcasts", ["model_id", "nowcast_date", "horizon", *columns]):
        models |= set(part["model_id"].unique())
        strata |= set(strata_of(part, columns)[0])
        dates |= set(to_days(part["nowcast_date"].unique()))
        horizons |= set(part["horizon"].unique())
    return sorted(models), sorted(strata), np.array(sorted(dates)), np.array(sorted(horizons))


def _sizes(result: OutputFolder, dataset: Dataset | None) -> dict[Stratum, float]:
    """Each stratum's total count, or without data its largest observed value."""
    if dataset:
        totals = np.zeros(len(dataset.archive.strata))
        for version in dataset.archive.versions:
            totals += np.bincount(version.stratum, version.count, len(totals))
        return dict(zip(dataset.archive.strata, totals.tolist(), strict=True))
    sizes: dict[Stratum, float] = {}
    columns = result.run["data"]["stratum_columns"]
    if not result.run["evaluations"]:  # a nowcast that was opened from its folder
        known = result.table("known")
        strata, code = strata_of(known, columns)
        return dict(zip(strata, known["known"].fillna(0).groupby(code).max(), strict=True))
    for part in parts(result, "scores", ["observed", *columns]):
        strata, code = strata_of(part, columns)
        for stratum, size in zip(strata, part["observed"].groupby(code).max(), strict=True):
            sizes[stratum] = max(size, sizes.get(stratum, 0))
    return sizes


def _chosen_strata(
    strata: list[Stratum], size: dict[Stratum, float], dataset: Dataset | None, room: int
) -> list[Stratum]:
    """The largest of each group in turn, then put in order of group and size."""
    largest_first = sorted(strata, key=lambda stratum: -size.get(stratum, 0))
    place: dict[Stratum, tuple[int, int]] = {}
    for index, group in enumerate(
        map(set, [*(dataset.groups.values() if dataset else ()), strata])
    ):
        own = [stratum for stratum in largest_first if stratum in group and stratum not in place]
        place |= {stratum: (index, rank) for rank, stratum in enumerate(own)}
    return sorted(sorted(place, key=lambda s: place[s][::-1])[:room], key=place.__getitem__)
