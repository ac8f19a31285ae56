"""The matrix that compares each model with each other one."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from nowbench.plots.axes import (
    FONT_SIZE,
    INK,
    SCORE_NAMES,
    SMALL_FONT_SIZE,
    boxes,
    key,
    number,
    ratio_text,
    require_one_row,
    row_axis,
)
from nowbench.plots.hover import tell
from nowbench.plots.layout import canvas, figure_of, rows_height
from nowbench.plots.styles import Styles
from nowbench_scoring.significance import LEVEL

SHADES = LinearSegmentedColormap.from_list("ratio", ["#5C9FCE", "#F2F2F2", "#E58A4E"])
FULL_SHADE_RATIO = 2
MOST_WITH_NUMBERS = 12


def pairwise(
    table: pd.DataFrame, *, styles: Styles | None = None, ax: Axes | None = None
) -> Figure:
    """The ratio of each row's WIS to each column's on shared tasks, from the table `pairwise`.

    A star marks a pair whose verdict is that one model is better.

    Parameters
    ----------
    table : DataFrame
        The rows of one group in a result's table pairwise.
    styles : Styles, optional
        The models' colours and names.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> result = nb.replay("simulated", ["frozen", "kit", "sz"], end="2024-08-07")
    >>> figure = nb.plots.pairwise(result.table("pairwise").query("group == 'total'"))
    """
    require_one_row(table, ["model_id", "other"])
    score = next(iter(table.get("score", ())), "wis")
    styles = styles or Styles(table["model_id"])
    table = table[(table["model_id"] != table["other"]) & table["ratio"].notna()]
    shade = np.log(table["ratio"].clip(1e-9)) / np.log(FULL_SHADE_RATIO)
    best_first = shade.groupby(table["model_id"]).mean().sort_values().index
    models = pd.Index([*best_first, *sorted(set(table["other"]) - set(best_first))])
    row, column = models.get_indexer(table["model_id"]), models.get_indexer(table["other"])
    tested = "p_value" if "p_value" in table else "p_holm"
    sure = table.reindex(columns=[tested])[tested].to_numpy(float) < LEVEL
    with canvas(ax, styles, rows_height(list(models))) as ax:
        boxes(
            ax,
            column - 0.48,
            column + 0.48,
            row - 0.46,
            row + 0.46,
            SHADES(0.5 + shade.clip(-1, 1).to_numpy() / 2),
        )
        told = table[["model_id", "other", "ratio"]].itertuples(index=False)
        tell(ax, column, row, [f"{one} over {other}: {ratio_text(x)}" for one, other, x in told])
        key(ax, "row is better (ratio 0.5 or less)", SHADES(0.0))
        key(ax, "equal", SHADES(0.5))
        key(ax, "column is better (2 or more)", SHADES(1.0))
        numbered = len(models) <= MOST_WITH_NUMBERS
        if sure.any():
            shift = 0.37 * numbered
            ax.plot(
                column[sure] + shift,
                row[sure] - shift / 2.5,
                label="a clear difference",
                marker=(6, 2, 0),
                ms=3.5,
                mew=0.5,
                color=INK,
                linestyle="",
            )
        for x, y, ratio in zip(column, row, table["ratio"], strict=True) if numbered else []:
            text = f"{ratio:.2f}" if ratio < 10 else number(ratio)
            ax.text(
                x,
                y,
                text,
                ha="center",
                va="center_baseline",
                fontsize=SMALL_FONT_SIZE - 0.5,
                in_layout=False,
            )
        row_axis(ax, [f"{styles.name(model)}  ({i})" for i, model in enumerate(models, 1)])
        shown = range(0, len(models), 1 + len(models) // 21)
        ax.set_xticks(shown, [f"({i + 1})" for i in shown])
        ax.set_xlim(-0.5, max(len(models), 1) - 0.5)
        name = SCORE_NAMES.get(score, score).removeprefix("mean ")
        ax.set_xlabel(f"ratio of the row's {name} to the column's", fontsize=FONT_SIZE)
        ax.tick_params(length=0)
        ax.grid(visible=False)
        ax.spines[:].set_visible(False)
    return figure_of(ax)
