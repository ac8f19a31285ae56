"""baselinenowcast: a chain ladder that handles zeros, with errors sized on its past nowcasts.

Source: "Mathematical methods for baselinenowcast", a vignette of the R package baselinenowcast.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from nowbench import InputError, Model, Nowcast, Task, Vintage
from nowbench_models.blocks import negative_binomial, past_errors
from nowbench_models.blocks.cap import capped
from nowbench_models.blocks.defaults import (
    SHORTER_HISTORY,
    Spans,
    Usual,
    choose_spans,
    require_history,
    require_positive,
)
from nowbench_models.blocks.past_errors import PastNowcasts
from nowbench_models.blocks.paths import Outstanding
from nowbench_models.blocks.totals import disjoint_strata
from nowbench_models.blocks.triangles import (
    carry_back_negatives,
    growth_factors,
)

USUAL = Usual(delay_days=40, history_days=0, history_per_delay=0)  # scale_factor sets the history
FEWEST_PAST_NOWCASTS = 2
# Stands in for a past prediction of 0 that proved wrong: no dispersion could explain that.
SURPRISED_MEAN = 0.1
POISSON_DISPERSION = 1e10


class Additions(NamedTuple):
    """What is still to come, and how that went for past nowcasts, on cells observed by now."""

    expected: np.ndarray  # (strata, horizons)
    past_expected: np.ndarray  # (strata, horizons, past)
    past_observed: np.ndarray  # (strata, horizons, past)


@dataclass(frozen=True)
class BaselineNowcast(Model):
    """Chain ladder that handles zeros, as in the R package baselinenowcast.

    max_delay: longest delay, in steps (default what the target counts, or up to 40 days)
    scale_factor: reference dates used, as a multiple of max_delay (default 3)
    prop_delay: share of those dates for the delays; the rest are past nowcasts (default 0.5)
    share_delay: estimate one delay distribution from the sum of the strata (default false)
    share_uncertainty: estimate each dispersion from the sum of the strata (default false)
    observation: "negative_binomial", "poisson" or "normal" (default negative_binomial)
    draws: independent samples to store, where --samples asks for no paths (default 0)
    """

    max_delay: int | None = None
    scale_factor: float = 3.0
    prop_delay: float = 0.5
    share_delay: bool = False
    share_uncertainty: bool = False
    observation: Literal["negative_binomial", "poisson", "normal"] = "negative_binomial"
    draws: int = 0

    needs = ("counts",)
    only_additions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_delay=self.max_delay)
        if not 1 < self.scale_factor < math.inf:
            raise InputError(f"Expected a scale_factor above 1, got {self.scale_factor}.")
        if not 0 < self.prop_delay < 1:
            raise InputError(f"Expected prop_delay between 0 and 1, got {self.prop_delay}.")
        if self.draws < 0:
            raise InputError(f"Expected draws of 0 or more, got {self.draws}.")

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        spans, past = self._spans(vintage, task)
        cells, seen = vintage.filled_triangle(spans.max_delay, past + max(spans.history, task.rows))
        running = np.nancumsum(carry_back_negatives(cells), axis=-1)
        pooled = running[disjoint_strata(vintage)].sum(axis=0, keepdims=True)
        outstanding, ago = Outstanding.of(vintage, task, spans.max_delay), np.arange(past + 1)
        nowcasts = PastNowcasts.of(outstanding, task, seen, ago, vintage.reporting.is_lost)

        reported = reported_shares(pooled if self.share_delay else running, spans.history, past)
        own = errors = additions(running, reported, nowcasts)
        if self.share_uncertainty:
            nowcasts = PastNowcasts.of(outstanding, task, seen.max(axis=0, keepdims=True), ago)
            errors = additions(pooled, reported_shares(pooled, spans.history, past), nowcasts)
        dispersion = self._dispersion(errors.past_observed, errors.past_expected, nowcasts.usable)

        known = vintage.known(task)[..., None]
        added = self._quantiles(own.expected, dispersion, task.levels)
        is_drawn = self.draws and not task.samples  # these draws are no paths
        nowcast = Nowcast(
            quantiles=known + added,
            mean=known[..., 0] + own.expected,
            samples=known + self._sample(own.expected, dispersion, rng) if is_drawn else None,
            errors=past_errors.scaled_errors(own.past_observed, own.past_expected, nowcasts.usable),
        )
        return spans.describe(capped(nowcast, vintage, task), past_nowcasts=past)

    def _dispersion(
        self, observed: np.ndarray, expected: np.ndarray, usable: np.ndarray
    ) -> np.ndarray:
        """Every observation model has the variance mean + mean^2 / dispersion."""
        if self.observation == "poisson":
            return np.full(observed.shape[:-1], POISSON_DISPERSION)
        if self.observation == "normal":
            excess = (((observed - expected) ** 2 - expected) * usable).sum(axis=-1)
            own = (expected**2 * usable).sum(axis=-1) / np.maximum(excess, 1e-9)
            own = np.clip(own, *negative_binomial.DISPERSION_RANGE)
        else:
            nothing_expected = np.where(observed > 0, SURPRISED_MEAN, 1e-9)
            expected = np.where(expected > 0, expected, nothing_expected)
            own = past_errors.fit_dispersion(observed, expected, usable)
        return past_errors.borrowed(own, usable)

    def _quantiles(
        self, mean: np.ndarray, dispersion: np.ndarray, levels: tuple[float, ...]
    ) -> np.ndarray:
        if self.observation == "normal":
            return _normal(mean, dispersion, ndtri(levels))
        return negative_binomial.quantiles(mean, dispersion, levels)

    def _sample(
        self, mean: np.ndarray, dispersion: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        shape = (*mean.shape, self.draws)
        if self.observation == "normal":
            return _normal(mean, dispersion, rng.standard_normal(shape))
        return rng.poisson(rng.gamma(dispersion[..., None], (mean / dispersion)[..., None], shape))

    def _spans(self, vintage: Vintage, task: Task) -> tuple[Spans, int]:
        """The spans, and the steps of past nowcasts. The dates are split as in the package."""
        spans = choose_spans(vintage, task, self.max_delay, None, USUAL)
        max_delay, notes = spans.max_delay, tuple(set(spans.notes) - {SHORTER_HISTORY})
        fewest = max_delay + 1 + FEWEST_PAST_NOWCASTS
        rows = round(self.scale_factor * max_delay)
        if self.max_delay:
            if max(rows, 2 + FEWEST_PAST_NOWCASTS) < fewest:
                raise InputError(
                    f"A maximum delay of {max_delay} needs {fewest} reference dates, "
                    f"and scale_factor={self.scale_factor} gives {rows}."
                )
            require_history(vintage, fewest)
        if (rows := max(rows, fewest)) <= vintage.span:
            past = rows - max(math.floor(rows * self.prop_delay), max_delay + 1)
            past = max(past, FEWEST_PAST_NOWCASTS)
            history = rows - past
        else:
            past = math.ceil((vintage.span - max_delay - 1) * (1 - self.prop_delay))
            history = max(vintage.span - max(past, FEWEST_PAST_NOWCASTS), max_delay + 1)
            # With few dates to spare, the earliest past nowcasts make do with less history.
            past = max(past, FEWEST_PAST_NOWCASTS if self.max_delay else vintage.span // 4 + 1)
            notes += ("The data are shorter than scale_factor asks for, so all were used.",)
        past = past_errors.look_back(vintage, past, vintage.span - history)
        return replace(spans, history=history, notes=notes), past


def reported_shares(running: np.ndarray, history: int, past: int) -> np.ndarray:
    """F[d], the probability of a delay up to d, as estimated 0 to `past` steps ago.

    `running` holds running totals, (strata, dates, delays). Shape (strata, past + 1, delays).
    """
    growth = growth_factors(running, history, past)
    return growth / growth[..., -1:]


def additions(running: np.ndarray, reported: np.ndarray, nowcasts: PastNowcasts) -> Additions:
    """Fill in the triangle as it is today and as it was at each past nowcast.

    Cell d is p[d] (x + 1 - F[d-1]) / F[d-1], where x includes cells already filled. So a date
    that holds x at delay j is expected to hold, at a later delay d,

        F[d] (x / F[j] + c[d] - c[j]),   c = cumsum of p[d] (1 - F[d-1]) / (F[d-1] F[d]).
    """
    before, after = reported[..., :-1], reported[..., 1:]
    c = np.cumsum((after - before) * (1 - before) / (before * after), axis=-1)
    c = np.pad(c, ((0, 0), (0, 0), (1, 0)))

    # Where next to nothing is reported early, c would turn a zero into the sum of all dates.
    then, known = nowcasts.outstanding.age, nowcasts.known(running)
    largest = running[..., -1].max(axis=1)[:, None, None]
    limit = np.minimum(1, largest / np.maximum(c[..., -1:] - c[..., then], 1e-12))

    def gain(delay: np.ndarray) -> np.ndarray:
        """What is expected from the nowcast up to `delay`."""
        share, c_there = (np.take_along_axis(a, delay, axis=-1) for a in (reported, c))
        from_known = known * (share / reported[..., then] - 1)
        from_zero = limit * share * (c_there - c[..., then])
        return from_known + from_zero

    expected = nowcasts.by_horizon(gain(nowcasts.end) - gain(nowcasts.start))
    observed = nowcasts.by_horizon(nowcasts.came(running))
    return Additions(expected[..., 0], expected[..., 1:], observed[..., 1:])


def _normal(mean: np.ndarray, dispersion: np.ndarray, z: np.ndarray) -> np.ndarray:
    sd = np.sqrt(mean + mean**2 / dispersion)
    return np.maximum(mean[..., None] + sd[..., None] * z, 0)
