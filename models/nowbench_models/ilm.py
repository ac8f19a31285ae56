"""ILM-prop: admissions still to come, as weekly proportions of the cases already known.

Source: Heyder and Hotz, the description of ILM-prop (TU Ilmenau), whose notation this follows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtri

from nowbench import InputError, Model, Nowcast, Target, Task, Vintage
from nowbench._support.errors import unknown
from nowbench.core.vintage import Total
from nowbench_models.blocks.defaults import (
    counted_delay,
    require_history,
    require_positive,
    require_versions,
)
from nowbench_models.blocks.past_errors import scaled_errors
from nowbench_models.blocks.triangles import sums_by_delay, sums_until

FEWEST_RESIDUALS = 3


@dataclass(frozen=True)
class Ilm(Model):
    """Adds weekly chunks of admissions in proportion to cases; errors from past nowcasts.

    weeks: weekly chunks to add (default 12, or fewer if the target or the history is shorter)
    residuals: past errors for the standard deviation (default 28 days, or 8 longer steps)
    normal: labels of the strata with normal errors, joined by "|"; the rest are log-normal
    tail: "hub" follows the team's submissions: it adds all the weeks, whatever the target
    """

    weeks: int | None = None
    residuals: int | None = None
    normal: tuple[str, ...] = ()
    tail: Literal["none", "hub"] = "none"

    needs = ("cases", "counts")
    only_additions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(weeks=self.weeks)
        if self.residuals is not None and self.residuals < FEWEST_RESIDUALS:
            raise InputError(
                f"Expected {FEWEST_RESIDUALS} residuals or more, got {self.residuals}."
            )

    def covers(self, vintage: Vintage) -> np.ndarray:
        covered = vintage.covariates["cases"].available
        covered[[total for total, _ in summed_strata(vintage)]] = True
        return covered

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        cases, week = vintage.covariates["cases"], vintage.step.per_week
        if not cases.available.any():
            raise InputError("it needs cases, and those given match none of the strata.")
        warnings = require_versions(vintage)
        weeks, notes = self._weeks(vintage, task)
        final, residuals = weeks * week, self.residuals or (28 if week == 7 else 8)
        if self.tail == "hub":
            task = replace(task, target=Target())
        delay, last = -np.array(task.horizons), vintage.last_delays(task)
        rows = 2 * final + residuals + task.rows
        cells = vintage.filled_triangle(final + task.rows, rows).cells
        sums = sums_by_delay(cells, task.window)
        case_window = task.window if cases.window == 1 else 1
        infected = sums_by_delay(cases.filled_triangle(task.rows, rows).cells, case_window)

        def admitted(t: np.ndarray, d: np.ndarray) -> np.ndarray:
            """H[t, d], without what comes too late for each horizon's target."""
            late = d > last[:, 0]
            return (
                np.where(late, sums_until(cells, t, last), sums[:, t, d])
                if late.any()
                else sums[:, t, d]
            )

        def chunks(t: np.ndarray, d: np.ndarray, weeks: int) -> np.ndarray:
            added = weekly_chunks(admitted, infected, t, d, weeks, week)
            for total, parts in summed_strata(vintage):
                added[total] = added[list(parts)].sum(axis=0)
            return added

        # Today's targets, then at each of their delays the newest dates that have reached `final`.
        settled = final + np.arange(residuals)[:, None] + np.zeros_like(delay)
        t = rows - 1 - np.vstack([delay, settled])
        d = np.broadcast_to(delay, t.shape)
        added = chunks(t, d, weeks)
        came = admitted(t[1:], np.full_like(d[1:], final)) - admitted(t[1:], d[1:])
        with np.errstate(divide="ignore", invalid="ignore"):
            log_sd = deviation(np.log(came) - np.log(added[:, 1:]))
        sd = np.nan_to_num(deviation(came - added[:, 1:])) * (last[:, 0] > delay)

        known, added = vintage.known(task), np.nan_to_num(added[:, 0])
        normal = self._normal(vintage)[:, None] | np.isnan(log_sd) | (added == 0)
        z = ndtri(task.levels)
        additions = np.where(
            normal[..., None],
            added[..., None] + sd[..., None] * z,
            added[..., None] * np.exp(log_sd[..., None] * z),
        )
        return Nowcast(
            quantiles=known[..., None] + np.maximum(np.round(additions), 0),
            mean=known + added * np.where(normal, 1, np.exp(log_sd**2 / 2)),
            diagnostics={"weeks": weeks},
            notes=notes,
            warnings=warnings,
            errors=past_errors(chunks, admitted, rows - 1 - delay, delay, week, residuals)
            if task.samples
            else None,
        )

    def _weeks(self, vintage: Vintage, task: Task) -> tuple[int, tuple[str, ...]]:
        week, spare = vintage.step.per_week, max(task.rows, FEWEST_RESIDUALS)
        target = counted_delay(vintage, replace(task, window=1))
        wanted = self.weeks or (12 if target is None else max(-(-target // week), 1))
        # A past nowcast looks `weeks` back, and its error is known `weeks` later.
        require_history(vintage, 2 * (self.weeks or 1) * week + spare)
        weeks = min(wanted, (vintage.span - spare) // (2 * week))
        return weeks, ("The weeks were shortened to fit the data.",) * (weeks < wanted)

    def _normal(self, vintage: Vintage) -> np.ndarray:
        labels = {label for stratum in vintage.strata for label in stratum}
        for label in sorted(set(self.normal) - labels):
            raise unknown("stratum label", label, labels, "the parameter normal")
        return np.array([not set(self.normal).isdisjoint(stratum) for stratum in vintage.strata])


def summed_strata(vintage: Vintage) -> list[Total]:
    """The totals whose parts all have cases."""
    available = vintage.covariates["cases"].available
    return [total for total in vintage.totals if available[list(total.parts)].all()]


def weekly_chunks(
    admitted: Callable[[np.ndarray, np.ndarray], np.ndarray],
    cases: np.ndarray,
    t: np.ndarray,
    d: np.ndarray,
    weeks: int,
    week: int,
) -> np.ndarray:
    """I[t, d] * (p[1] + ... + p[weeks]), each p[k] taken from the date k weeks earlier.

    The result is (strata, *t.shape), and NaN where the versions do not reach back far enough.
    """
    k = week * np.arange(1, weeks + 1)[:, None, None]
    chunk = np.maximum(admitted(t - k, d + k) - admitted(t - k, d + k - week), 0)
    earlier = cases[:, t - k, d]
    proportion = chunk / np.where(earlier > 0, earlier, np.inf)
    return np.maximum(cases[:, t, d], 0) * proportion.sum(axis=1)


def past_errors(
    chunks: Callable[[np.ndarray, np.ndarray, int], np.ndarray],
    admitted: Callable[[np.ndarray, np.ndarray], np.ndarray],
    today: np.ndarray,
    delay: np.ndarray,
    week: int,
    count: int,
) -> np.ndarray:
    """How far off the first weekly chunk of earlier nowcasts was. (strata, horizons, count)"""
    t = today - week - np.arange(count)[:, None]
    d = np.broadcast_to(delay, t.shape)
    came = admitted(t, d + week) - admitted(t, d)
    return scaled_errors(came, chunks(t, d, 1), np.True_).swapaxes(1, 2)


def deviation(errors: np.ndarray) -> np.ndarray:
    """The standard deviation of the finite errors along axis 1; NaN if there are too few."""
    finite = np.isfinite(errors)
    n = finite.sum(axis=1)
    mean = np.where(finite, errors, 0).sum(axis=1) / np.maximum(n, 1)
    squares = (np.where(finite, errors - mean[:, None], 0) ** 2).sum(axis=1)
    return np.where(n >= 2, np.sqrt(squares / np.maximum(n - 1, 1)), np.nan)
