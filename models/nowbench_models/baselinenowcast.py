"""baselinenowcast: a chain ladder that handles zeros, with errors sized on its past nowcasts.

Source: "Mathematical methods for baselinenowcast", a vignette of the R package baselinenowcast.
The steps follow its sections.

1. Pre-processing: `carry_back_negatives`.
2. Delay distribution estimation: `reported_shares`, or the package's `completed_shares`.
3. Point nowcast generation, today and on retrospective triangles: `additions`.
4. Uncertainty quantification: `fit_observation_model`.
5. Probabilistic nowcast generation: what is known, plus that model's quantiles.

Unless `repairs=false`, steps 2 to 4 each guard against one fault of the package on sparse data.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from nowbench import InputError, Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    SHORTER_HISTORY,
    Outstanding,
    PastNowcasts,
    Spans,
    Usual,
    carry_back_negatives,
    choose_spans,
    counted_delay,
    disjoint_strata,
    growth_factors,
    look_back,
    negative_binomial,
    require_history,
    require_positive,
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
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    scale_factor: float = 3.0
    prop_delay: float = 0.5
    share_delay: bool = False
    share_uncertainty: bool = False
    observation: Literal["negative_binomial", "poisson", "normal"] = "negative_binomial"
    draws: int = 0
    repairs: bool = field(default=True, kw_only=True)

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

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        spans, past = self._spans(vintage, task)
        ago = np.arange(past + 1)
        to_come = Outstanding.of(vintage, task, spans.max_delay)

        # Step 1.
        cells = vintage.triangle(spans.max_delay, past + max(spans.history, task.rows))
        running = np.nancumsum(carry_back_negatives(cells), axis=-1)
        pooled = running[disjoint_strata(vintage)].sum(axis=0, keepdims=True)

        # Steps 2 and 3.
        shares = reported_shares if self.repairs else completed_shares
        reported = shares(pooled if self.share_delay else running, spans.history, past)
        nowcasts = PastNowcasts.of(vintage, task, to_come, running, ago)
        own = additions(running, reported, nowcasts, guarded=self.repairs)

        # Step 4.
        learned = own
        if self.share_uncertainty:
            reported = shares(pooled, spans.history, past)
            nowcasts = PastNowcasts.of(vintage, task, to_come, pooled, ago)
            learned = additions(pooled, reported, nowcasts, guarded=self.repairs)
        dispersion = self.fit_observation_model(learned, nowcasts)

        # Step 5.
        known = vintage.known(task)[..., None]
        is_drawn = self.draws and not task.samples  # these draws are no paths
        nowcast = Nowcast(
            quantiles=known + self._quantiles(own.expected, dispersion, task.levels),
            mean=known[..., 0] + own.expected,
            samples=known + self._sample(own.expected, dispersion, rng) if is_drawn else None,
            errors=nowcasts.errors(own.past_observed, own.past_expected),
        )
        return spans.describe(nowcast, past_nowcasts=past)

    def fit_observation_model(self, past: Additions, nowcasts: PastNowcasts) -> np.ndarray:
        """Return each horizon's dispersion, for the variance mean + mean^2 / dispersion."""
        observed, expected, usable = past.past_observed, past.past_expected, nowcasts.usable
        if self.observation == "poisson":
            return np.full(observed.shape[:-1], POISSON_DISPERSION)
        if self.observation == "normal":
            excess = (((observed - expected) ** 2 - expected) * usable).sum(axis=-1)
            dispersion = (expected**2 * usable).sum(axis=-1) / np.maximum(excess, 1e-9)
            return nowcasts.borrowed(np.clip(dispersion, *negative_binomial.DISPERSION_RANGE))

        is_surprise = (expected <= 0) & (observed > 0)
        means = np.where(expected > 0, expected, np.where(is_surprise, SURPRISED_MEAN, 1e-9))
        dispersion = nowcasts.dispersion(observed, means)
        if not self.repairs:  # the package's likelihood is then flat, and it returns 1000
            dispersion[is_surprise.any(axis=-1)] = negative_binomial.DISPERSION_RANGE[1]
        return dispersion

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
        """Return D and N, and M, the number of past nowcasts. The package's rule splits the dates.

        As published, only dates with observed delays are used, and D is never shortened if they
        are enough for it.
        """
        given = self.max_delay
        if given is None and not self.repairs:
            counted = counted_delay(vintage, task)
            if counted and counted + 1 + FEWEST_PAST_NOWCASTS <= vintage.history:
                given = counted
        spans = choose_spans(vintage, task, given, None, USUAL)
        max_delay = spans.max_delay
        notes = tuple(note for note in spans.notes if note != SHORTER_HISTORY)

        fewest = max_delay + 1 + FEWEST_PAST_NOWCASTS
        wanted = round(self.scale_factor * max_delay)
        if self.max_delay:
            if max(wanted, 2 + FEWEST_PAST_NOWCASTS) < fewest:
                raise InputError(
                    f"A maximum delay of {max_delay} needs {fewest} reference dates, "
                    f"and scale_factor={self.scale_factor} gives {wanted}."
                )
            require_history(vintage, fewest)
        wanted = max(wanted, fewest)
        available = vintage.span
        if not self.repairs:
            available = min(max(vintage.history, fewest), available)

        if wanted <= available:
            past = wanted - max(math.floor(wanted * self.prop_delay), max_delay + 1)
            past = max(past, FEWEST_PAST_NOWCASTS)
            history = wanted - past
        else:
            past = math.ceil((available - max_delay - 1) * (1 - self.prop_delay))
            history = max(available - max(past, FEWEST_PAST_NOWCASTS), max_delay + 1)
            # With few dates to spare, the earliest past nowcasts make do with less history.
            past = max(past, FEWEST_PAST_NOWCASTS if given else available // 4 + 1)
            notes += ("The data are shorter than scale_factor asks for, so all were used.",)
        past = look_back(vintage, past, available - history)
        return replace(spans, history=history, notes=notes), past


def reported_shares(running: np.ndarray, history: int, past: int) -> np.ndarray:
    """Return F[d], the probability of a delay up to d, as estimated 0 to `past` steps ago.

    `running` holds running totals, (strata, dates, delays). Shape (strata, past + 1, delays).
    """
    growth = growth_factors(running, history, past)
    return growth / growth[..., -1:]


def completed_shares(running: np.ndarray, history: int, past: int) -> np.ndarray:
    """Return F[d] as the package gets it, from the column sums of the completed triangle.

    This equals `reported_shares`, unless nothing had come before some delay in the dates that have
    reached it. The package drops a past nowcast with nothing at delay 0, where F[0] would be 0.
    Here that one keeps its `reported_shares`.
    """
    growth = growth_factors(running, history, past)
    rows, delays = running.shape[1:]
    age = np.arange(history)
    reached = np.minimum(age, delays - 1)
    sums = np.zeros(growth.shape)
    for ago in range(past + 1):
        dates = running[:, (rows - 1 - ago - age).clip(0)]
        level = dates[:, age, reached] / growth[:, ago, reached]
        is_observed = np.arange(delays) <= age[:, None]
        sums[:, ago] = np.where(is_observed, dates, level[..., None] * growth[:, [ago]]).sum(axis=1)
    sums = np.where(sums[..., :1] > 0, sums, growth)
    return sums / sums[..., -1:]


def additions(
    running: np.ndarray, reported: np.ndarray, nowcasts: PastNowcasts, *, guarded: bool
) -> Additions:
    """Fill in the triangle as it is today and as it was at each past nowcast.

    Cell d is p[d] (x + 1 - F[d-1]) / F[d-1], where x includes cells already filled. So a date
    that holds x at delay j is expected to hold, at a later delay d,

        F[d] (x / F[j] + c[d] - c[j]),   c = cumsum of p[d] (1 - F[d-1]) / (F[d-1] F[d]).

    Where next to nothing is reported early, c turns a zero into the sum of all dates. If `guarded`,
    it adds no more than the largest date holds.
    """
    before, after = reported[..., :-1], reported[..., 1:]
    c = np.cumsum((after - before) * (1 - before) / (before * after), axis=-1)
    c = np.pad(c, ((0, 0), (0, 0), (1, 0)))

    then, known = nowcasts.outstanding.age, nowcasts.known(running)
    limit: np.ndarray | float = 1.0
    if guarded:
        largest = running[..., -1].max(axis=1)[:, None, None]
        limit = np.minimum(1, largest / np.maximum(c[..., -1:] - c[..., then], 1e-12))

    def gain(delay: np.ndarray) -> np.ndarray:
        """Return what is expected from the nowcast up to `delay`."""
        share, c_there = (np.take_along_axis(a, delay, axis=-1) for a in (reported, c))
        from_known = known * (share / reported[..., then] - 1)
        from_zero = limit * share * (c_there - c[..., then])
        return from_known + from_zero

    expected = nowcasts.by_horizon(gain(nowcasts.end) - gain(nowcasts.start))
    observed = nowcasts.by_horizon(nowcasts.came(running))
    return Additions(expected[..., 0], expected[..., 1:], observed[..., 1:])


def _normal(mean: np.ndarray, dispersion: np.ndarray, z: np.ndarray) -> np.ndarray:
    mean = np.maximum(mean, 0)  # rounding can leave it just below
    sd = np.sqrt(mean + mean**2 / dispersion)
    return np.maximum(mean[..., None] + sd[..., None] * z, 0)
