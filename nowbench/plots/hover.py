"""The values that a page shows when the pointer is over a figure."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import num2date
from matplotlib.figure import Figure

from nowbench.plots.axes import is_date_axis, number

MOST_POINTS = 1500
Point = tuple[float, float, str]


def tell(ax: Axes, x: Any, y: Any, texts: Iterable[str]) -> None:
    """Give marks their text. The points of a line that has a label get theirs unasked."""
    vars(ax).setdefault("told", []).extend(zip(*np.broadcast_arrays(x, y), texts, strict=True))


def points(figure: Figure) -> list[Point]:
    """Each mark's place in thousandths from the top left corner, with its text."""
    found: list[Point] = []
    for ax in figure.axes:
        if marks := [*vars(ax).get("told", ()), *_on_lines(ax)]:
            pixels = ax.transData.transform([mark[:2] for mark in marks])
            places = (pixels / figure.bbox.size * 1000).round()
            for (x, y), pixel, mark in zip(places.tolist(), pixels, marks, strict=True):
                if ax.bbox.padded(2).contains(*pixel):
                    found.append((int(x), 1000 - int(y), " ".join(mark[2].split())))
    stride = max(math.ceil(len(found) / MOST_POINTS), 1)
    return found[::stride]


def _on_lines(ax: Axes) -> Iterator[Point]:
    names = dict(enumerate(vars(ax).get("categories", ())))
    for line in ax.lines:
        label = str(line.get_label()).strip()
        if (
            label.startswith("_child")
            or line.get_transform() != ax.transData
            or ax.yaxis_inverted()
        ):
            continue
        for x, y in np.asarray(line.get_xydata(), float).tolist():
            if np.isfinite(x + y):
                where = (
                    f"{num2date(x):%Y-%m-%d}" if is_date_axis(ax) else names.get(round(x), f"{x:g}")
                )
                yield x, y, f"{label}{', ' * bool(label)}{where}: {number(y)}"
