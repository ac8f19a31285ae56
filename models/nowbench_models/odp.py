"""The over-dispersed Poisson bootstrap of the chain ladder, from claims reserving.

Source: England and Verrall (2002), Stochastic claims reserving in general insurance, as in
BootChainLadder of the R package ChainLadder.

1. The `ChainLadder` gives fitted values m for the known cells n.
2. Their Pearson residuals are r = (n - m) / sqrt(|m|). With q cells and P parameters, the scale
   is phi = sum of r^2 / (q - P), and the residuals are widened by sqrt(q / (q - P)).
3. Each replicate resamples the residuals into a new triangle, and fits the chain ladder again.
4. The process error: each missing cell is drawn as sign(m) Gamma(|m| / phi, scale phi).
"""

from dataclasses import dataclass, field

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    Outstanding,
    Usual,
    choose_spans,
    nowcast_from_paths,
    require_positive,
)

USUAL = Usual(delay_days=40, history_days=60, history_per_delay=1.5)
NEGLIGIBLE = 1e-9  # as a share of the largest cell


@dataclass(frozen=True)
class Odp(Model):
    """The chain ladder, with intervals from a bootstrap of its residuals. It takes any amounts.

    max_delay: longest delay, in steps (default what the target counts, or up to 40 days)
    history: reference dates to use (default 60 days or 15 longer steps, or 1.5 max_delay)
    draws: bootstrap replicates (default 1000)
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    history: int | None = None
    draws: int = 1000
    repairs: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_delay=self.max_delay, history=self.history, draws=self.draws)

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        spans = choose_spans(vintage, task, self.max_delay, self.history, USUAL)
        cells = vintage.triangle(spans.max_delay, spans.history)[:, ::-1]
        runs = Outstanding.of(vintage, task, spans.max_delay)
        added = np.array([self.bootstrap(own, runs, rng) for own in cells])
        totals = np.nan_to_num(vintage.counts(spans.history))
        # A resampled triangle can divide by next to nothing. No total may fall below 0.
        lowest = np.where(totals.min(axis=1, keepdims=True) < 0, -np.inf, -totals[:, -1 - runs.age])
        added = np.maximum(added, lowest[:, None])
        whole = not (vintage.is_rate.any() or (totals % 1).any())
        return spans.describe(nowcast_from_paths(vintage, task, runs, added, whole=whole))

    def bootstrap(
        self, cells: np.ndarray, runs: Outstanding, rng: np.random.Generator
    ) -> np.ndarray:
        """Return what is still to come, (draws, runs), from one triangle of (ages, delays)."""
        size = np.nanmax(np.abs(cells), initial=0)
        if not size or not len(runs):
            return np.zeros((self.draws, len(runs)))

        # Step 1.
        ladder = ChainLadder(~np.isnan(cells))
        known = cells[ladder.age, ladder.delay] / size
        fitted = ladder.fitted(known)

        # Step 2. Cells that are fitted as 0 have no residual, and use up no degree of freedom.
        used = np.abs(fitted) > NEGLIGIBLE
        spread = np.sqrt(np.abs(fitted)) * used
        residuals = (known - fitted)[used] / spread[used]
        parameters = len(set(ladder.age[used])) + len(set(ladder.delay[used])) - 1
        freedom = max(len(residuals) - parameters, 1)
        scale = max(residuals @ residuals / freedom, NEGLIGIBLE**2)
        pool = residuals * np.sqrt(len(residuals) / freedom) if used.any() else np.zeros(1)

        # Step 3.
        chosen = rng.integers(len(pool), size=(self.draws, len(known)), dtype=np.int32)
        resampled = fitted + spread * pool[chosen]
        latest, growth = ladder.fit(resampled)
        level, steps = latest[:, runs.age] / growth[:, runs.age], np.diff(growth, prepend=1)

        # Step 4. Gammas of one scale add up, so the cells of a run with one sign take one draw.
        added = np.zeros(level.shape)
        for sign in (1, -1):
            summed = np.cumsum((sign * steps).clip(0), axis=1)
            mean = level * (summed[:, runs.last] - summed[:, runs.first - 1])
            added += sign * np.sign(mean) * rng.gamma(np.abs(mean) / scale, scale)
        return size * added


class ChainLadder:
    """For triangles whose known cells are those of the mask, given as flat arrays over these."""

    def __init__(self, mask: np.ndarray) -> None:
        self.age, self.delay = np.nonzero(mask)
        self.reached = mask.sum(axis=1) - 1  # each date's longest known delay
        delays = np.arange(mask.shape[1])
        self._of_date = (self.age[:, None] == np.arange(len(mask))) * 1.0
        self._at = (self.delay[:, None] == delays) * 1.0
        self._before = ((self.delay[:, None] < delays) & mask[self.age]) * 1.0

    def fit(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each date's total so far, and how a total grows from delay 0 to each delay."""
        before, added = cells @ self._before, cells @ self._at
        factors = 1 + added / np.where(np.abs(before) > NEGLIGIBLE, before, np.inf)
        factors[np.abs(factors) < NEGLIGIBLE] = NEGLIGIBLE
        return cells @ self._of_date, np.cumprod(factors, axis=-1)

    def fitted(self, cells: np.ndarray) -> np.ndarray:
        """Return each date's total, divided back along the factors.

        Nothing comes before the first delay that has any report.
        """
        latest, growth = self.fit(cells)
        running = np.where(np.cumsum(np.abs(cells) @ self._at) > 0, growth, 0)
        level = latest / growth[self.reached]
        return level[self.age] * np.diff(running, prepend=0)[self.delay]
