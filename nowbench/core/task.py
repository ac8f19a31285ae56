"""What to predict, and what counts as final."""

import datetime as dt
import re
from dataclasses import dataclass, field

from nowbench._support.errors import InputError

HUB_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
MAX_STEPS = 1000


@dataclass(frozen=True)
class Target:
    """The latest data (no field set), one `version`, or a `delay` in `unit`s of 1 or 7 days."""

    version: dt.date | None = None
    delay: int | None = None
    unit: int = 1

    @classmethod
    def parse(cls, value: "str | dt.date | Target") -> "Target":
        """Read `latest`, `2022-08-08`, `40d` or `4w`."""
        if isinstance(value, Target):
            return value
        text = str(value).strip()
        if text == "latest":
            return cls()
        if match := re.fullmatch(r"(\d{1,4})([dw])", text):
            return cls(delay=int(match[1]), unit=1 if match[2] == "d" else 7)
        try:
            return cls(version=dt.date.fromisoformat(text))
        except ValueError:
            raise InputError(
                "Expected a target like latest, 2022-08-08 (a version), 40d or 4w (a delay), "
                f"got '{text}'."
            ) from None

    def delay_steps(self, step: int) -> int | None:
        """The delay in whole steps of `step` days, or None if the target is not a delay."""
        return None if self.delay is None else self.delay * self.unit // step

    def __str__(self) -> str:
        if self.delay is not None:
            return f"{self.delay}{'d' if self.unit == 1 else 'w'}"
        return "latest" if self.version is None else self.version.isoformat()


@dataclass(frozen=True)
class Task:
    """Predict the sum over `window` steps ending at each horizon, as quantiles at `levels`."""

    window: int = 1
    horizons: tuple[int, ...] = (0,)
    levels: tuple[float, ...] = HUB_LEVELS
    target: Target = field(default_factory=Target)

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
