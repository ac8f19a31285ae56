"""The hazard h[t, d] is the chance of a delay of d, given a delay of at least d.

    logit h[t, d] = baseline[d] + profile(parameters[t], d) + weekday[t + d]

A reference date has only a few parameters, however many effects lie behind them. So derivatives are
first taken by these and by the weekdays, and only then spread over the effects.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nowbench_models.regression.likelihoods import log_probabilities

# From each date's parameters (dates, parameters) to their part of the logit hazards (dates,
# hazards), and its derivatives by them (dates, parameters, hazards).
Profile = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class ForwardHazards:
    """One stratum's hazards. Its effects are the baseline if it has one, then those of `design`,
    and last the weekdays.

    design: from effects to parameters, (dates, parameters, effects)
    weekdays: the report date's indicators, (dates, hazards, 7 or 0)
    """

    profile: Profile
    design: np.ndarray
    weekdays: np.ndarray
    has_baseline: bool = False

    def at(self, effects: np.ndarray) -> "HazardValues":
        start = self.weekdays.shape[1] * self.has_baseline
        end = start + self.design.shape[2]
        logits, slopes = self.profile(self.design @ effects[start:end])
        logits = logits + effects[end:] @ self._by_weekday
        if self.has_baseline:
            logits += effects[:start]
        return HazardValues(self, logits, np.concatenate([slopes, self._by_weekday], axis=1))

    @cached_property
    def whole_design(self) -> np.ndarray:
        """`design`, with the weekdays as further parameters and effects."""
        days = self.weekdays.shape[2]
        design = np.pad(self.design, ((0, 0), (0, days), (0, days)))
        design[:, self.design.shape[1] :, self.design.shape[2] :] = np.eye(days)
        return design

    @cached_property
    def reached(self) -> np.ndarray:
        """1 where a delay is at least that of a hazard. Shape (delays, hazards)."""
        return np.tri(self.weekdays.shape[1] + 1, self.weekdays.shape[1])

    @cached_property
    def _by_weekday(self) -> np.ndarray:
        return self.weekdays.swapaxes(1, 2).copy()


@dataclass(frozen=True, eq=False)
class HazardValues:
    """The logit hazards e for some effects, and their slopes by the parameters and the weekdays.

    With p[t, d] the probability of a delay of d,

        d log p[t, d] = de[t, d] - (h[t, 0] de[t, 0] + ... + h[t, d] de[t, d])
    """

    hazards: ForwardHazards
    logits: np.ndarray
    slopes: np.ndarray

    @cached_property
    def log_p(self) -> np.ndarray:
        return log_probabilities(self.logits)

    def logit_slopes(self) -> np.ndarray:
        """By every effect. Shape (dates, hazards, effects)."""
        dates, hazards = self.logits.shape
        baseline = np.tile(np.eye(hazards, hazards * self.hazards.has_baseline), (dates, 1, 1))
        return np.dstack([baseline, self.slopes.swapaxes(1, 2) @ self.hazards.whole_design])

    def log_p_slopes(self) -> np.ndarray:
        """By every effect. Shape (dates, delays, effects)."""
        return self._to_delays(self.logit_slopes().swapaxes(1, 2)).swapaxes(1, 2)

    def derivatives(self, score: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, ...]:
        """From the cells' scores and weights (dates, delays): the gradient by the effects, their
        information, and that between each date's log level and them, (dates, effects)."""
        design, slopes = self.hazards.whole_design, self._to_delays(self.slopes)
        stacked, weighted = design.reshape(-1, design.shape[2]), slopes * weight[:, None]
        gradient = np.vecdot(slopes, score[:, None]).ravel() @ stacked
        information = stacked.T @ (weighted @ slopes.swapaxes(1, 2) @ design).reshape(stacked.shape)
        with_level = (weighted.sum(axis=2)[:, None] @ design)[:, 0]
        if not self.hazards.has_baseline:
            return gradient, information, with_level

        by_baseline = self._to_hazards(np.hstack([score[:, None], weight[:, None], weighted]))
        between = by_baseline[:, 2:].reshape(len(stacked), -1).T @ stacked
        # For hazards i > j, the information is -h[j] times the weights as hazard i sees them.
        seen, h = by_baseline[:, 1], self._h
        below = -np.tril(seen.T @ h, -1)
        own = below + below.T + np.diag((weight[:, :-1] * (1 - h) - seen * h).sum(axis=0))
        return (
            np.append(by_baseline[:, 0].sum(axis=0), gradient),
            np.vstack([np.hstack([own, between]), np.hstack([between.T, information])]),
            np.hstack([seen, with_level]),
        )

    @cached_property
    def _h(self) -> np.ndarray:
        return 1 / (1 + np.exp(np.minimum(-self.logits, 700)))

    def _to_delays(self, of_logits: np.ndarray) -> np.ndarray:
        """Changes of e, (dates, any, hazards), as changes of log p, (dates, any, delays)."""
        changes = np.tensordot(of_logits * -self._h[:, None], self.hazards.reached, (2, 1))
        changes[..., :-1] += of_logits
        return changes

    def _to_hazards(self, by_log_p: np.ndarray) -> np.ndarray:
        """Derivatives by log p, (dates, any, delays), as derivatives by e."""
        return by_log_p[..., :-1] - self._h[:, None] * np.tensordot(
            by_log_p, self.hazards.reached, 1
        )
