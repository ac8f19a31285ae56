"""What to predict, and what counts as final."""

import datetime as dt
import re
from dataclasses import dataclass, field

import numpy as np

from nowbench._support.errors import InputError
from nowbench.core.step import UNITS, Step, to_day

HUB_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)  # those of the German nowcast hub
MAX_STEPS = 1000  # the longest window, horizon or delay
NEVER = 10**6  # a day that comes after all data


@dataclass(frozen=True)
class Target:
    """Which values count as final. With no field set, they are those of the latest data.

    Parameters
    ----------
    version : date, optional
        The values as known on this date.
    delay : int, optional
        The values as known this many steps after their reference date.
    unit : int
        The days in one step of the delay: 1, 7, 30, 91 or 365.

    Examples
    --------
    >>> nb.Target.parse("4w").delay_steps(1)
    28
    """

    version: dt.date | None = None
    delay: int | None = None
    unit: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "unit", Step.of(self.unit))

    @classmethod
    def parse(cls, value: "str | dt.date | Target") -> "Target":
        """Read `latest`, `2022-08-08`, `40d`, `4w`, `3m`, `2q` or `1y`."""
        if isinstance(value, Target):
            return value
        text = str(value).strip()
        if text == "latest":
            return cls()
        if match := re.fullmatch(r"(\d{1,4})([dwmqy])", text):
            return cls(delay=int(match[1]), unit=UNITS[match[2]])
        try:
            return cls(version=dt.date.fromisoformat(text))
        except ValueError:
            raise InputError(
                "Expected a target like latest, 2022-08-08 (a version), or 40d, 4w, 3m, 2q or 1y "
                f"(a delay), got '{text}'."
            ) from None

    def delay_steps(self, step: int) -> int | None:
        """Return the delay in whole steps of `step` days, or None if the target is not a delay."""
        if self.delay is None:
            return None
        steps, _ = self._in_steps(Step.of(step))
        return steps

    def cutoff(self, target_days: np.ndarray, step: Step) -> np.ndarray:
        """Return the last day whose reports count toward each target date.

        This is the only definition of the target: truth, what is known and the last delay that a
        model predicts all follow from it. A delay of whole steps takes in its whole last step,
        so on weekly data `4w` and `28d` both mean every report with a delay of up to four weeks.
        """
        if self.delay is None:
            last_day = to_day(self.version) if self.version else NEVER
            return np.full(np.shape(target_days), last_day)
        steps, has_remainder = self._in_steps(step)
        if has_remainder:
            return Step(self.unit).shift(target_days, self.delay)
        return step.shift(target_days, steps + 1) - 1

    def _in_steps(self, step: Step) -> tuple[int, bool]:
        """Return the whole steps in the delay, and whether something is left over.

        On weekly data, `28d` gives (4, False) and `30d` gives (4, True).
        """
        assert self.delay is not None
        unit = Step(self.unit)
        if unit.months and step.months:
            steps, months_left = divmod(self.delay * unit.months, step.months)
            return steps, months_left > 0
        steps, days_left = divmod(self.delay * unit, step)
        mixes_months_and_days = bool(unit.months or step.months)  # which never fit exactly
        return steps, days_left > 0 or mixes_months_and_days

    def __str__(self) -> str:
        if self.delay is not None:
            return f"{self.delay}{Step(self.unit).noun[0]}"
        return "latest" if self.version is None else self.version.isoformat()


@dataclass(frozen=True)
class Task:
    """What a model is asked to predict.

    Parameters
    ----------
    window : int
        Each value is the sum over this many steps.
    horizons : tuple of int
        The last step of each sum, counted from the nowcast date: 0, -1 and so on.
    levels : tuple of float
        The levels of the quantiles.
    target : Target
        Which values count as final.
    samples : int
        How many sample paths are wanted too.

    Examples
    --------
    >>> nb.Task(window=7, horizons=(0, -1, -2)).rows
    9
    """

    window: int = 1
    horizons: tuple[int, ...] = (0,)
    levels: tuple[float, ...] = HUB_LEVELS
    target: Target = field(default_factory=Target)
    samples: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "horizons", tuple(int(h) for h in self.horizons))
        object.__setattr__(self, "levels", tuple(sorted({round(float(p), 9) for p in self.levels})))
        object.__setattr__(self, "target", Target.parse(self.target))
        if not 1 <= self.window <= MAX_STEPS:
            raise InputError(f"Expected a window of 1 to {MAX_STEPS} steps, got {self.window}.")
        if not self.horizons or max(map(abs, self.horizons)) > MAX_STEPS:
            raise InputError(f"Expected at least one horizon, all within {MAX_STEPS} steps.")
        if not self.levels or not all(0 < level < 1 for level in self.levels):
            raise InputError(f"Expected quantile levels between 0 and 1, got {list(self.levels)}.")

    @property
    def rows(self) -> int:
        """How many reference dates, counted back from the newest, the targets touch."""
        return self.window - min(*self.horizons, 0)
