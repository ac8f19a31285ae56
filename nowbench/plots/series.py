"""Plots of the data and of nowcasts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nowbench.analysis.tables import FINAL, FIRST, band_table
from nowbench.plots.axes import (
    GREY,
    INK,
    boxes,
    date_axis,
    days,
    guide,
    key,
    number,
    require_one_row,
    row_axis,
    share_axis,
    tint,
    value_axis,
)
from nowbench.plots.hover import tell
from nowbench.plots.layout import canvas, figure_of, rows_height
from nowbench.plots.styles import Styles, plain

BAND_OPACITY = 0.24


def versions(table: pd.DataFrame, *, quantity: str = "value", ax: Axes | None = None) -> Figure:
    """A series as known on several dates, from a `version_table`.

    Parameters
    ----------
    table : DataFrame
        From `version_table`.
    quantity : str
        The title of the vertical axis.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> table = nb.plots.version_table(nb.load("simulated"), ["2024-09-01"], stratum=("total",))
    >>> figure = nb.plots.versions(table)
    """
    dated = [name for name in table["version"].unique() if name not in (FINAL, FIRST)]
    shades = dict(zip(dated, colormaps["plasma"](np.linspace(0.8, 0.42, len(dated))), strict=True))
    with canvas(ax) as ax:
        for name, rows in table.groupby("version", sort=False):
            x, y = days(rows["target_date"]), rows["value"].to_numpy()
            if name == FINAL:
                ax.plot(x, y, color=INK, linewidth=1.1, label=FINAL, zorder=3)
            elif name == FIRST:
                ax.plot(x, y, color="#B4B4B4", linewidth=0.9, label=FIRST)
            else:
                # Earlier versions lie on top, since later ones would hide them.
                layer, label = 2.9 - dated.index(name) / 1000, f"known on {name}"
                ax.plot(
                    x,
                    y,
                    "o-",
                    c=shades[name],
                    lw=1.1,
                    ms=3,
                    markevery=[-1],
                    zorder=layer,
                    label=label,
                )
        date_axis(ax, "reference date", table["target_date"])
        value_axis(ax, "y", quantity)
    return figure_of(ax)


def completeness(table: pd.DataFrame, *, by: str | None = None, ax: Axes | None = None) -> Figure:
    """The share that was known after each delay: over time, or in bars.

    Parameters
    ----------
    table : DataFrame
        From `completeness_table`.
    by : str, optional
        The column to go by. By default, the last one before `delay`.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> table = nb.plots.completeness_table(nb.load("simulated"), [0, 7], by="weekday")
    >>> figure = nb.plots.completeness(table)
    """
    by = by or table.columns[list(table.columns).index("delay") - 1]
    require_one_row(table, [by, "delay"])
    # Categories keep their order in the table.
    shares = table.pivot(index=by, columns="delay", values="share").loc[table[by].unique()]
    after = dict(zip(table["delay"], table["after"], strict=True))
    colours = colormaps["viridis"](np.linspace(0.1, 0.95, len(after)))
    over_time = table[by].dtype.kind == "M"
    with canvas(ax, height=3 if over_time else rows_height(list(shares.index))) as ax:
        for delay, colour in zip(shares, colours, strict=True):
            key(ax, f"after {after[delay]}", colour)
        if over_time:
            x = days(shares.index)
            for delay, colour in list(zip(shares, colours, strict=True))[::-1]:
                ax.fill_between(x, shares[delay].to_numpy(), color=colour, linewidth=0)
                # Where counts were later removed, the areas hide each other; their edges do not.
                ax.plot(x, shares[delay].to_numpy(), color=colour, linewidth=0.5)
                told = [
                    f"{d:%Y-%m-%d}, after {after[delay]}: {s:.0%}" for d, s in shares[delay].items()
                ]
                tell(ax, x, shares[delay].to_numpy(), told)
            ax.margins(x=0)
            date_axis(ax, "reference date", shares.index)
        else:
            longest_first = np.argsort(-shares.to_numpy(), axis=1, kind="stable")
            ends = np.take_along_axis(shares.to_numpy(), longest_first, axis=1)
            row = np.indices(ends.shape)[0].ravel()
            boxes(ax, 0, ends.ravel(), row - 0.4, row + 0.4, colours[longest_first.ravel()])
            for delay in shares:
                told = [
                    f"{name}, after {after[delay]}: {s:.0%}" for name, s in shares[delay].items()
                ]
                tell(ax, shares[delay].to_numpy(), np.arange(len(shares)), told)
            row_axis(ax, [plain(name) for name in shares.index])
        share_axis(ax, "y" if over_time else "x", "share of final value")
        guide(ax, "y" if over_time else "x", 1)
    return figure_of(ax)


def bands(
    table: pd.DataFrame,
    *,
    styles: Styles | None = None,
    quantity: str = "value",
    limits: tuple[float, float] | None = None,
    log: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Medians and intervals for one stratum: one horizon on many dates, or many on a few.

    Parameters
    ----------
    table : DataFrame
        A result's `nowcasts`, or a `band_table`. The columns `known` and `final` are drawn too if
        they are there, also from rows without a model.
    styles : Styles, optional
        The models' colours and names.
    quantity : str
        The title of the vertical axis.
    limits : pair of float, optional
        The range of the vertical axis.
    log : bool
        Use a logarithmic axis.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> nowcasts = nb.nowcast("simulated", "kit").read("nowcasts", region="total")
    >>> figure = nb.plots.bands(nowcasts)
    """
    table = band_table(table) if "output_type" in table else table
    nowcasts = table[table["model_id"].notna()]
    require_one_row(nowcasts, ["model_id", "nowcast_date", "target_date"])
    levels = sorted(float(name[1:]) for name in table.columns if name.startswith("q0."))
    intervals = [(low, high) for low, high in zip(levels, levels[::-1], strict=True) if low < high]
    styles = styles or Styles(nowcasts["model_id"])
    dates = nowcasts["nowcast_date"].unique()
    with canvas(ax, styles) as ax:
        for model in styles.ordered(nowcasts["model_id"]):
            colour, line = styles.colour(model), styles.line(model)
            line.update(label=styles.name(model), linewidth=1.1, markersize=3, zorder=3.5)
            for rows in _stretches(nowcasts[nowcasts["model_id"] == model]):
                x = days(rows["target_date"])
                wide = x if len(x) > 1 else x + np.array([-0.25, 0.25])
                for low, high in intervals:
                    edges = rows[f"q{low:g}"].to_numpy(), rows[f"q{high:g}"].to_numpy()
                    ax.fill_between(wide, *edges, color=colour, alpha=BAND_OPACITY, linewidth=0)
                for level in intervals[0] if intervals else ():
                    ends = rows[f"q{level:g}"].to_numpy()
                    told = zip(rows["target_date"], ends, strict=True)
                    texts = [
                        f"{model}, {d:%Y-%m-%d}, {level:.1%} quantile: {number(y)}" for d, y in told
                    ]
                    tell(ax, x, ends, texts)
                line |= {} if len(x) < 3 else {"marker": ""}
                ax.plot(x, rows["q0.5"].to_numpy(), **line)
        for layers, (low, high) in enumerate(intervals, 1):
            key(
                ax,
                f"{100 * (high - low):.3g}% interval",
                tint(GREY, 1 - (1 - BAND_OPACITY) ** layers),
            )
        known = ("#9A9A9A", "known then") if "final" in table else ("#555555", "reported so far")
        for name, colour, label in (("known", *known), ("final", INK, FINAL)):
            if name in table and table[name].notna().any():
                values = table.groupby("target_date")[name].first()
                marker = "." if values.count() < 3 else ""
                ax.plot(
                    days(values.index),
                    values.to_numpy(),
                    color=colour,
                    lw=0.9,
                    marker=marker,
                    label=label,
                    zorder=3,
                )
        if len(dates) == 1:
            guide(ax, "x", days(dates)[0], "nowcast date")
        date_axis(ax, "reference date", table["target_date"])
        value_axis(ax, "y", quantity, log=log)
        if limits:
            ax.set_ylim(limits)
    return figure_of(ax)


def _stretches(nowcasts: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The rows that one line joins."""
    nowcasts = nowcasts.sort_values("target_date")
    if nowcasts["nowcast_date"].is_unique:
        yield nowcasts
    else:
        yield from (rows for _, rows in nowcasts.groupby("nowcast_date"))
