"""baselinenowcast: a chain ladder that handles zeros, with errors sized on its past nowcasts.

Source: "Mathematical methods for baselinenowcast", a vignette of the R package baselinenowcast.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from nowbench import InputError, Model, Nowcast, Task, Vintage, window_sums
from nowbench_models.blocks import negative_binomial
from nowbench_models.blocks.defaults import default_max_delay, require_history, require_positive
from nowbench_models.blocks.totals import disjoint_strata
from nowbench_models.blocks.triangles import (
    carry_back_negatives,
    growth_factors,
    late_notes,
    own_history,
)

FEWEST_PAST_NOWCASTS = 2
# Stands in for a past prediction of 0 that proved wrong: no dispersion could explain that.
SURPRISED_MEAN = 0.1
POISSON_DISPERSION = 1e10
# After a long gap between versions F can be near 0. No row gains more than this times the largest.
LARGEST_ADDITION = 20


class Additions(NamedTuple):
    """What is still to come, and how that went for past nowcasts, on cells observed by now."""

    expected: np.ndarray  # (strata, horizons)
    past_expected: np.ndarray  # (strata, horizons, past)
    past_observed: np.ndarray  # (strata, horizons, past)
    capped: bool  # whether today's nowcast met LARGEST_ADDITION


@dataclass(frozen=True)
class BaselineNowcast(Model):
    """Chain ladder that handles zeros, as in the R package baselinenowcast.

    max_delay: longest delay, in steps (default 40 days, or from the target and the delays seen)
    scale_factor: rows used, as a multiple of max_delay (default 3)
    prop_delay: share of those rows for the delays; the rest are past nowcasts (default 0.5)
    share_delay: estimate one delay distribution from the sum of the strata (default false)
    share_uncertainty: estimate each dispersion from the sum of the strata (default false)
    observation: "negative_binomial", "poisson" or "normal" (default negative_binomial)
    draws: samples to store beside the quantiles (default 0)
    """

    max_delay: int | None = None
    scale_factor: float = 3.0
    prop_delay: float = 0.5
    share_delay: bool = False
    share_uncertainty: bool = False
    observation: Literal["negative_binomial", "poisson", "normal"] = "negative_binomial"
    draws: int = 0

    needs = ("counts",)

    def __post_init__(self) -> None:
        require_positive(max_delay=self.max_delay)
        if not 1 < self.scale_factor < math.inf:
            raise InputError(f"Expected a scale_factor above 1, got {self.scale_factor}.")
        if not 0 < self.prop_delay < 1:
            raise InputError(f"Expected prop_delay between 0 and 1, got {self.prop_delay}.")
        if self.draws < 0:
            raise InputError(f"Expected draws of 0 or more, got {self.draws}.")

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        max_delay, history, past, notes = self._spans(vintage, task)
        cells = carry_back_negatives(vintage.triangle(max_delay, past + max(history, task.rows)))
        running = np.nancumsum(cells, axis=-1)
        # Rows from before a stratum's first version say nothing about its delays.
        rows = own_history(vintage)[:, None, None]
        dated = running * (np.arange(running.shape[1])[::-1, None] < rows)
        pooled = dated[disjoint_strata(vintage)].sum(axis=0, keepdims=True)

        reported = reported_shares(pooled if self.share_delay else dated, history, past)
        own = additions(running, reported, task)
        if self.share_uncertainty:
            errors = additions(pooled, reported_shares(pooled, history, past), task)
            dispersion = self._dispersion(errors.past_observed, errors.past_expected)
        else:
            possible = rows - np.arange(1, past + 1) > max_delay
            dispersion = self._dispersion(
                own.past_observed * possible, own.past_expected * possible
            )

        if own.capped:
            notes += (
                "Some stratum's recent rows have next to no early reports, as after a gap between "
                "versions. Its nowcast is capped, and still far too high. Raise scale_factor.",
            )
        known = vintage.known(task)[..., None]
        return Nowcast(
            quantiles=known + self._quantiles(own.expected, dispersion, task.levels),
            mean=known[..., 0] + own.expected,
            samples=known + self._sample(own.expected, dispersion, rng) if self.draws else None,
            diagnostics={"max_delay": max_delay, "history": history, "past_nowcasts": past},
            notes=notes,
        )

    def _dispersion(self, observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Every observation model has the variance mean + mean^2 / dispersion."""
        if self.observation == "poisson":
            return np.full(observed.shape[:-1], POISSON_DISPERSION)
        if self.observation == "normal":
            excess = ((observed - expected) ** 2 - expected).sum(axis=-1)
            dispersion = (expected**2).sum(axis=-1) / np.maximum(excess, 1e-9)
            return np.clip(dispersion, *negative_binomial.DISPERSION_RANGE)
        return fit_dispersion(observed, expected)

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

    def _spans(self, vintage: Vintage, task: Task) -> tuple[int, int, int, tuple[str, ...]]:
        """Maximum delay, rows for the delays, and past nowcasts, split as in the package."""
        max_delay, notes = self.max_delay, tuple[str, ...]()
        if max_delay is None:
            max_delay, notes = default_max_delay(vintage, task, days=40)
        fewest = max_delay + 1 + FEWEST_PAST_NOWCASTS
        rows = max(round(self.scale_factor * max_delay), 2 + FEWEST_PAST_NOWCASTS)
        if rows < fewest:
            raise InputError(
                f"A maximum delay of {max_delay} needs {fewest} rows, "
                f"and scale_factor={self.scale_factor} gives {rows}."
            )
        require_history(vintage, fewest)
        if rows <= vintage.history:
            past = rows - max(math.floor(rows * self.prop_delay), max_delay + 1)
        else:
            rows = vintage.history
            past = math.ceil((rows - max_delay - 1) * (1 - self.prop_delay))
            notes += ("There are fewer rows than scale_factor asks for, so all were used.",)
        past = max(past, FEWEST_PAST_NOWCASTS)
        return max_delay, rows - past, past, notes + late_notes(vintage, fewest)


def reported_shares(running: np.ndarray, history: int, past: int) -> np.ndarray:
    """F[d], the probability of a delay up to d, as estimated 0 to `past` steps ago.

    `running` holds running totals, (strata, rows, delays). Shape (strata, past + 1, delays).
    """
    growth = growth_factors(running, history, past)
    return growth / growth[..., -1:]


def additions(running: np.ndarray, reported: np.ndarray, task: Task) -> Additions:
    """Fill in the triangle as it is today and as it was at each past nowcast.

    Cell d is p[d] (x + 1 - F[d-1]) / F[d-1], where x includes cells already filled. So a row
    that holds x at delay j is expected to hold, at a later delay d,

        F[d] (x / F[j] + c[d] - c[j]),   c = cumsum of p[d] (1 - F[d-1]) / (F[d-1] F[d]).
    """
    rows, last = running.shape[1], running.shape[2] - 1
    before, after = reported[..., :-1], reported[..., 1:]
    c = np.cumsum((after - before) * (1 - before) / (before * after), axis=-1)
    c = np.pad(c, ((0, 0), (0, 0), (1, 0)))

    # The nowcast made `ago` steps back, for the row that was then `age` steps old.
    ago, age = np.arange(reported.shape[1])[:, None], np.arange(task.rows)[::-1]
    row, then = rows - 1 - ago - age, np.minimum(age, last)
    now = np.minimum(age + ago, last)
    until = np.where(ago == 0, last, now)

    # Where next to nothing is reported early, c would turn a zero into the sum of all rows.
    largest = running[..., last].max(axis=1)[:, None, None]
    limit = np.minimum(1, largest / np.maximum(c[:, ago, last] - c[:, ago, then], 1e-12))
    from_zero = limit * reported[:, ago, until] * (c[:, ago, until] - c[:, ago, then])
    from_known = running[:, row, then] * (reported[:, ago, until] / reported[:, ago, then] - 1)
    most = LARGEST_ADDITION * largest
    expected = window_sums(np.minimum(from_known, most) + from_zero, task).swapaxes(1, 2)
    observed = window_sums(running[:, row, now] - running[:, row, then], task).swapaxes(1, 2)
    capped = bool((from_known > most)[:, 0].any())
    return Additions(expected[..., 0], expected[..., 1:], observed[..., 1:], capped)


def fit_dispersion(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The negative binomial's dispersion by maximum likelihood, over the last axis."""
    nothing_expected = np.where(observed > 0, SURPRISED_MEAN, 1e-9)
    return negative_binomial.fit_dispersion(
        observed, np.where(expected > 0, expected, nothing_expected)
    )


def _normal(mean: np.ndarray, dispersion: np.ndarray, z: np.ndarray) -> np.ndarray:
    sd = np.sqrt(mean + mean**2 / dispersion)
    return np.maximum(mean[..., None] + sd[..., None] * z, 0)
