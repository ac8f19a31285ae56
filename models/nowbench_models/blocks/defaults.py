"""The maximum delay and the history of a fit: as given, or as the task and the data suggest."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nowbench import InputError, Nowcast, Task, Vintage
from nowbench._support.errors import first_few
from nowbench.core import repairs
from nowbench.core.delays import longest_delay
from nowbench.core.gaps import versions_seen
from nowbench.core.step import Step

FEWEST_VERSIONS, FEW_VERSIONS = 2, 4
FEWEST_CASES = 20  # a delay counts as shown once dates with this many cases have reached it
USUAL_STEPS = 15  # of history, where a step is longer than a day
NAMED = 3
SHORTER_HISTORY = "The history was shortened to fit the data."


class Usual(NamedTuple):
    """A method's settings on daily data, and how its history grows with its maximum delay.

    Without `history_days`, it uses every date whose delays could be observed.
    """

    delay_days: int
    history_days: int | None
    history_per_delay: float
    delay_weeks: int = 10
    history_steps: int = USUAL_STEPS


@dataclass(frozen=True)
class Spans:
    """Both count steps. The sentences tell the user where the data fell short."""

    max_delay: int
    history: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def describe(self, nowcast: Nowcast, **diagnostics: Any) -> Nowcast:
        """Return the nowcast, with these spans among its diagnostics, notes and warnings."""
        spans = {"max_delay": self.max_delay, "history": self.history}
        return replace(
            nowcast,
            diagnostics={**spans, **diagnostics, **nowcast.diagnostics},
            notes=(*self.notes, *nowcast.notes),
            warnings=(*self.warnings, *nowcast.warnings),
        )


def choose_spans(
    vintage: Vintage,
    task: Task,
    max_delay: int | None,
    history: int | None,
    usual: Usual,
    *,
    beyond_delay: int = 1,
    reserved: int = 0,
    required: int = 0,
) -> Spans:
    """Return the maximum delay and the history, shortened where the data are too young for them.

    A given `max_delay` is never shortened, and a given `history` is an upper limit. The history
    must exceed the maximum delay by `beyond_delay`. For a model's past nowcasts, it must leave
    `required` steps of the data unused. A default or shortened one leaves `reserved` if it can.
    """
    warnings = require_versions(vintage)
    if max_delay or history or required:
        require_history(vintage, (max_delay or 1) + beyond_delay + required)
    available = vintage.span - required
    notes: tuple[str, ...] = ()
    basis = max_delay or 0
    if max_delay is None:
        wanted = counted_delay(vintage, task)
        if wanted is None:
            limit = vintage.step.pick(daily=usual.delay_days, weekly=usual.delay_weeks, slower=24)
            wanted = longest_delay(vintage, limit=max(limit, vintage.shortest_delay + 1))
        room = min(history or available, available) - beyond_delay
        max_delay = max(min(wanted, _shown_delay(vintage, wanted), room), 1)
        if max_delay < wanted:
            notes += ("The maximum delay was shortened to what the history can show.",)
        # A window adds a few thin columns to the triangle, which call for no longer history.
        basis = min(task.target.delay_steps(vintage.step) or max_delay, max_delay)

    shortest = max_delay + beyond_delay
    if history is None:
        steps = usual.history_days if vintage.step is Step.DAY else usual.history_steps
        steps = vintage.history if steps is None or usual.history_days is None else steps
        wanted = max(steps, round(usual.history_per_delay * basis), shortest)
        reach = repairs.reach(vintage, wanted)  # further, if a pause has just ended
        history = max(min(reach, vintage.span - reserved), shortest)
        if history < wanted:
            notes += (SHORTER_HISTORY,)
    elif history < shortest:
        raise InputError(
            f"max_delay={max_delay} needs a history of at least {shortest}, got {history}."
        )
    elif history > available:
        history = max(min(available, vintage.span - reserved), shortest)
        notes += (SHORTER_HISTORY,)
    return Spans(max_delay, history, notes, warnings)


def counted_delay(vintage: Vintage, task: Task) -> int | None:
    """Return the longest delay that counts toward the target, or None if that is no delay."""
    delay = task.target.delay_steps(vintage.step)
    if delay is None:
        return None
    last = vintage.last_delays(task)
    is_open = last[:, 0] > -np.array(task.horizons)
    return int(np.ceil(last[is_open].max(initial=delay + task.window - 1)))


def _shown_delay(vintage: Vintage, wanted: int) -> int:
    """Up to half the data's span any delay will do. A longer one needs enough early cases."""
    if 2 * wanted <= vintage.span:
        return vintage.span // 2
    cases = np.cumsum(np.nansum(np.abs(vintage.counts(vintage.span)), axis=0))
    enough = cases >= FEWEST_CASES * (not vintage.is_rate.any())
    return max(int(enough.sum()) - 1, vintage.span // 2)


def require_positive(**parameters: float | None) -> None:
    for name, value in parameters.items():
        if value is not None and value <= 0:
            raise InputError(f"Expected {name} above 0, got {value}.")


def require_history(vintage: Vintage, steps: int) -> None:
    if vintage.span < steps:
        raise InputError(
            f"too little history: it needs {vintage.step.text(steps)} of data, and there are "
            f"{vintage.step.text(vintage.span)}. Choose a later date, or shorter settings."
        )


def require_versions(vintage: Vintage) -> tuple[str, ...]:
    """Delays only show between versions. Returns a warning where there are barely enough."""
    if len(vintage.releases.diagonals) < FEWEST_VERSIONS:
        raise InputError(
            f"too little history: delays only show once there are two versions, at least "
            f"{vintage.step.text(1)} apart."
        )
    new = np.flatnonzero(versions_seen(vintage) < FEW_VERSIONS)
    if not new.size:
        return ()
    if len(vintage.releases.diagonals) < FEW_VERSIONS:
        return (
            f"There are fewer than {FEW_VERSIONS} versions to learn the delays from, so the "
            "intervals may be far too narrow. Treat the nowcast as a rough guess.",
        )
    names = first_few((", ".join(vintage.strata[s]) for s in new), NAMED, "; ")
    return (
        "Some strata are too new to show their own delays, so their nowcasts lean on those of the "
        f"others and may be off if they report differently: {names}.",
    )
