"""The figures of a benchmark's page. `colours` has one for each model, in the order of rank."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from nowbench.analysis.tables import FINAL
from nowbench.plots.axes import (
    INK,
    SMALL_FONT_SIZE,
    date_axis,
    days,
    guide,
    row_axis,
    share_axis,
    value_axis,
)
from nowbench.plots.layout import PAGE_WIDTH, canvas, compose, figure_of, rows_height
from nowbench.plots.styles import PALETTE, plain

Colours = Mapping[str, str]
RELATIVE_WIS = "WIS relative to frozen"
WORST_SHADE = 4  # times the best model's WIS


def ranking(board: pd.DataFrame, colours: Colours) -> Figure:
    """Draw the overall relative WIS and the win rate, with their intervals."""
    panels = [
        ("Error (lower is better)", partial(_ranked, board, colours, "relative_wis")),
        ("Comparisons won (higher is better)", partial(_ranked, board, colours, "win_rate")),
    ]
    return compose([panels], height=_height(colours), widths=[3, 2], sharey="all")


def _ranked(board: pd.DataFrame, colours: Colours, column: str, *, ax: Axes) -> Figure:
    """Draw one column of the leaderboard, with a row for each model."""
    row = list(range(len(board)))
    shades = [colours[model] for model in board["model_id"]]
    value, lower, upper = (board[f"{column}{end}"].to_numpy() for end in ("", "_lower", "_upper"))
    ax.hlines(row, lower, upper, shades, linewidth=1.6, alpha=0.5)
    ax.scatter(value, row, 22, shades, zorder=3)
    pattern = "{:.0%}" if column == "win_rate" else "{:.2f}"
    for x, y in zip(value, row, strict=True):
        _label(ax, pattern.format(x), (x, y), (0, 3), ha="center", va="bottom")
    row_axis(ax, list(map(plain, board["model_id"])))
    ax.set_ylim(top=-0.9)
    if column == "win_rate":
        share_axis(ax, "x", "win rate")
        ax.set_xlim(-0.05, 1.07)
    else:
        guide(ax, "x", 1)
        value_axis(ax, "x", RELATIVE_WIS, log=True)
    return figure_of(ax)


def heat_map(table: pd.DataFrame, colours: Colours) -> Figure:
    """Draw the relative WIS by model and data set. The columns `missing` and `tuned` mark cells."""
    names = list(table["dataset"].unique())
    relative, missing, tuned = (
        table.pivot(index="model_id", columns="dataset", values=column).loc[list(colours), names]
        for column in ("relative_wis", "missing", "tuned")
    )
    times_best = (relative / relative.min()).fillna(1).clip(upper=WORST_SHADE).where(missing < 1)
    width = min(max(2.6 + 0.5 * len(names), 4.5), max(PAGE_WIDTH, 2.2 + 0.28 * len(names)))
    with canvas(None, height=_height(colours) + 0.7, width=width) as ax:
        shades = colormaps["YlGnBu_r"].with_extremes(bad="#EEEEEE")
        image = ax.imshow(times_best, shades, LogNorm(0.85, WORST_SHADE), aspect="auto")
        for (row, column), value in np.ndenumerate(relative.to_numpy()):
            factor = times_best.to_numpy()[row, column]
            text = f"{value:.2f}".removeprefix("0") if value < 9.995 else f"{value:.0f}"
            if np.isnan(factor):
                text = "\N{EN DASH}"
            elif tuned.iat[row, column]:
                text += "*"
            style = {
                "color": "white" if factor < 1.7 else INK,
                "weight": 700 if factor == 1 else 400,
            }
            _label(ax, text, (column, row), (0, 0), ha="center", va="center", **style)
        row_axis(ax, list(map(plain, colours)))
        labels = [plain(name, 20, 1) for name in names]
        ax.set_xticks(range(len(names)), labels, rotation=45, ha="right", rotation_mode="anchor")
        ax.grid(visible=False)
        ax.spines[:].set_visible(False)
        bar = figure_of(ax).colorbar(image, ax=ax, fraction=0.03, pad=0.015)
        bar.ax.set_ylim(WORST_SHADE, 1)
        bar.set_ticks([1, 2, WORST_SHADE], labels=["best", "2 times", f"{WORST_SHADE} times"])
        bar.ax.tick_params(labelsize=SMALL_FONT_SIZE)
        bar.minorticks_off()
    return figure_of(ax)


def accuracy_by_time(board: pd.DataFrame, colours: Colours) -> Figure:
    """Draw each model's relative WIS against its computing time."""
    board = board[board["seconds"] > 0]
    with canvas(None, height=3.6, width=PAGE_WIDTH) as ax:
        shades = [colours[model] for model in board["model_id"]]
        ax.scatter(board["seconds"], board["relative_wis"], 28, shades, zorder=3)
        value_axis(ax, "x", "CPU seconds for all nowcasts", log=True)
        value_axis(ax, "y", RELATIVE_WIS, log=True)
        ax.margins(0.12)
        ax.autoscale_view()
        points = board[["seconds", "relative_wis"]].to_numpy()
        _label_apart(ax, [plain(model, 30, 1) for model in board["model_id"]], points)
    return figure_of(ax)


def calibration(table: pd.DataFrame, colours: Colours) -> Figure:
    """Draw the coverage on each data set, and its mean."""
    models = {model: colour for model, colour in colours.items() if model in set(table["model_id"])}
    panels = [(f"{n}% intervals", partial(_coverage, table, models, n)) for n in (50, 95)]
    return compose([panels], height=_height(models), sharey="all")


def _coverage(table: pd.DataFrame, colours: Colours, level: int, *, ax: Axes) -> Figure:
    for row, (model, colour) in enumerate(colours.items()):
        shares = table.loc[table["model_id"] == model, f"coverage_{level}"].to_numpy()
        ax.scatter(shares, np.full(len(shares), row), 12, colour, alpha=0.4, linewidths=0)
        ax.scatter(shares.mean(), row, 110, INK, marker="|", linewidths=1.4, zorder=3)
    guide(ax, "x", level / 100)
    row_axis(ax, list(map(plain, colours)))
    share_axis(ax, "x", f"final values inside the {level}% interval")
    ax.set_xlim(-0.02, 1.02)
    return figure_of(ax)


def revisions(table: pd.DataFrame, quantity: str) -> Figure:
    """Draw the final series, and the end of each of some versions, from a `version_table`."""
    with canvas(None, height=1.7, width=3.6) as ax:
        for name, rows in table.groupby("version", sort=False):
            x, y = days(rows["target_date"]), rows["value"].to_numpy()
            if name == FINAL:
                ax.plot(x, y, color=INK, linewidth=1, zorder=3)
            else:
                ax.plot(x, y, "o-", color=PALETTE[1], linewidth=0.9, ms=2.5, markevery=[-1])
        date_axis(ax, "", table["target_date"])
        value_axis(ax, "y", quantity)
    return figure_of(ax)


def _height(colours: Colours) -> float:
    return rows_height(list(colours)) + 0.08 * len(colours)


def _label(
    ax: Axes, text: str, point: tuple[float, float], offset: tuple[float, float], **style: object
) -> None:
    ax.annotate(text, point, offset, textcoords="offset points", size=SMALL_FONT_SIZE, **style)  # type: ignore[arg-type]


def _label_apart(ax: Axes, texts: list[str], points: np.ndarray) -> None:
    """Put each label on the side of its point where it covers the fewest labels and points."""
    places = ax.transData.transform(points) * 72 / figure_of(ax).dpi
    # Each box is (left, right, low, high), in the points in which fonts are measured.
    taken = [(x - 3, x + 3, y - 3, y + 3) for x, y in places]
    for text, point, (x, y) in zip(texts, points, places, strict=True):
        width, height = 0.6 * SMALL_FONT_SIZE * len(text), SMALL_FONT_SIZE + 1
        sides = [(5, -4), (-width - 5, -4), (-width / 2, 5), (-width / 2, -height - 5), (5, 4)]
        spans = {(a, b): (x + a, x + a + width, y + b, y + b + height) for a, b in sides}

        def covered(span: tuple[float, ...]) -> int:
            left, right, low, high = span
            return sum(left < b and a < right and low < d and c < high for a, b, c, d in taken)

        side = min(sides, key=lambda side: covered(spans[side]))
        taken.append(spans[side])
        _label(ax, text, tuple(point), (side[0] + width / 2, side[1]), ha="center", va="bottom")
