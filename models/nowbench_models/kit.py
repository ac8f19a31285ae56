"""KIT-simple_nowcast: a chain ladder with negative binomial errors.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, appendix E.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nowbench import Model, Nowcast, Target, Task, Vintage, window_sums
from nowbench_models.blocks import negative_binomial
from nowbench_models.blocks.cap import capped
from nowbench_models.blocks.defaults import (
    USUAL_STEPS,
    Spans,
    Usual,
    choose_spans,
    require_positive,
)
from nowbench_models.blocks.past_errors import (
    PastNowcasts,
    borrowed,
    fit_dispersion,
    look_back,
    scaled_errors,
)
from nowbench_models.blocks.paths import Outstanding
from nowbench_models.blocks.triangles import (
    carry_back_negatives,
    growth_factors,
)

USUAL = Usual(delay_days=40, history_days=60, history_per_delay=1.5)
PAST_DAYS, FEWEST_PAST_NOWCASTS = 60, 3
CLEANED_DELAYS = 80
STRATA_AT_ONCE = 24  # keeps the arrays small, however many strata there are


@dataclass(frozen=True)
class Kit(Model):
    """Chain ladder with negative binomial errors, sized on its own past nowcasts.

    max_delay: longest delay, in steps (default what the target counts, or up to 40 days)
    history: reference dates for the delay factors (default 60 days, or 15 longer steps)
    past_nowcasts: past nowcasts for the dispersion (default 60 days, or 15 longer steps)
    tail: "hub" follows the team's submissions: one more column of delays, whatever the target
    """

    max_delay: int | None = None
    history: int | None = None
    past_nowcasts: int | None = None
    tail: Literal["none", "hub"] = "none"

    needs = ("counts",)
    only_additions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(
            max_delay=self.max_delay, history=self.history, past_nowcasts=self.past_nowcasts
        )

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        hub = self.tail == "hub"
        spans, past = self._spans(vintage, replace(task, window=1) if hub else task)
        if hub:
            task = replace(task, target=Target())
        outstanding = Outstanding.of(vintage, task, spans.max_delay + hub)
        rows = past + max(spans.history, task.rows)
        raw, seen = vintage.filled_triangle(max(CLEANED_DELAYS, spans.max_delay), rows, tail=True)

        blocks = [slice(i, i + STRATA_AT_ONCE) for i in range(0, len(raw), STRATA_AT_ONCE)]
        is_lost = vintage.reporting.is_lost
        fits = [
            self._fit(raw[own], seen[own], is_lost[own], spans, past, outstanding, task)
            for own in blocks
        ]
        known, expected, dispersion, errors = map(np.concatenate, zip(*fits, strict=True))

        if (passed := vintage.last_delays(task)[:, 0] == -np.array(task.horizons)).any():
            known[:, passed] = vintage.known(task)[:, passed]
        added = negative_binomial.quantiles(
            expected, borrowed(dispersion, ~np.isnan(errors)), task.levels
        )
        nowcast = Nowcast(known[..., None] + added, np.round(known + expected), errors=errors)
        return spans.describe(
            nowcast if hub else capped(nowcast, vintage, task), past_nowcasts=past, has_tail=hub
        )

    def _fit(
        self,
        raw: np.ndarray,
        seen: np.ndarray,
        is_lost: np.ndarray,
        spans: Spans,
        past: int,
        outstanding: Outstanding,
        task: Task,
    ) -> tuple[np.ndarray, ...]:
        """For some strata: what is known and expected, the dispersion, and past errors."""
        cleaned = np.nan_to_num(carry_back_negatives(raw), copy=False)
        cells = cleaned[..., : spans.max_delay + 1]
        if self.tail == "hub":
            cells = np.dstack([cells, cleaned[..., spans.max_delay :].sum(axis=-1)])
        running = np.cumsum(cells, axis=-1)
        growth = growth_factors(running, spans.history, past)

        # Today's nowcast and the past ones, and what has come since in the cells that they filled.
        nowcasts = PastNowcasts.of(outstanding, task, seen, np.arange(past + 1), is_lost)
        scale = nowcasts.known(running) / growth[..., outstanding.age]
        before, after = (np.take_along_axis(growth, d, -1) for d in (nowcasts.start, nowcasts.end))
        expected, came = scale * (after - before), nowcasts.came(running)
        if self.tail == "hub":  # the tail counts as observed for every reference date
            unseen = nowcasts.end <= spans.max_delay
            expected += unseen * scale * np.diff(growth[..., -2:])
            came += unseen * cells[:, nowcasts.row, -1]

        expected, came = nowcasts.by_horizon(expected), nowcasts.by_horizon(came)
        dispersion = fit_dispersion(came[..., 1:], expected[..., 1:] + 0.1, nowcasts.usable)
        cleaned_sums = window_sums(cleaned.sum(axis=-1), task)
        errors = scaled_errors(came[..., 1:], expected[..., 1:], nowcasts.usable)
        return cleaned_sums, expected[..., 0], dispersion, errors

    def _spans(self, vintage: Vintage, task: Task) -> tuple[Spans, int]:
        """The spans, and how many steps back the past nowcasts go."""
        usual = vintage.step.pick(daily=PAST_DAYS, weekly=USUAL_STEPS, slower=USUAL_STEPS)
        fewest = self.past_nowcasts or min(usual, vintage.span // 2)
        spans = choose_spans(
            vintage,
            task,
            self.max_delay,
            self.history,
            USUAL,
            beyond_delay=1 + (self.tail == "hub"),
            reserved=fewest,
            required=self.past_nowcasts or (FEWEST_PAST_NOWCASTS if self.history else 0),
        )
        room = vintage.span - spans.history
        past = self.past_nowcasts or min(usual, room if self.history else max(room, fewest))
        return spans, look_back(vintage, past, room)
