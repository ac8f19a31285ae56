"""Choose as many of a run's nowcasts as one page can show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nowbench.dataset import Dataset
from nowbench.dates import to_days
from nowbench.plots.tables import band_levels
from nowbench.report.parts import parts, strata_of
from nowbench.result import Result
from nowbench.vintage import Stratum

MOST_VALUES = 10_000_000
MOST_MODELS, MOST_STRATA, FEWEST_STRATA = 40, 300, 12
FEWEST_STEPS_BACK = {1: 42, 7: 16}


class Choice(NamedTuple):
    """`back` is how many steps of data are shown before each of the `dates`."""

    strata: list[Stratum]
    models: list[str]
    dates: np.ndarray
    levels: list[float]
    horizons: np.ndarray
    back: int


def choose(result: Result, dataset: Dataset | None, thinned: list[str]) -> Choice:
    """What is left out is told in `thinned`."""
    run = result.run
    step, columns = run["data"]["step"], run["data"]["stratum_columns"]
    all_models, all_strata, all_dates, horizons = _contents(result, columns)
    models = _best_first(result, all_models)[:MOST_MODELS]
    levels = band_levels(run["task"]["levels"])
    back = max(2 * (1 - min(horizons)), FEWEST_STEPS_BACK[step])
    per_date = len(models) * len(levels) * len(horizons) + back
    room = min(max(MOST_VALUES // (per_date * len(all_dates)), FEWEST_STRATA), MOST_STRATA)
    strata = _chosen_strata(all_strata, _sizes(result, dataset), dataset, room)
    every = math.ceil(per_date * len(all_dates) * len(strata) / MOST_VALUES)
    every += step == 1 and every % 7 == 0  # or only one weekday would be left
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


def _best_first(result: Result, models: Sequence[str]) -> list[str]:
    """By pairwise relative WIS in the first evaluation; models that it lacks keep their order."""
    order = [model["id"] for model in result.run["models"] if model["id"] in models]
    for evaluation in result.run["evaluations"][:1]:
        rows = result.summary[result.summary["evaluation"] == evaluation["name"]]
        skill = rows.groupby("model_id")["pairwise_relative_wis"].mean().dropna()
        skill = skill.rename(evaluation["models"] or {})
        order.sort(key=lambda model: skill.get(model, np.inf))
    return order


def _contents(
    result: Result, columns: list[str]
) -> tuple[list[str], list[Stratum], np.ndarray, np.ndarray]:
    """The models, strata, nowcast dates and horizons that have nowcasts."""
    models, strata, dates, horizons = set(), set(), set(), set()
    for part in parts(result, "nowcasts", ["model_id", "nowcast_date", "horizon", *columns]):
        models |= set(part["model_id"].unique())
        strata |= set(strata_of(part, columns)[0])
        dates |= set(to_days(part["nowcast_date"].unique()))
        horizons |= set(part["horizon"].unique())
    return sorted(models), sorted(strata), np.array(sorted(dates)), np.array(sorted(horizons))


def _sizes(result: Result, dataset: Dataset | None) -> dict[Stratum, float]:
    """Each stratum's total count, or without data its largest observed value."""
    if dataset:
        totals = np.zeros(len(dataset.archive.strata))
        for version in dataset.archive.versions:
            totals += np.bincount(version.stratum, version.count, len(totals))
        return dict(zip(dataset.archive.strata, totals.tolist(), strict=True))
    sizes: dict[Stratum, float] = {}
    columns = result.run["data"]["stratum_columns"]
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
