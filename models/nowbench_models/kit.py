"""KIT-simple_nowcast: a chain ladder with negative binomial errors.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, appendix E, whose notation this follows. X[t, d] is the count of reference date t at
delay d, and Y[t] the final sum over a window of dates. The appendix's D, J and K are `max_delay`,
`history` and `past_nowcasts`.

1. `point_nowcasts` completes the triangle, today and as of each of the last K steps.
2. `predictive_distribution` learns a size from the past ones, and gives today's its quantiles.

The appendix has no negative counts, so these are first carried back to shorter delays, with or
without repairs. `with_hub_tail` holds the extra column of delays that the team's code had.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from nowbench import Model, Nowcast, Target, Task, Vintage, window_sums, with_repairs
from nowbench_models.blocks import (
    Outstanding,
    PastNowcasts,
    Spans,
    Usual,
    carry_back_negatives,
    choose_spans,
    growth_factors,
    look_back,
    negative_binomial,
    require_positive,
)

USUAL = Usual(delay_days=40, history_days=60, history_per_delay=1.5)
FEWEST_PAST_NOWCASTS = 3
CLEANED_DELAYS = 80  # longer ones are a single cell when negatives are carried back
STRATA_AT_ONCE = 24  # keeps the arrays small, however many strata there are


@dataclass(frozen=True)
class Kit(Model):
    """Chain ladder with negative binomial errors, sized on its own past nowcasts.

    max_delay: longest delay, in steps (default what the target counts, or up to 40 days)
    history: reference dates for the delay factors (default 60 days, or 15 longer steps)
    past_nowcasts: past nowcasts for the dispersion (default 60 days, or 15 longer steps)
    tail: "hub" follows the team's submissions: one more column of delays, and no repairs
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    history: int | None = None
    past_nowcasts: int | None = None
    tail: Literal["none", "hub"] = "none"
    repairs: bool = field(default=True, kw_only=True)

    needs = ("counts",)
    only_additions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(
            max_delay=self.max_delay, history=self.history, past_nowcasts=self.past_nowcasts
        )

    @property
    def uses_repairs(self) -> bool:
        return self.repairs and self.tail != "hub"

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        spans, past = self._spans(vintage, task)
        last_column = spans.max_delay
        method = point_nowcasts
        if self.tail == "hub":
            task = replace(task, target=Target())  # the team aimed at all delays
            last_column += 1
            method = with_hub_tail

        # The reporting triangle. Today's nowcast and the past ones are all cut from it.
        rows = past + max(spans.history, task.rows)
        x = vintage.triangle(max(CLEANED_DELAYS, spans.max_delay), rows, tail=True)
        to_come = Outstanding.of(vintage, task, last_column)
        nowcasts = PastNowcasts.of(vintage, task, to_come, x, ago=np.arange(past + 1))

        # Step 1. Both arrays are (strata, horizons, nowcasts), with today's nowcast first.
        expected, observed = np.zeros((2, len(x), len(task.horizons), past + 1))
        for first in range(0, len(x), STRATA_AT_ONCE):
            some = slice(first, first + STRATA_AT_ONCE)
            x[some] = np.nan_to_num(carry_back_negatives(x[some]), copy=False)
            expected[some], observed[some] = method(x[some], spans, nowcasts.of_strata(some))

        # Step 2. `known` is the part of Y[t] that is in. A final target keeps its published value.
        known = window_sums(x.sum(axis=-1), task)
        is_final = vintage.last_delays(task)[:, 0] == -np.array(task.horizons)
        if is_final.any():
            known[:, is_final] = vintage.known(task)[:, is_final]
        nowcast = predictive_distribution(known, expected, observed, nowcasts, task.levels)
        return spans.describe(nowcast, past_nowcasts=past, has_tail=self.tail == "hub")

    def _spans(self, vintage: Vintage, task: Task) -> tuple[Spans, int]:
        """Return D and J, and K: as given, or the defaults as far as the data have room."""
        has_tail = self.tail == "hub"
        usual = vintage.step.pick(daily=60, weekly=15, slower=15)
        fewest = self.past_nowcasts or min(usual, vintage.span // 2)
        spans = choose_spans(
            vintage,
            replace(task, window=1) if has_tail else task,
            self.max_delay,
            self.history,
            USUAL,
            beyond_delay=2 if has_tail else 1,
            reserved=fewest,
            required=self.past_nowcasts or (FEWEST_PAST_NOWCASTS if self.history else 0),
        )
        room = vintage.span - spans.history
        past = self.past_nowcasts or min(usual, room if self.history else max(room, fewest))
        return spans, look_back(vintage, past, room)


def point_nowcasts(
    x: np.ndarray, spans: Spans, nowcasts: PastNowcasts
) -> tuple[np.ndarray, np.ndarray]:
    """Return what each nowcast expects to come, and what has come. (strata, horizons, nowcasts)

    This is the section "Point nowcast". With sums over the last J reference dates,

        theta[d] = sum of X[t, d] / sum of X[t, <= d - 1]
        pi[<= d] = (1 + theta[d]) pi[<= d - 1]

    Each theta[d] uses the dates that have reached the delay d, and divides by at least 1. Today is
    one of the J dates, so the appendix's sums from j = d to J end at J - 1 here.

    A date that is known up to the delay a is expected to get X[t, <= a] pi[d] / pi[<= a] at the
    delay d. Past nowcasts count only the cells that have been observed by today. These sums are
    the appendix's partial observations Z, and their point predictions.
    """
    running = np.cumsum(x[..., : spans.max_delay + 1], axis=-1)  # X[t, <= d]
    pi = growth_factors(running, spans.history, past=len(nowcasts.ago) - 1)  # pi[<= d] / pi[0]
    expected = expected_between(running, pi, nowcasts, nowcasts.start, nowcasts.end)
    return nowcasts.by_horizon(expected), nowcasts.by_horizon(nowcasts.came(running))


def expected_between(
    running: np.ndarray, pi: np.ndarray, nowcasts: PastNowcasts, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """Return what each date t is expected to get after the delay `start`, up to the delay `end`.

    That is X[t, <= a] (pi[<= end] - pi[<= start]) / pi[<= a], where a is the delay that t had
    reached when the nowcast was made. Only ratios of pi matter, so it need not end at 1.
    """
    level = nowcasts.known(running) / pi[..., nowcasts.outstanding.age]
    return level * (np.take_along_axis(pi, end, -1) - np.take_along_axis(pi, start, -1))


def predictive_distribution(
    known: np.ndarray,
    expected: np.ndarray,
    observed: np.ndarray,
    nowcasts: PastNowcasts,
    levels: tuple[float, ...],
) -> Nowcast:
    """Return NegBin(mean = what is expected to come, size = psi), shifted by what is known.

    This is the section "Uncertainty quantification". Each horizon's psi is fitted by maximum
    likelihood to the past nowcasts, as Z ~ NegBin(mean = prediction of Z + 0.1, size = psi).
    """
    z, predicted_z = observed[..., 1:], expected[..., 1:]
    psi = nowcasts.dispersion(z, predicted_z + 0.1)
    mean = expected[..., 0]
    return Nowcast(
        quantiles=known[..., None] + negative_binomial.quantiles(mean, psi, levels),
        mean=np.round(known + mean),
        errors=nowcasts.errors(z, predicted_z),
    )


def with_hub_tail(
    x: np.ndarray, spans: Spans, nowcasts: PastNowcasts
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `point_nowcasts` as the team's code made them, with two quirks.

    One more column, D + 1, holds the sum of the delays from D upward, so delay D counts twice.
    And past nowcasts count that column as observed for every date, with 0 where nothing has come.
    """
    longest = spans.max_delay
    tail = x[..., longest:].sum(axis=-1)
    running = np.cumsum(np.dstack([x[..., : longest + 1], tail]), axis=-1)
    pi = growth_factors(running, spans.history, past=len(nowcasts.ago) - 1)
    expected = expected_between(running, pi, nowcasts, nowcasts.start, nowcasts.end)
    observed = nowcasts.came(running)

    lacks_tail = nowcasts.end <= longest
    before_tail = np.full_like(nowcasts.end, longest)
    expected += lacks_tail * expected_between(running, pi, nowcasts, before_tail, before_tail + 1)
    observed += lacks_tail * tail[:, nowcasts.row]
    return nowcasts.by_horizon(expected), nowcasts.by_horizon(observed)
