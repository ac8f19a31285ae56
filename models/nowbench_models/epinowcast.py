"""epinowcast: a latent random walk, and log-normal delays with effects on the logit hazard.

Source: Abbott and Funk, Evaluating semi-parametric nowcasts of COVID-19 hospital admissions in
Germany, whose equation numbers these are.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from nowbench import Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    Outstanding,
    Usual,
    choose_spans,
    cleaned_cells,
    nowcast_from_paths,
    require_positive,
)
from nowbench_models.regression.cells import StratumCells, by_stratum
from nowbench_models.regression.forward_hazards import ForwardHazards
from nowbench_models.regression.laplace import with_convergence
from nowbench_models.regression.latent_curve import CurveModel, fit_and_draw
from nowbench_models.regression.terms import normal

USUAL = Usual(delay_days=40, history_days=56, history_per_delay=1.4)
# A joint fit's time grows with the cube of its strata.
MOST_JOINT_STRATA = 20
# If all reports come at one or two delays, the log-normal's sd would shrink to 0 and the fit fail.
SMALLEST_SD = 0.15


class Formulation(NamedTuple):
    """`reference` names the effects on the log-normal's two parameters."""

    joint: bool
    reference: tuple[str, ...]
    report_weekday: bool = True


FORMULATIONS = {
    "fixed": Formulation(True, (), report_weekday=False),
    "report-weekday": Formulation(True, ()),
    "stratum": Formulation(True, ("stratum",)),
    "stratum-week": Formulation(True, ("stratum", "week")),
    "week-by-stratum": Formulation(True, ("stratum", "week", "week by stratum")),
    "independent-week": Formulation(False, ("week",)),
    "independent": Formulation(False, ("week", "weekday")),
}


@dataclass(frozen=True)
class Epinowcast(Model):
    """Bayesian log random walk with log-normal delays; negative binomial counts.

    formulation: the effects on the delay, and whether strata share them (default independent)
    max_delay: longest delay, in steps (default what the target counts, or up to 40 days)
    history: reference dates to fit (default 56 days or 15 longer steps, or 1.4 max_delay)
    draws: draws from the predictive distribution (default 1000)
    repairs: false gives the method as published, on the data as they came
    """

    formulation: Literal[
        "fixed",
        "report-weekday",
        "stratum",
        "stratum-week",
        "week-by-stratum",
        "independent-week",
        "independent",
    ] = "independent"
    max_delay: int | None = None
    history: int | None = None
    draws: int = 1000
    repairs: bool = field(default=True, kw_only=True)

    needs = ("counts",)
    only_additions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_delay=self.max_delay, history=self.history, draws=self.draws)

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        spans = choose_spans(vintage, task, self.max_delay, self.history, USUAL)
        # Negative cells are carried back from any delay in the history.
        cells = cleaned_cells(vintage, spans.history, spans.history)[..., : spans.max_delay + 1]
        if self.max_delay is None:  # a log-normal has no end, and would bend to fit empty delays
            longest = np.flatnonzero(np.nansum(cells, axis=(0, 1))).max(initial=1)
            cells = cells[..., : max(longest, 1) + 1]
        strata = by_stratum(vintage, cells, holidays=True)
        sets = [[stratum] for stratum in strata]
        was_split = False
        if FORMULATIONS[self.formulation].joint:
            sets, was_split = joint_sets(vintage, list(strata))
        models = [self.model({stratum: strata[stratum] for stratum in own}) for own in sets]
        outstanding = Outstanding.of(vintage, task, cells.shape[2] - 1)
        added, fits = fit_and_draw(models, vintage, outstanding, self.draws, rng)
        nowcast = nowcast_from_paths(vintage, task, outstanding, added, one_fit=len(fits) <= 1)
        nowcast = with_convergence(nowcast, fits)
        if was_split:
            note = f"Strata were fitted jointly in sets of up to {MOST_JOINT_STRATA}."
            nowcast = replace(nowcast, notes=(note,))
        return spans.describe(nowcast)

    def model(self, strata: Mapping[int, StratumCells]) -> CurveModel:
        """Return equations 6, 7 and 10 for strata that are fitted together."""
        model = CurveModel()
        form = FORMULATIONS[self.formulation]
        first = next(iter(strata.values()))
        weekdays = first.reference_weekday.shape[1]
        # A weekly random walk is the sum of independent steps, one for each week after the first.
        steps = first.week[:, None] > np.arange(first.week[-1])

        def add_effect(name: str, levels: int) -> np.ndarray:
            """Return positions for mu and for log sd. Shape (2, levels or 0)."""
            levels *= name in form.reference
            return np.array([model.add_random_effect(levels) for _ in range(2)])

        log_dispersion = np.full(first.shape[1], model.add_log_dispersions(1))
        intercepts = model.add([np.log(first.shape[1]) / 3, 0.3])
        model.penalties.append(normal(intercepts, 1))
        of_stratum = add_effect("stratum", len(strata))
        week, weekday = add_effect("week", steps.shape[1]), add_effect("weekday", weekdays)
        report = model.add_random_effect(weekdays * form.report_weekday)
        for position, (stratum, reports) in enumerate(strata.items()):
            ones = np.ones((len(steps), 1))
            terms = [
                (intercepts[:, None], ones),
                (of_stratum[:, position : position + 1], ones),
                (week, steps),
                (add_effect("week by stratum", steps.shape[1]), steps),
                (weekday, reports.reference_weekday),
            ]
            index = np.hstack([index for index, _ in terms])
            design = np.hstack([columns for index, columns in terms if index.size])
            hazards = ForwardHazards(  # equation 11
                partial(lognormal_logit_hazards, max_delay=first.shape[1] - 1),
                np.kron(np.eye(2), design[:, None]),
                reports.report_weekday[..., : len(report)],
            )
            model.add_curve(stratum, reports, log_dispersion, np.append(index, report), hazards)
        return model


def joint_sets(vintage: Vintage, strata: list[int]) -> tuple[list[list[int]], bool]:
    """Return the strata to fit together, and whether a set was too large and had to be split.

    A total goes with its parts, taking the totals with the fewest parts first. A stratum is in
    the first set that claims it. Those in no total form one more set.
    """
    totals = sorted(vintage.totals, key=lambda total: len(total.parts))
    sets, free, split = [], set(strata), False
    for members in [*({total, *parts} for total, parts in totals), set(strata)]:
        if claimed := sorted(free & members):
            pieces = -(-len(claimed) // MOST_JOINT_STRATA)
            sets += [piece.tolist() for piece in np.array_split(claimed, pieces)]
            free, split = free - members, split or pieces > 1
    return sets, split


def lognormal_logit_hazards(
    parameters: np.ndarray, max_delay: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return equation 8, for each date's mu and log sd, with its derivatives by these.

    Delay d covers d to d + 1, and the distribution F ends at max_delay + 1, so the odds are

        (F(d + 1) - F(d)) / (F(max_delay + 1) - F(d + 1))
    """
    mu, log_sd = parameters.T[..., None]
    sd = (np.exp(8 * log_sd) + SMALLEST_SD**8) ** (1 / 8)  # a smooth maximum
    z = (np.log(np.maximum(np.arange(max_delay + 2), 1e-100)) - mu) / sd
    log_tail, log_density = log_ndtr(-np.abs(z)), -(z**2 + np.log(2 * np.pi)) / 2
    log_rest = np.log1p(-np.exp(log_tail))
    below = np.where(z > 0, log_rest, log_tail)

    def log_mass(low: slice, high: slice) -> tuple[np.ndarray, np.ndarray]:
        # In the upper tail F rounds to 1, so the difference is taken in 1 - F.
        upper = z[:, low] > 0
        more = np.where(upper, log_tail[:, low], below[:, high])
        less = np.where(upper, log_tail[:, high], below[:, low])
        mass = more + np.log(np.maximum(-np.expm1(less - more), 1e-300))
        start, end = (np.exp(log_density[:, edge] - mass) for edge in (low, high))
        return mass, np.stack([(start - end) / sd, start * z[:, low] - end * z[:, high]], axis=1)

    now, now_slopes = log_mass(slice(0, -2), slice(1, -1))
    later, later_slopes = log_mass(slice(1, -1), slice(-1, None))
    slopes = now_slopes - later_slopes
    slopes[:, 1] *= 1 - (SMALLEST_SD / sd) ** 8
    return now - later, slopes
