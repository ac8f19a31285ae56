"""What several plots share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb

from nowbench.errors import InputError

INK, GREY = "#1A1A1A", "#5F5F5F"
SCORE_NAMES = {
    "wis": "mean WIS",
    "crps": "mean CRPS",
    "ae_median": "mean absolute error",
    "se_mean": "mean squared error",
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


def guide(ax: Axes, which: str, value: float, label: str | None = None) -> None:
    """A dashed line where the axis `which` has this value."""
    line = ax.axvline if which == "x" else ax.axhline
    line(value, color=GREY, linewidth=0.7, linestyle=(0, (3, 2)), zorder=1.8, label=label)
