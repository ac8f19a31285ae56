"""The repairs that stand between the data and a method, and between the method and its user.

    vintage -> `before_outage` -> `RepairedVintage` -> method -> `capped` -> nowcast

1. While reporting is interrupted, `before_outage` steps back to the last version before that.
   cohorts.py does the same for single strata that are silent.
2. `RepairedVintage` fills in the gaps between versions.
3. `capped` limits what a nowcast adds to the known values.

A model's `repairs` says which it gets. True gives all three, and False none. A model that says
nothing gets only the first. docs/models/README.md gives the reasons and the evidence.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from nowbench.core import gaps
from nowbench.core.answers import is_paths_only
from nowbench.core.archive import Archive
from nowbench.core.model import Model, Nowcast
from nowbench.core.paths import quantiles_of
from nowbench.core.reporting import Reporting
from nowbench.core.step import from_day
from nowbench.core.task import Task
from nowbench.core.vintage import Vintage

FURTHEST_LOOK = 4  # times the usual look back, to get past a long gap between versions
# As multiples of a stratum's largest recent count.
LARGEST_POINT_GAIN = 4  # what a median or a mean may add
LARGEST_GAIN = 20  # what any quantile or draw may add
CAPPED = (
    "The method scaled up a few early reports far beyond anything that their series has shown. "
    "Those nowcasts are capped, and may still be much too high, so compare them with another "
    "model's."
)

AnyModel = TypeVar("AnyModel", bound=Model)
Method = Callable[[AnyModel, Vintage, Task, np.random.Generator], Nowcast]


def with_repairs(method: Method[AnyModel]) -> Method[AnyModel]:
    """Decorate a model's `nowcast`, so that it has its repairs also when you call it yourself.

    In a run, nowbench applies them to any model whose `repairs` is true, decorated or not.

    Parameters
    ----------
    method : function
        The `nowcast` of a class that has `repairs`.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Wild(nb.Model):
    ...     repairs: bool = True
    ...     @nb.with_repairs
    ...     def nowcast(self, vintage, task, rng):
    ...         return nb.Nowcast(1e9 + vintage.known(task)[..., None] + task.levels)
    >>> vintage = nb.load("simulated").archive.as_of("2024-09-01")
    >>> bool(Wild().nowcast(vintage, nb.Task(), None).quantiles.max() < 1e9)
    True
    """

    @wraps(method)
    def nowcast(self: AnyModel, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        if self.uses_repairs is not True or isinstance(vintage, RepairedVintage):
            return method(self, vintage, task, rng)
        return capped(method(self, RepairedVintage.of(vintage), task, rng), vintage, task)

    return nowcast


def before_outage(model: Model, archive: Archive, vintage: Vintage) -> Vintage:
    """Return the last vintage before a reporting outage that still lasts, or else this one.

    A model that forecasts keeps this vintage, since it can deal with the silence itself. It can
    ask to be stepped back all the same, with `skips_outages`.
    """
    steps_back = model.uses_repairs is not False and (model.skips_outages or not model.forecasts)
    if not (steps_back and vintage.releases.is_outage[-1]):
        return vintage
    regular_days = vintage.releases.days[~vintage.releases.is_outage]
    return archive.as_of(from_day(regular_days[-1]))


class RepairedVintage(Vintage):
    """A vintage whose `triangle` has its gaps filled in, as have those of its covariates."""

    @classmethod
    def of(cls, vintage: Vintage) -> "RepairedVintage":
        covariates = {
            name: replace(covariate, vintage=cls.of(covariate.vintage))
            for name, covariate in vintage.covariates.items()
        }
        repaired = cls(**_fields_of(vintage))
        # What has been worked out about the vintage holds for this one too.
        vars(repaired).update(vars(vintage), covariates=covariates, as_it_came=vintage.as_it_came)
        return repaired

    @cached_property
    def as_it_came(self) -> Vintage:
        return Vintage(**_fields_of(self))

    @cached_property
    def reporting(self) -> Reporting:
        return self.as_it_came.reporting

    def triangle(self, max_delay: int, rows: int, *, tail: bool = False) -> np.ndarray:
        return self.filled_triangle(max_delay, rows, tail=tail).cells

    def filled_triangle(
        self, max_delay: int, rows: int, *, tail: bool = False
    ) -> gaps.FilledTriangle:
        return self.as_it_came.filled_triangle(max_delay, rows, tail=tail)


def _fields_of(vintage: Vintage) -> dict[str, Any]:
    return {field.name: getattr(vintage, field.name) for field in fields(vintage)}


# A method that learns from its past should not learn from what was filled in. The next four tell
# it where to look. On a vintage as it came, they take every cell at its word.


def shown(vintage: Vintage, rows: int, delays: int) -> np.ndarray:
    """Return which running totals of a triangle are data. Shape (strata, rows, delays)."""
    if isinstance(vintage, RepairedVintage):
        return gaps.seen_totals(vintage.as_it_came, rows, delays)
    is_in_data = np.arange(rows)[::-1, None] < vintage.span
    is_due = gaps.due_ago(rows, delays) >= 0
    return np.broadcast_to(is_in_data & is_due, (len(vintage.strata), rows, delays))


def oldest_shown(vintage: Vintage, is_shown: np.ndarray, ago: np.ndarray) -> np.ndarray:
    """Return the age of the oldest date that a nowcast `ago` steps back could learn from.

    After a pause it had only the dates since then. The shape is (strata, len(ago)) or (strata, 1).
    """
    rows = is_shown.shape[1]
    oldest = rows - 1 - is_shown.any(axis=2).argmax(axis=1, keepdims=True)
    if not (isinstance(vintage, RepairedVintage) and vintage.reporting.is_lost.any()):
        return oldest
    is_lost = vintage.reporting.is_lost
    lost_age = np.where(is_lost, np.arange(is_lost.shape[1]), rows)
    next_lost = np.minimum.accumulate(lost_age[:, ::-1], axis=1)[:, ::-1]
    return np.minimum(oldest, next_lost.take(ago, axis=1, mode="clip") - 1)


def reach(vintage: Vintage, dates: int) -> int:
    """Return how many reference dates it takes to hold so many `dates` outside a pause."""
    return vintage.reporting.reach(dates) if isinstance(vintage, RepairedVintage) else dates


def look_back(vintage: Vintage, wanted: int, room: int) -> int:
    """Return how many steps it takes to reach `wanted` earlier versions, if there is `room`."""
    if not isinstance(vintage, RepairedVintage):
        return wanted
    steps = vintage.releases.diagonals[: wanted + 1][-1]
    return max(wanted, int(min(steps, FURTHEST_LOOK * wanted, room)))


def largest_gain(vintage: Vintage) -> float:
    """Return the cap's multiple, for a method that must hold parts back before it sums them."""
    return LARGEST_GAIN if isinstance(vintage, RepairedVintage) else np.inf


def capped(nowcast: Nowcast, vintage: Vintage, task: Task) -> Nowcast:
    """Shrink what is added to a target until its median is within the cap, and cut off its tail.

    Where next to nothing is reported early, or reporting suddenly speeds up, a method that scales
    up early reports can give any number at all. The quantiles decide where the cap applies, and
    only there are the mean and the draws held back too.
    """
    known = vintage.known(task)[..., None]
    quantiles = nowcast.quantiles
    if nowcast.samples is not None and is_paths_only(nowcast):
        quantiles = quantiles_of(nowcast.samples, task.levels)
    added = quantiles - known
    if not (added > 0).any():  # as with frozen, which then need not read the history
        return nowcast

    recent = vintage.counts(max(vintage.step.pick(daily=120, weekly=30, slower=30), task.rows))
    largest_count = np.nan_to_num(np.abs(recent)).max(axis=1) + ~vintage.is_rate
    largest = task.window * largest_count[:, None, None]
    median = added[..., [np.abs(np.array(task.levels) - 0.5).argmin()]]
    binds = (median > LARGEST_POINT_GAIN * largest) | (added[..., -1:] > LARGEST_GAIN * largest)
    if not binds.any():
        return nowcast
    factor = np.minimum(LARGEST_POINT_GAIN * largest / np.maximum(median, 1e-300), 1)

    def held(values: np.ndarray, gain: int = LARGEST_GAIN) -> np.ndarray:
        less = np.minimum(factor * (values - known), gain * largest)
        less = np.where(vintage.is_rate[:, None, None], less, np.round(less))
        return np.where(binds, known + less, values)

    mean = nowcast.mean
    return replace(
        nowcast,
        quantiles=held(quantiles),
        mean=None if mean is None else held(mean[..., None], LARGEST_POINT_GAIN)[..., 0],
        samples=None if nowcast.samples is None else held(nowcast.samples),
        warnings=(*nowcast.warnings, CAPPED),
    )
