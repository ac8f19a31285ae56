"""ILM-prop: admissions still to come, as weekly proportions of the cases already known.

Source: Heyder and Hotz, the description of ILM-prop (TU Ilmenau), whose notation this follows.
H[t, d] is the sum of admissions that ends on date t, as known d steps later, and I[t, d] is the
same for cases. D is the delay at which H counts as definite.

1. `weekly_chunks` predicts what is still to come, H[t, D] - H[t, d].
2. The same prediction for the newest dates that have reached D gives its past errors.
3. `normal_errors` and `log_normal_errors` turn these into a predictive distribution.

The published steps divide by counts and take their logarithms, which fails where they are small.
So by default `steady_growth` replaces `case_growth`, `count_errors` replaces `log_normal_errors`,
and `case_lag` allows for cases that come late. With `repairs=false` none of these three is used.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from nowbench import InputError, Model, Nowcast, Target, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    average,
    counted_delay,
    require_history,
    require_positive,
    require_versions,
    scaled_errors,
    sums_by_delay,
    sums_until,
    unknown,
)

FEWEST_RESIDUALS = 3
EXTRA_CASES = 20  # on both sides of a ratio of cases
FEWEST_ADMISSIONS = 30  # past errors on fewer than these show nothing but chance
CAUTIOUS_SIGMA = 0.5  # stands in then
LARGEST_SIGMA = 1.0


@dataclass(frozen=True)
class Ilm(Model):
    """Adds weekly chunks of admissions in proportion to cases; errors from past nowcasts.

    weeks: weekly chunks to add (default 12, or fewer if the target or the history is shorter)
    residuals: past errors for the standard deviation (default 28 days, or 8 longer steps)
    normal: labels of the strata with normal errors, joined by "|"; the rest are log-normal
    tail: "hub" follows the team's submissions: all weeks, whatever the target, and no repairs
    repairs: false gives the method as published, on the data as they came
    """

    weeks: int | None = None
    residuals: int | None = None
    normal: tuple[str, ...] = ()
    tail: Literal["none", "hub"] = "none"
    repairs: bool = field(default=True, kw_only=True)

    needs = ("cases", "counts")
    only_additions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(weeks=self.weeks)
        if self.residuals is not None and self.residuals < FEWEST_RESIDUALS:
            raise InputError(
                f"Expected {FEWEST_RESIDUALS} residuals or more, got {self.residuals}."
            )

    @property
    def uses_repairs(self) -> bool:
        return self.repairs and self.tail != "hub"

    def covers(self, vintage: Vintage) -> np.ndarray:
        covered = vintage.covariates["cases"].available
        covered[list(summed_strata(vintage))] = True
        return covered

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        if not vintage.covariates["cases"].available.any():
            raise InputError("it needs cases, and those given match none of the strata.")
        warnings = require_versions(vintage)
        weeks, notes = self._weeks(vintage, task)
        residuals = self.residuals or vintage.step.pick(daily=28, weekly=8, slower=8)
        if self.tail == "hub":
            task = replace(task, target=Target())  # the team aimed at all delays
        definite = weeks * vintage.step.per_week  # D
        rows = 2 * definite + residuals + task.rows
        growth, relative_errors, lag = case_growth, log_normal_errors, 0
        if self.uses_repairs:
            growth, relative_errors, lag = steady_growth, count_errors, case_lag(vintage, task)
        series = Series.of(vintage, task, definite, rows, lag)

        # Step 1: today's prediction. Each horizon has its own delay d. Shape (strata, horizons).
        d = -np.array(task.horizons)
        added = np.nan_to_num(weekly_chunks(series, series.today - d, d, weeks, growth))

        # Step 2: past predictions at the same delays. Shape (strata, residuals, horizons).
        # All horizons use the same dates t, whereas the description starts d steps further back.
        t = series.today - definite - np.arange(residuals)[:, None]
        predicted = weekly_chunks(series, t, d, weeks, growth)
        came = series.admissions(t, np.full_like(d, definite)) - series.admissions(t, d)

        # Step 3: the distribution of what is still to come. It is normal where logarithms fail.
        z = ndtri(task.levels)
        normal = normal_errors(added, came, predicted, z)
        skewed = relative_errors(added, came, predicted, z)
        is_normal = self._is_normal(vintage)[:, None] | np.isnan(skewed.mean)
        is_open = series.last[:, 0] > d  # whether more reports can still count
        quantiles = np.where(is_normal[..., None], normal.quantiles, skewed.quantiles)
        mean = np.where(is_normal, normal.mean, skewed.mean)

        known = vintage.known(task)
        return Nowcast(
            quantiles=known[..., None] + np.maximum(np.round(quantiles), 0) * is_open[:, None],
            mean=known + mean * is_open,
            diagnostics={"weeks": weeks},
            notes=notes,
            warnings=warnings,
            errors=first_chunk_errors(series, d, residuals, growth) if task.samples else None,
        )

    def _weeks(self, vintage: Vintage, task: Task) -> tuple[int, tuple[str, ...]]:
        """Return K, the number of weekly chunks, and a note if the data are too short for more."""
        week = vintage.step.per_week
        spare = max(task.rows, FEWEST_RESIDUALS)
        target = counted_delay(vintage, replace(task, window=1))
        wanted = self.weeks or (12 if target is None else max(math.ceil(target / week), 1))
        # A past nowcast looks `weeks` back, and its error is known `weeks` later.
        require_history(vintage, 2 * (self.weeks or 1) * week + spare)
        room = (vintage.span - spare) // (2 * week)
        if room < wanted:
            return room, ("The weeks were shortened to fit the data.",)
        return wanted, ()

    def _is_normal(self, vintage: Vintage) -> np.ndarray:
        """Return which strata have a label in `normal`. Shape (strata,)."""
        labels = {label for stratum in vintage.strata for label in stratum}
        strangers = sorted(set(self.normal) - labels)
        if strangers:
            raise unknown("stratum label", strangers[0], labels, "the parameter normal")
        return np.array([not set(self.normal).isdisjoint(stratum) for stratum in vintage.strata])


@dataclass(frozen=True, eq=False)
class Series:
    """H and I, to be looked up by date t and delay d. The last axis of t and d is the horizon.

    cells: the reporting triangle of the admissions, whose rows are the dates t, oldest first
    admitted, cases: H and I, of the shape (strata, dates, delays)
    last: the last delays that count toward each horizon's target
    totals: the parts of each total
    week: the steps in a chunk, which is the 7 of the formulas in daily data, and otherwise 1
    """

    cells: np.ndarray
    admitted: np.ndarray
    cases: np.ndarray
    last: np.ndarray
    totals: dict[int, list[int]]
    week: int

    @classmethod
    def of(cls, vintage: Vintage, task: Task, definite: int, rows: int, lag: int) -> "Series":
        """Return the series on so many dates. I[t, d] is as it was known `lag` steps earlier."""
        cells = vintage.triangle(definite + task.rows, rows)
        cases = vintage.covariates["cases"]
        case_cells = np.pad(cases.triangle(task.rows, rows), ((0, 0), (0, 0), (lag, 0)))
        case_window = task.window if cases.window == 1 else 1  # they may be sums already
        return cls(
            cells,
            admitted=sums_by_delay(cells, task.window),
            cases=sums_by_delay(case_cells, case_window),
            last=vintage.last_delays(task),
            totals=summed_strata(vintage),
            week=vintage.step.per_week,
        )

    @property
    def today(self) -> int:
        """The row of horizon 0."""
        return self.cells.shape[1] - 1

    def admissions(self, t: np.ndarray, d: np.ndarray) -> np.ndarray:
        """Return H[t, d], without what comes too late for each horizon's target."""
        t, d = np.broadcast_arrays(t, d)
        is_too_late = d > self.last[:, 0]
        if not is_too_late.any():
            return self.admitted[:, t, d]
        return np.where(is_too_late, sums_until(self.cells, t, self.last), self.admitted[:, t, d])


def summed_strata(vintage: Vintage) -> dict[int, list[int]]:
    """Return the parts of each total whose parts all have cases."""
    has_cases = vintage.covariates["cases"].available
    return {total: list(parts) for total, parts in vintage.totals if has_cases[list(parts)].all()}


Growth = Callable[[np.ndarray, np.ndarray], np.ndarray]


def weekly_chunks(
    series: Series, t: np.ndarray, d: np.ndarray, weeks: int, growth: Growth
) -> np.ndarray:
    """Return the admissions that are predicted to come for the dates t after the delays d.

    They are (p[1] + ... + p[K]) I[t, d], with the proportions of k = 1, ..., K weeks before:

        p[k] = (H[t - 7k, d + 7k] - H[t - 7k, d + 7(k - 1)]) / I[t - 7k, d]

    So each chunk of admissions is scaled by the `growth` of the cases, I[t, d] / I[t - 7k, d].
    A total adds what its parts add. The result is NaN where the data do not reach back far enough.

    The description has K = floor((D - d) / 7). Here K is `weeks` at every delay, so the chunks run
    to the delay d + D unless the target ends sooner. As in the team's code, the weeks are whole and
    a negative chunk counts as 0.
    """
    added = np.zeros((len(series.cells), *np.broadcast_shapes(t.shape, d.shape)))
    for k in range(1, weeks + 1):
        back = k * series.week
        start = series.admissions(t - back, d + back - series.week)
        chunk = np.maximum(series.admissions(t - back, d + back) - start, 0)
        added += chunk * growth(series.cases[:, t, d], series.cases[:, t - back, d])
    for total, parts in series.totals.items():
        added[total] = added[parts].sum(axis=0)
    return added


def case_growth(now: np.ndarray, then: np.ndarray) -> np.ndarray:
    """Return I[t, d] / I[t - 7k, d], or 0 where there were no cases then."""
    return np.maximum(now, 0) / np.where(then > 0, then, np.inf)


class ToCome(NamedTuple):
    """The predictive distribution of what is still to come. Its mean is NaN where there is none."""

    quantiles: np.ndarray  # (strata, horizons, levels)
    mean: np.ndarray  # (strata, horizons)


def normal_errors(
    added: np.ndarray, came: np.ndarray, predicted: np.ndarray, z: np.ndarray
) -> ToCome:
    """Return N(added, sigma^2), with sigma from the errors epsilon = came - predicted."""
    sigma = np.nan_to_num(standard_deviation(came - predicted))
    return ToCome(added[..., None] + sigma[..., None] * z, added)


def log_normal_errors(
    added: np.ndarray, came: np.ndarray, predicted: np.ndarray, z: np.ndarray
) -> ToCome:
    """Return LN(log added, sigma^2), with sigma from the errors eta = log(came / predicted)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma = standard_deviation(np.log(came) - np.log(predicted))
    sigma[added == 0] = np.nan
    return ToCome(added[..., None] * np.exp(sigma[..., None] * z), added * np.exp(sigma**2 / 2))


def standard_deviation(errors: np.ndarray) -> np.ndarray:
    """Return the standard deviation of the finite errors along axis 1, or NaN if under two."""
    return np.ma.filled(np.ma.masked_invalid(errors).std(axis=1, ddof=1), np.nan)


def case_lag(vintage: Vintage, task: Task) -> int:
    """Return how many steps old the cases are. Earlier dates' cases must be taken as early."""
    newest = vintage.covariates["cases"].vintage.releases.diagonals[0]
    return int(np.clip(newest, 0, task.rows + 1))


def steady_growth(now: np.ndarray, then: np.ndarray) -> np.ndarray:
    """Return (I[t, d] + 20) / (I[t - 7k, d] + 20), in place of `case_growth`.

    It tends to 1 where there are too few cases to tell, and is 1 where they are unknown.
    """
    growth = (np.maximum(now, 0) + EXTRA_CASES) / (np.maximum(then, 0) + EXTRA_CASES)
    return np.nan_to_num(growth, nan=1)


def count_errors(
    added: np.ndarray, came: np.ndarray, predicted: np.ndarray, z: np.ndarray
) -> ToCome:
    """Return LN(log(added + 1), sigma^2 + chance) - 1, in place of `log_normal_errors`.

    The past errors are log(came + 1) - log(predicted + 1). Part of their variance is the chance in
    a count of their size, and sigma^2 is the rest, up to 1. Today's count brings its own chance.
    With too few errors or admissions sigma is 0.5, or 0 if nothing came and nothing is added.

    The mean is added * exp(sigma^2 / 2), as in `log_normal_errors`, since chance does not raise it.
    """
    errors = np.log1p(np.maximum(came, 0)) - np.log1p(predicted)
    is_known = np.isfinite(errors)
    past_chance = average(np.where(is_known, chance(predicted), np.nan), axis=1)
    variance = np.clip(standard_deviation(errors) ** 2 - past_chance, 0, LARGEST_SIGMA**2)

    admissions = np.sum(came, axis=1, where=is_known)
    is_learned = (is_known.sum(axis=1) >= FEWEST_RESIDUALS) & (admissions >= FEWEST_ADMISSIONS)
    is_idle = (added == 0) & (admissions <= 0)
    variance = np.where(is_learned, variance, np.where(is_idle, 0, CAUTIOUS_SIGMA**2))

    spread = np.sqrt(variance + chance(added))[..., None]
    return ToCome((added[..., None] + 1) * np.exp(spread * z) - 1, added * np.exp(variance / 2))


def chance(mean: np.ndarray) -> np.ndarray:
    """Return the variance of log(x + 1) for a Poisson count x, to first order."""
    return mean / (mean + 1) ** 2


def first_chunk_errors(series: Series, d: np.ndarray, count: int, growth: Growth) -> np.ndarray:
    """Return how far off the first chunk of recent nowcasts was. Shape (strata, horizons, count).

    These errors are no part of the method. They tie its sample paths together.
    """
    t = series.today - d - series.week - np.arange(count)[:, None]
    came = series.admissions(t, d + series.week) - series.admissions(t, d)
    return scaled_errors(came, weekly_chunks(series, t, d, 1, growth)).swapaxes(1, 2)
