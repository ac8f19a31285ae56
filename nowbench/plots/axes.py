"""Axes whose ticks stay apart in narrow panels, and the marks that several plots share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.dates import DAILY, MONTHLY, AutoDateLocator, date2num, num2date
from matplotlib.ticker import (
    Formatter,
    FuncFormatter,
    Locator,
    MaxNLocator,
    NullLocator,
)

from nowbench._support.errors import InputError
from nowbench.core.step import Step, from_days, to_days
from nowbench.plots.styles import plain

FONT_SIZE = 8
SMALL_FONT_SIZE = 7
INCHES_PER_DATE = 0.45  # a label such as "28 Feb", and a gap
INCHES_PER_PERIOD = 0.4  # a label such as "2024", and a gap
FEWEST_DAYS = 4  # that a date axis spans, so that its ticks are whole days


def number(value: float) -> str:
    """Three significant digits, or the whole number below 100,000."""
    size = abs(value)
    if 99.95 <= size < 1e5:
        text = f"{value:,.0f}"
    elif 1e5 <= size < 1e12:
        power = int(np.log10(size * 1.0005) // 3)
        text = f"{value / 1000**power:.3g}{' kMGT'[power]}"
    else:
        text = f"{value:#.3g}" if value else "0"
    return text.replace("-", "\N{MINUS SIGN}")


def ratio_text(value: float) -> str:
    """Return a ratio with two decimals, unless it is very large or very small."""
    if not np.isfinite(value):
        return ""
    return f"{value:.2f}" if 0.01 <= value < 100 else number(value)


def days(dates: Any) -> np.ndarray:
    """Dates as positions on a date axis."""
    return np.asarray(date2num(np.asarray(dates, dtype="datetime64[D]")))


def date_axis(ax: Axes, label: str, dates: Any = ()) -> None:
    """Make the horizontal axis one of dates. Call it after drawing.

    If the `dates` end months, quarters or years, the ticks stand on them and name those periods.
    Otherwise the value of 1990, which is dated 31 December, would stand above January 1991.
    """
    drawn = to_days(dates)
    step = Step.detect(drawn)
    if step.months and Step.MONTH.floor(drawn[0], -1) != drawn[0]:
        step = Step.DAY  # they are a month or more apart, but do not end their months
    low, high = ax.dataLim.intervalx
    if high - low < FEWEST_DAYS:
        ax.set_xlim(low - FEWEST_DAYS / 2, high + FEWEST_DAYS / 2)
    if step.months:
        ax.xaxis.set_major_locator(_PeriodEndLocator(step, drawn.max()))
    else:
        ax.xaxis.set_major_locator(_day_locator(_inches(ax.xaxis)))
    ax.xaxis.set_major_formatter(_DateFormatter(step))
    _title(ax.xaxis, label)


def is_date_axis(ax: Axes) -> bool:
    return isinstance(ax.xaxis.get_major_formatter(), _DateFormatter)


def whole_axis(ax: Axes, label: str) -> None:
    """A horizontal axis of whole numbers, such as horizons."""
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    _title(ax.xaxis, label)


def category_axis(ax: Axes, label: str, names: Sequence[object]) -> None:
    """Names at 0, 1, ... from the left, upright unless they are few and short."""
    texts = [plain(name, 18, 1) for name in names]
    flat = len(texts) * (max(map(len, texts), default=0) + 1) <= 13 * _inches(ax.xaxis)
    vars(ax)["categories"] = list(map(str, names))
    ax.set_xticks(range(len(texts)), texts, rotation=0 if flat else 90)
    ax.set_xlim(-0.5, max(len(texts), 1) - 0.5)
    _title(ax.xaxis, label)


def value_axis(ax: Axes, which: str, label: str, *, log: bool = False, zero: bool = True) -> None:
    """Call it after drawing. A log axis needs some value above 0, and is linear without."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = getattr(ax.dataLim, f"interval{which}")
    if log and 0 < high < np.inf:
        ax.set(**{f"{which}scale": "log"})
        axis.set_major_locator(_LogLocator())
        axis.set_minor_locator(NullLocator())
        label += " (log axis)"
    else:
        axis.set_major_locator(_ValueLocator())
        if zero and low >= 0:
            _reach(ax, which, 0)
    axis.set_major_formatter(_ValueFormatter(log))
    _title(axis, label)


def share_axis(ax: Axes, which: str, label: str, *, whole: bool = True) -> None:
    """An axis of percentages that spans the data and 0, and with `whole` 100% too."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    (ax.set_xmargin if which == "x" else ax.set_ymargin)(0.03)
    _reach(ax, which, 1 if whole else 0.01)
    axis.set_major_locator(_ValueLocator(steps=(1, 2.5, 5, 10)))
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    _title(axis, label)


def row_axis(ax: Axes, names: Sequence[str]) -> None:
    """Rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", visible=False)


def _reach(ax: Axes, which: str, value: float) -> None:
    """Span 0 and `value`. Limits stay automatic, so that shared axes and later marks still fit."""
    ax.update_datalim([(0, 0), (value, value)], updatex=which == "x", updatey=which == "y")
    artists = [*ax.lines, *ax.collections]
    if artists:
        getattr(artists[0].sticky_edges, which).append(0)  # so that no margin is left below 0
    ax.autoscale_view()


def _title(axis: Axis, label: str) -> None:
    letters = 40 if axis is axis.axes.xaxis else max(int(17 * _inches(axis)), 20)
    if len(label) > letters:  # two lines of similar length
        letters = min(letters, int(0.7 * len(label)))
    axis.set_label_text(plain(label, letters, 2), fontsize=FONT_SIZE)


def _inches(axis: Axis) -> float:
    box = axis.axes.bbox
    return (box.width if axis is axis.axes.xaxis else box.height) / axis.axes.figure.dpi


class _ValueLocator(Locator):
    """As many round numbers as there is room for. Ticks out of view would only cost time."""

    def __init__(self, steps: Sequence[float] = (1, 2, 2.5, 5, 10)) -> None:
        self.steps = steps

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        room = _inches(self.axis) / (0.36 if self.axis is self.axis.axes.xaxis else 0.2)
        ticks = MaxNLocator(int(np.clip(room, 2, 6)), steps=self.steps).tick_values(low, high)
        return [tick for tick in ticks if low <= tick <= high]


class _ValueFormatter(Formatter):
    """Thousands and millions as k and M: on a linear axis for all ticks or for none."""

    def __init__(self, log: bool) -> None:
        self.log = log

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._text(x, abs(x))

    def format_ticks(self, values: list[float]) -> list[str]:
        largest = max(map(abs, values), default=0)
        return [self._text(value, abs(value) if self.log else largest) for value in values]

    @staticmethod
    def _text(value: float, size: float) -> str:
        power = int(np.log10(size) // 3) if 1e4 <= size < 1e12 and value else 0
        return f"{value / 1000**power:,g}{' kMG'[power]}".strip().replace("-", "\N{MINUS SIGN}")


def _day_locator(inches: float) -> AutoDateLocator:
    """Return Matplotlib's locator of days, months or years, for an axis of this width."""
    most = int(np.clip(round(inches / INCHES_PER_DATE) + 1, 3, 11))
    # Matplotlib turns to a shorter unit if a longer one gives too few ticks, and so to hours.
    fewest = int(np.clip(most // 2, 2, FEWEST_DAYS))
    # With interval_multiples, the labels of the 31st and the 1st would run into each other.
    locator = AutoDateLocator(minticks=fewest, maxticks=most, interval_multiples=False)
    locator.intervald[DAILY] = [1, 2, 3, 4, 7, 14, 21, 35]
    locator.intervald[MONTHLY] = [1, 2, 3, 4, 6, 12]
    return locator


class _PeriodEndLocator(Locator):
    """The last days of months, quarters or years, counted back from the `newest`.

    Matplotlib's automatic ticks know no quarters, and stand on the first day of a period.
    """

    def __init__(self, step: Step, newest: int) -> None:
        self.step, self.newest = step, newest

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        periods_per_inch = (high - low) / self.step / _inches(self.axis)
        needed = periods_per_inch * INCHES_PER_PERIOD
        stride = next((n for n in (1, 2, 3, 4, 6, 12, 24, 60) if n >= needed), 240)
        periods = (days(from_days(self.newest)) - low) / self.step
        periods_back = np.arange(0, periods + 1, stride, dtype=int)[::-1]
        ticks = days(from_days(self.step.shift(self.newest, -periods_back)))
        return ticks[(ticks >= low) & (ticks <= high)].tolist()


class _DateFormatter(Formatter):
    """Matplotlib's concise labels know no quarters, and name a year only at a tick in January."""

    def __init__(self, step: Step) -> None:
        self.step = step

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{num2date(x):%Y-%m-%d}"

    def format_ticks(self, values: list[float]) -> list[str]:
        """The year stands under the first date, and wherever it changes."""
        dates = [num2date(value) for value in values]
        if self.step is Step.YEAR and all(date.month == 12 for date in dates):
            return [str(date.year) for date in dates]
        if self.step is Step.QUARTER and all(date.month % 3 == 0 for date in dates):
            names = [f"Q{date.month // 3}" for date in dates]
        elif self.step.months or (len(dates) > 1 and all(date.day == 1 for date in dates)):
            names = [f"{date:%b}" for date in dates]
        else:
            names = [f"{date.day} {date:%b}" for date in dates]
        labels = []
        year = None
        for name, date in zip(names, dates, strict=True):
            labels.append(name if date.year == year else f"{name}\n{date.year}")
            year = date.year
        return labels


class _LogLocator(Locator):
    """As many round numbers as there is room for, however narrow the range."""

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        if low <= 0 or high / low < 4:
            linear = _ValueLocator()
            linear.set_axis(self.axis)
            return linear()
        room = max(_inches(self.axis) / (0.42 if self.axis is self.axis.axes.xaxis else 0.2), 2)
        decades = np.log10(high / low)
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        if decades > room / 2:
            ticks = powers[:: int(np.ceil(decades / room))]
        else:
            choices = (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3)
            fitting = next((c for c in choices if 1.15 * len(c) * decades <= room), choices[-1])
            ticks = np.outer(powers, fitting).ravel()
        return ticks[(ticks >= low) & (ticks <= high)].tolist()

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        assert self.axis is not None
        low = v0 if v0 > 0 else self.axis.get_minpos()
        return (low, v1) if v1 > low * 1.001 else (low / 2, low * 2)


INK, GREY = "#1A1A1A", "#5F5F5F"
SCORE_NAMES = {
    "wis": "mean WIS",
    "crps": "mean CRPS",
    "ae_median": "mean absolute error",
    "se_mean": "mean squared error",
    "energy_score": "mean energy score",
    "variogram_score": "mean variogram score",
    "relative_crps": "relative CRPS",
    "coverage_50": "50% coverage",
    "coverage_95": "95% coverage",
    "relative_wis": "relative WIS",
    "relative_ae_median": "relative absolute error",
    "relative_se_mean": "relative squared error",
    "pairwise_relative_wis": "pairwise relative WIS",
}


def require_one_row(table: pd.DataFrame, keys: list[str]) -> None:
    """A plot would silently draw the rows of several groups or strata over each other."""
    if table.duplicated(keys).any():
        raise InputError(
            f"Expected one row per {' and '.join(keys)}, got several. Choose one evaluation, group "
            "or stratum, or use plots.facets."
        )


def tint(colour: str, strength: float) -> tuple[float, ...]:
    """The colour mixed with white, or above a strength of 1 with black."""
    if strength > 1:
        return tuple(part * (2 - strength) for part in to_rgb(colour))
    return tuple(1 - strength * (1 - part) for part in to_rgb(colour))


def boxes(ax: Axes, left: Any, right: Any, bottom: Any, top: Any, colours: Any) -> None:
    """Many rectangles as one artist, which draws far faster than `Axes.bar`."""
    x0, x1, y0, y1 = np.nan_to_num(np.broadcast_arrays(left, right, bottom, top))
    corners = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]).transpose(2, 0, 1)
    ax.add_collection(PolyCollection(list(corners), facecolors=colours, linewidths=0))
    ax.autoscale_view()


def key(ax: Axes, label: str, colour: Any) -> None:
    """A legend entry for a filled area."""
    ax.add_collection(PolyCollection([], facecolors=[colour], linewidths=0, label=label), False)


def remarks(ax: Axes) -> list[str]:
    """Sentences that go below the figure. A plot adds to this list."""
    return vars(ax).setdefault("remarks", [])


def guide(ax: Axes, which: str, value: float, label: str | None = None) -> None:
    """A dashed line where the axis `which` has this value."""
    line = ax.axvline if which == "x" else ax.axhline
    line(value, color=GREY, linewidth=0.7, linestyle=(0, (3, 2)), zorder=1.8, label=label)
