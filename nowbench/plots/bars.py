"""Plots with one row per model. `models` fixes the rows, so that panels can share them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nowbench.plots.axes import (
    INK,
    SCORE_NAMES,
    SMALL_FONT_SIZE,
    boxes,
    guide,
    number,
    ratio_text,
    remarks,
    require_one_row,
    row_axis,
    share_axis,
    tint,
    value_axis,
)
from nowbench.plots.hover import tell
from nowbench.plots.layout import canvas, figure_of, rows_height
from nowbench.plots.styles import Styles

PARTS = {"overprediction": 0.35, "dispersion": 0.85, "underprediction": 1.3}  # and their tints
PARTS_KEY = (
    "The WIS has three parts: overprediction (light), dispersion and underprediction (dark)."
)
COVERAGE_KEY = (
    "The wide, light bar is the coverage of the 95% interval, and the dark one that of the 50% "
    "interval."
)
HALF_BAR = 0.36
FAR_OUT = 3


def scores(
    summary: pd.DataFrame,
    *,
    score: str = "wis",
    models: Sequence[str] | None = None,
    styles: Styles | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Mean scores as bars, with their numbers. The WIS comes in parts, with the absolute error.

    A bar that would dwarf the others is cut, and ends in an arrow.

    Parameters
    ----------
    summary : DataFrame
        The rows of one group in a result's `summary`.
    score : str
        The column to draw.
    models : list of str, optional
        The rows, from the top.
    styles : Styles, optional
        The models' colours and names.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> result = nb.replay("simulated", ["frozen", "kit", "sz"], end="2024-08-07")
    >>> figure = nb.plots.scores(result.summary.query("group == 'total'"))
    """
    with _rows(summary, score, models, styles, ax) as (ax, table, colours):
        row, total = np.arange(len(table)), table[score].to_numpy(float)
        error = table.reindex(columns=["ae_median" if score == "wis" else ""]).to_numpy(float)[:, 0]
        limit = _limit(total, np.fmax(total, error))
        cut = total > limit
        shrink = np.where(cut, 0.94 * limit / np.where(cut, total, 1), 1)
        boxes(ax, 0, total * shrink, row - HALF_BAR, row + HALF_BAR, colours)
        if score == "wis" and set(PARTS) <= set(table):
            left = np.zeros(len(table))
            for part, strength in PARTS.items():
                right = left + table[part].fillna(0).to_numpy() * shrink
                boxes(
                    ax,
                    left,
                    right,
                    row - HALF_BAR,
                    row + HALF_BAR,
                    [tint(c, strength) for c in colours],
                )
                told = zip(table.index, table[part], strict=True)
                tell(ax, (left + right) / 2, row, [f"{m}, {part}: {number(x)}" for m, x in told])
                left = right
            remarks(ax).append(PARTS_KEY)
        else:
            told = zip(table.index, total, strict=True)
            tell(ax, total * shrink, row, [f"{model}: {number(value)}" for model, value in told])
        if np.isfinite(error).any():
            ax.plot(
                np.where(cut | (error > limit), np.nan, error),
                row,
                "D",
                ms=3,
                mfc="white",
                mec=INK,
                mew=0.6,
                label="absolute error",
            )
        if cut.any():
            ax.plot(
                np.full(cut.sum(), 0.97 * limit),
                row[cut],
                ">",
                ms=4,
                color=INK,
                mew=0,
                clip_on=False,
                in_layout=False,
            )
        _numbers(ax, [number(value) if np.isfinite(value) else "" for value in total])
        value_axis(ax, "x", SCORE_NAMES.get(score, score))
        ax.set_xlim(min(0, *np.nan_to_num(total)), limit)
    return figure_of(ax)


def relative_wis(
    summary: pd.DataFrame,
    *,
    score: str = "wis",
    models: Sequence[str] | None = None,
    styles: Styles | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The ratio of each model's WIS to the baseline's, with its 95% interval if it has one.

    Parameters
    ----------
    summary : DataFrame
        The rows of one group in a result's `summary`.
    score : str
        The score whose ratio is drawn.
    models : list of str, optional
        The rows, from the top.
    styles : Styles, optional
        The models' colours and names.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> result = nb.replay("simulated", ["frozen", "kit", "sz"], end="2024-08-07")
    >>> figure = nb.plots.relative_wis(result.summary.query("group == 'total'"))
    """
    column = f"relative_{score}"
    with _rows(summary, column, models, styles, ax) as (ax, table, colours):
        row, ratio = np.arange(len(table)), table[column].to_numpy(float)
        low, high = table.reindex(columns=[f"{column}_lower", f"{column}_upper"]).to_numpy(float).T
        given = np.isfinite(low + high)
        if given.any():
            ax.hlines(
                row[given],
                low[given],
                high[given],
                np.array(colours)[given].tolist(),
                linewidth=1.2,
            )
        ax.scatter(ratio, row, s=14, c=colours, linewidths=0, zorder=3)
        tooltips = []
        for model, value, lower, upper in zip(table.index, ratio, low, high, strict=True):
            interval = f" ({ratio_text(lower)} to {ratio_text(upper)})" if lower > 0 else ""
            tooltips.append(f"{model}: {ratio_text(value)}{interval}")
        tell(ax, ratio, row, tooltips)
        ax.margins(x=0.08)
        guide(ax, "x", 1)
        _numbers(ax, [ratio_text(value) for value in ratio])
        value_axis(
            ax, "x", SCORE_NAMES.get(column, f"relative {score}"), log=not (ratio <= 0).any()
        )
    return figure_of(ax)


def coverage(
    summary: pd.DataFrame,
    *,
    models: Sequence[str] | None = None,
    styles: Styles | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The share of final values inside the 50% and 95% intervals, against the nominal shares.

    Parameters
    ----------
    summary : DataFrame
        The rows of one group in a result's `summary`.
    models : list of str, optional
        The rows, from the top.
    styles : Styles, optional
        The models' colours and names.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> result = nb.replay("simulated", ["frozen", "kit", "sz"], end="2024-08-07")
    >>> figure = nb.plots.coverage(result.summary.query("group == 'total'"))
    """
    with _rows(summary, None, models, styles, ax) as (ax, table, colours):
        row = np.arange(len(table))
        for percent, strength, half in ((95, 0.4, HALF_BAR), (50, 1, 0.6 * HALF_BAR)):
            share = table[f"coverage_{percent}"].to_numpy(float)
            boxes(ax, 0, share, row - half, row + half, [tint(c, strength) for c in colours])
            told = zip(table.index, share, strict=True)
            tell(ax, share, row, [f"{model}, {percent}% interval: {x:.1%}" for model, x in told])
            guide(ax, "x", percent / 100)
        remarks(ax).append(COVERAGE_KEY)
        share_axis(ax, "x", "coverage")
        ax.set_xticks([0, 0.5, 0.95])
    return figure_of(ax)


def ranks(table: pd.DataFrame, *, styles: Styles | None = None, ax: Axes | None = None) -> Figure:
    """Each model's histogram of standardised ranks, from a `rank_table`, best mean first.

    Parameters
    ----------
    table : DataFrame
        From `rank_table`.
    styles : Styles, optional
        The models' colours and names.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> result = nb.replay("simulated", ["frozen", "kit", "sz"], end="2024-08-07")
    >>> figure = nb.plots.ranks(nb.plots.rank_table(result.scores))
    """
    tasks = table.groupby("model_id")["tasks"].sum()
    mean = (table["rank"] * table["tasks"]).groupby(table["model_id"]).sum() / tasks
    means = mean.sort_values(ascending=False).reset_index(name="mean")
    steps = max(len(means) - 1, 1)
    place = (table["rank"] * steps).round() / steps
    shares = table.groupby(["model_id", place])["tasks"].sum().div(tasks, level="model_id")
    with _rows(means, None, None, styles, ax) as (ax, rows, colours):
        row = rows.index.get_indexer(shares.index.get_level_values(0))
        x, half = shares.index.get_level_values(1).to_numpy(), 0.43 / max(steps, 4)
        top = row + 0.4 - 0.88 * shares.to_numpy() / shares.max()
        boxes(ax, x - half, x + half, row + 0.4, top, [colours[index] for index in row])
        tell(
            ax,
            x,
            top,
            [
                f"{m}, rank {rank:.2f}: {s:.0%}"
                for (m, rank), s in zip(shares.index, shares, strict=True)
            ],
        )
        ax.plot(
            rows["mean"].to_numpy(),
            np.arange(len(rows)),
            "P",
            ms=5.5,
            color=INK,
            mec="white",
            mew=0.5,
            label="mean rank",
        )
        _numbers(ax, [f"{mean:.2f}" for mean in rows["mean"]])
        value_axis(ax, "x", "standardised rank", zero=False)
        ax.set_xticks([0, 0.25, 0.5, 0.75, 1])
    return figure_of(ax)


@contextmanager
def _rows(
    summary: pd.DataFrame,
    order: str | None,
    models: Sequence[str] | None,
    styles: Styles | None,
    ax: Axes | None,
) -> Iterator[tuple[Axes, pd.DataFrame, list[str]]]:
    """The axes, the summary indexed by model from the top row down, and the rows' colours."""
    require_one_row(summary, ["model_id"])
    styles = styles or Styles(summary["model_id"])
    table = summary.sort_values(order) if order else summary
    table = table.set_index("model_id").reindex(
        list(table["model_id"] if models is None else models)
    )
    with canvas(ax, styles, rows_height(list(table.index))) as ax:
        yield ax, table, [styles.colour(model) for model in table.index]
        row_axis(ax, [styles.name(model) for model in table.index])
        for row in np.flatnonzero(~table.index.isin(summary["model_id"])).tolist():
            _beside(ax, 0.03, row, "no nowcasts", "#777777")


def _limit(total: np.ndarray, reach: np.ndarray) -> float:
    """Where the axis ends: past all bars but those that are far beyond the rest."""
    usual = np.nanmedian(total) if np.isfinite(total).sum() > 2 else np.inf
    near = np.max(total[total <= FAR_OUT * usual], initial=0)
    return 1.12 * np.max(reach[total <= 1.4 * near], initial=0) or np.nanmax([*reach, 1e-9])


def _numbers(ax: Axes, texts: Sequence[str]) -> None:
    """A column of numbers to the right of the rows."""
    for row, text in enumerate(texts):
        _beside(ax, 1.025, row, text, INK)


def _beside(ax: Axes, x: float, row: float, text: str, colour: str) -> None:
    font = {"fontsize": SMALL_FONT_SIZE - 0.5, "color": colour}
    ax.text(x, row, text, font, transform=ax.get_yaxis_transform(), va="center_baseline")
