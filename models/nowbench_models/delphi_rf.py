"""Delphi-RF: for each delay, a quantile regression of the final value on what was known then.

Source: Tang et al. (2025), Real-time forecasting of data revisions in epidemic surveillance
streams, and the R package DelphiRF.

1. `Rows` holds the settled dates as they stood at each horizon's delay and its two neighbours.
2. `Rows.features` describes each of them, and today's value, on the log scale.
3. `DelphiRf.fit` weights them by their likeness to today, and fits a lasso for each quantile.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from nowbench import InputError, Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    SUNDAY,
    Spans,
    Step,
    Usual,
    choose_spans,
    from_days,
    require_positive,
    shown,
    sums_by_delay,
    sums_until,
    weekday,
)
from nowbench_models.regression.cells import LARGEST_LOG
from nowbench_models.regression.quantiles import quantile_lasso

USUAL = Usual(delay_days=40, history_days=365, history_per_delay=2, history_steps=52)
NEIGHBOURS = np.array([0, -1, 1])  # the delays that train a delay's regression, counted from it
FEWEST_SETTLED, ENOUGH_ROWS = 3, 20
FEWEST_COMPLETE_ROWS = 10


@dataclass(frozen=True)
class DelphiRf(Model):
    """Lasso quantile regressions of the log final value on what was known. It takes rates too.

    max_delay: when a value is final (default what the target counts, or up to 40 days)
    history: past target dates; the final ones train it (default 365 days or 52 longer steps)
    penalty: of the lasso, on standardised features (default 0.1)
    decay: how much less dates count whose level and slope are unlike today's (default 0.1)
    complete_rows: train only on rows whose features lie within the data (default false)
    features: "extended", or "package" for those of the R package (default extended)
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    history: int | None = None
    penalty: float = 0.1
    decay: float = 0.1
    complete_rows: bool = False
    features: Literal["extended", "package"] = "extended"
    repairs: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_delay=self.max_delay, history=self.history, penalty=self.penalty)
        if not 0 <= self.decay <= 100:
            raise InputError(f"Expected a decay from 0 to 100, got {self.decay}.")

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        spans = choose_spans(
            vintage,
            replace(task, window=1),
            self.max_delay,
            self.history,
            USUAL,
            beyond_delay=FEWEST_SETTLED,
        )
        known = vintage.known(task)
        age = -np.array(task.horizons)
        last = np.minimum(vintage.last_delays(task), spans.max_delay + np.arange(task.window))
        quantiles = np.repeat(known[..., None], len(task.levels), axis=-1)
        errors = np.full((*known.shape, spans.history + spans.max_delay), np.nan)
        is_open = np.flatnonzero(last[:, 0] > age)
        if is_open.size:
            rows = Rows.of(self, vintage, task, spans, age[is_open], last[is_open])
            for stratum in np.flatnonzero(rows.usable.any(axis=(1, 2))).tolist():
                logs, residuals = self.fit(rows, stratum, task.levels)
                values = np.exp(np.minimum(logs, LARGEST_LOG)) - rows.offset[stratum]
                values = values if vintage.is_rate[stratum] else np.round(values)
                has_fit = rows.usable[stratum].any(axis=1) & ~np.isnan(known[stratum, is_open])
                quantiles[stratum, is_open[has_fit]] = np.sort(values[has_fit]).clip(0)
                # Each residual belongs to the date on which its nowcast would have been made.
                made = np.arange(residuals.shape[1]) + age[is_open, None]
                errors[stratum, is_open[:, None], made] = residuals
        return spans.describe(Nowcast(quantiles, errors=errors))

    def fit(
        self, rows: "Rows", stratum: int, levels: tuple[float, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return today's log quantiles, (horizons, levels), and the median's residuals."""
        features, y, usable = rows.features(stratum), rows.target[stratum], rows.usable[stratum]
        today, x = features[:, -1:], features[:, :-1]
        count = np.maximum(usable.sum(axis=1), 1)[:, None, None]
        mean = (x * usable[..., None]).sum(axis=1, keepdims=True) / count
        sd = np.sqrt((((x - mean) * usable[..., None]) ** 2).sum(axis=1, keepdims=True) / count)
        sd = np.where(sd > 1e-6, sd, np.inf)  # a feature that never varied says nothing

        level = _scaled(np.abs(x[..., 0] - today[..., 0]), usable)
        slope = _scaled(np.abs(x[..., 0] - x[..., 2] - today[..., 0] + today[..., 2]), usable)
        weights = usable * np.exp(-self.decay * level * slope)
        b = quantile_lasso((x - mean) / sd, y, weights, levels, self.penalty).swapaxes(1, 2)
        fitted = b[:, :1] + (features - mean) / sd @ b[:, 1:]
        median = fitted[:, :-1, np.abs(np.array(levels) - 0.5).argmin()]
        residuals = np.where(usable, y - median, np.nan)
        return fitted[:, -1], residuals[:, : y.shape[1] // len(NEIGHBOURS)]


def _scaled(distance: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Return distances from 0 for the nearest usable row to 1 for the furthest."""
    high = distance.max(axis=1, keepdims=True, where=usable, initial=0)
    low = np.where(usable, distance, high).min(axis=1, keepdims=True)
    return ((distance - low) / np.maximum(high - low, 1e-9)).clip(0, 1)


@dataclass(frozen=True, eq=False)
class Rows:
    """For each horizon, the settled dates at its delay and both neighbours, and last today's row.

    date, delay: (horizons, rows + 1), positions in `means`
    means: log(mean + offset) over each of some windows, (strata, dates, delays)
    target, usable: the log final value, and whether the row trains; (strata, horizons, rows)
    calendar: the features that all strata share, (horizons, rows + 1, features)
    """

    date: np.ndarray
    delay: np.ndarray
    means: list[np.ndarray]
    offset: np.ndarray
    target: np.ndarray
    usable: np.ndarray
    calendar: np.ndarray
    lags: tuple[int, int]
    first: int

    @classmethod
    def of(
        cls,
        model: DelphiRf,
        vintage: Vintage,
        task: Task,
        spans: Spans,
        age: np.ndarray,
        last: np.ndarray,
    ) -> "Rows":
        is_daily = vintage.step is Step.DAY
        lags, first = (1, 7 if is_daily else 2), vintage.shortest_delay
        windows = [7 if is_daily and vintage.window == 1 else task.window]
        if model.features == "extended" and task.window not in windows:
            windows.append(task.window)
        reach = lags[1] + max(*windows, task.window)
        dates = spans.history + reach
        cells = np.nan_to_num(vintage.triangle(spans.max_delay + reach, dates))

        settled = np.arange(reach, dates - spans.max_delay)
        date = np.append(np.tile(settled, len(NEIGHBOURS)), dates - 1) + 0 * age[:, None]
        date[:, -1] -= age
        delay = np.append(np.repeat(NEIGHBOURS, len(settled)), 0) + age[:, None]
        # A row needs so many dates up to its own. Features from before the data count as 0.
        needed = reach if model.complete_rows else task.window
        exists = (delay >= first)[:, :-1] & (dates - date[:, :-1] + needed <= vintage.span + 1)
        if model.complete_rows:
            _require_rows(exists[age >= first])
        delay = delay.clip(first)
        published = shown(vintage, *cells.shape[1:])[:, date[:, :-1], delay[:, :-1]] & exists
        # Filled-in values train it only where too few were really published.
        listed = vintage.listed(dates)[:, date[:, :-1]] & exists
        usable = np.where(published.sum(axis=2, keepdims=True) < ENOUGH_ROWS, listed, published)

        totals = np.abs(cells.sum(axis=2))
        typical = totals.sum(axis=1) / np.maximum(np.count_nonzero(totals, axis=1), 1)
        offset = np.where(vintage.is_rate, np.maximum(typical / 100, 1e-12), 1)

        def log(values: np.ndarray) -> np.ndarray:
            return np.log(values.clip(0) + offset[:, None, None])

        means = [log(sums_by_delay(cells, n) / (1 if n == task.window else n)) for n in windows]
        target = log(np.tile(sums_until(cells, settled, last[:, None]), len(NEIGHBOURS)))
        reference = vintage.step.shift(vintage.last_day, date + 1 - dates)
        calendar = _calendar(vintage.step, reference, delay, model.features)
        return cls(date, delay, means, offset, target, usable, calendar, lags, first)

    def features(self, stratum: int) -> np.ndarray:
        """Return (horizons, rows + 1, features). The first three are the level, now and earlier."""
        date, delay, smooth = self.date, self.delay, self.means[0][stratum]
        earlier = [smooth[date - lag, delay + lag] for lag in self.lags]
        first = [smooth[date - lag, self.first] for lag in self.lags]
        revised = [now - then for now, then in zip(earlier, first, strict=True)]
        own = [means[stratum, date, delay] for means in self.means]
        return np.dstack([own[0], *earlier, *revised, *own[1:], self.calendar])


def _require_rows(exists: np.ndarray) -> None:
    """Refuse data in which some horizon has too few rows to train on."""
    fewest = exists.sum(axis=1).min(initial=FEWEST_COMPLETE_ROWS)
    if fewest < FEWEST_COMPLETE_ROWS:
        raise InputError(
            f"too little history: each delay needs {FEWEST_COMPLETE_ROWS} complete rows to train "
            f"on, and one has {fewest}. Choose a later date, a longer history, or "
            "complete_rows=false."
        )


def _at_turn_of_month(days: np.ndarray) -> np.ndarray:
    """Return whether a day's week, from Sunday to Saturday, holds a month's first or last day."""
    sunday = days - (weekday(days) - SUNDAY) % 7
    before, after = (from_days(sunday + shift).astype("datetime64[M]") for shift in (-1, 7))
    return before != after


def _calendar(step: Step, reference: np.ndarray, delay: np.ndarray, kind: str) -> np.ndarray:
    """Return 1 / (delay + 1), a month's first week, and Mondays and weekends for both dates."""
    report = step.shift(reference, delay)
    if kind == "package":
        first_week = _at_turn_of_month(report)
    else:
        into_month = from_days(report) - from_days(report).astype("datetime64[M]")
        first_week = into_month.astype(int) < 7
    features = [1 / (delay + 1), first_week]
    for day in (weekday(reference), weekday(report)) if step is Step.DAY else ():
        features += [day == 0, day >= 5]
    return np.dstack(features)
