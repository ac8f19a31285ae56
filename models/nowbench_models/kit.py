"""KIT-simple_nowcast: a chain ladder with negative binomial errors.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, appendix E.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nowbench import InputError, Model, Nowcast, Task, Vintage, window_sums
from nowbench_models.blocks import negative_binomial
from nowbench_models.blocks.defaults import default_max_delay, require_history, require_positive
from nowbench_models.blocks.triangles import carry_back_negatives, growth_factors

CLEANED_DELAYS = 80
DEFAULT_ROWS = {1: 60, 7: 15}
STRATA_AT_ONCE = 24  # keeps the arrays small, however many strata there are


@dataclass(frozen=True)
class Kit(Model):
    """Chain ladder with negative binomial errors, sized on its own past nowcasts.

    max_delay: longest delay, in steps (default 40 days, or from the target and the delays seen)
    history: rows for the delay factors (default 60 days or 15 weeks)
    past_nowcasts: past nowcasts for the dispersion (default 60 days or 15 weeks)
    tail: "hub" adds the column of longer delays that the team used in its submissions
    """

    max_delay: int | None = None
    history: int | None = None
    past_nowcasts: int | None = None
    tail: Literal["none", "hub"] = "none"

    needs = ("counts",)

    def __post_init__(self) -> None:
        require_positive(
            max_delay=self.max_delay, history=self.history, past_nowcasts=self.past_nowcasts
        )

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        max_delay, history, past, notes = self._spans(vintage, task)
        rows = past + max(history, task.rows)
        raw = vintage.triangle(max(CLEANED_DELAYS, max_delay), rows, tail=True)
        blocks = np.split(raw, range(STRATA_AT_ONCE, len(raw), STRATA_AT_ONCE))
        predicted = [self._predict(block, max_delay, history, past, task) for block in blocks]
        quantiles, mean = map(np.concatenate, zip(*predicted, strict=True))
        spans = {"max_delay": max_delay, "history": history, "past_nowcasts": past}
        return Nowcast(quantiles, mean, diagnostics=spans, notes=notes)

    def _predict(
        self, raw: np.ndarray, max_delay: int, history: int, past: int, task: Task
    ) -> tuple[np.ndarray, np.ndarray]:
        """Quantiles and means from a triangle (strata, rows, delays)."""
        cleaned = np.nan_to_num(carry_back_negatives(raw), copy=False)
        cells = cleaned[..., : max_delay + 1]
        if self.tail == "hub":
            cells = np.dstack([cells, cleaned[..., max_delay:].sum(axis=-1)])

        expected, expected_so_far, added_so_far = self._additions(cells, history, past, task)
        dispersion = negative_binomial.fit_dispersion(added_so_far, expected_so_far + 0.1)
        known = window_sums(cleaned.sum(axis=-1), task)
        added = negative_binomial.quantiles(expected, dispersion, task.levels)
        return known[..., None] + added, np.round(known + expected)

    def _additions(
        self, cells: np.ndarray, history: int, past: int, task: Task
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What today's nowcast adds (strata, horizons); then what each past nowcast added to the
        cells that are observed by now, and what came in there (strata, horizons, past)."""
        rows, last = cells.shape[1], cells.shape[2] - 1
        running = np.cumsum(cells, axis=-1)
        growth = growth_factors(running, history, past)

        # The nowcast made `ago` steps back, for the row that was then `age` steps old.
        ago, age = np.arange(past + 1)[:, None], np.arange(task.rows)[::-1]
        row, then = rows - 1 - ago - age, np.minimum(age, last)
        now = np.minimum(age + ago, last)
        scale = running[:, row, then] / growth[:, ago, then]
        expected = scale[:, 0] * (growth[:, 0, last, None] - growth[:, 0, then])
        expected_so_far = scale * (growth[:, ago, now] - growth[:, ago, then])
        added_so_far = running[:, row, now] - running[:, row, then]
        if self.tail == "hub":  # the tail counts as observed in every row
            unseen = now < last
            expected_so_far += unseen * scale * np.diff(growth[..., -2:])
            added_so_far += unseen * cells[:, row, last]
        return (
            window_sums(expected, task),
            window_sums(expected_so_far[:, 1:], task).swapaxes(1, 2),
            window_sums(added_so_far[:, 1:], task).swapaxes(1, 2),
        )

    def _spans(self, vintage: Vintage, task: Task) -> tuple[int, int, int, tuple[str, ...]]:
        """Maximum delay, history and past nowcasts. Defaults shrink to fit the data."""
        max_delay, notes = self.max_delay, tuple[str, ...]()
        if max_delay is None:
            max_delay, notes = default_max_delay(vintage, task, days=40)
            max_delay = min(max_delay, max((self.history or 10**6) - 1 - (self.tail == "hub"), 1))
        shortest = max_delay + 1 + (self.tail == "hub")
        if self.history is not None and self.history < shortest:
            raise InputError(
                f"max_delay={max_delay} needs a history of at least {shortest}, got {self.history}."
            )
        require_history(vintage, (self.history or shortest) + (self.past_nowcasts or 3))
        usual = DEFAULT_ROWS[vintage.step]
        wanted = self.history or max(usual, round(1.5 * max_delay)), self.past_nowcasts or usual
        spare = vintage.history - (self.past_nowcasts or min(usual, vintage.history // 2))
        history = self.history or max(min(wanted[0], spare), shortest)
        past = min(wanted[1], vintage.history - history)
        if (history, past) != wanted:
            notes += ("The history and past nowcasts were shortened to fit the data.",)
        return max_delay, history, past, notes
