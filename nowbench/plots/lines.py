"""Plots of a score along a horizon, a date, a parameter or the quantile levels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nowbench.core.step import DateLike
from nowbench.plots.axes import (
    INK,
    SCORE_NAMES,
    boxes,
    category_axis,
    date_axis,
    days,
    guide,
    number,
    require_one_row,
    share_axis,
    tint,
    value_axis,
    whole_axis,
)
from nowbench.plots.hover import tell
from nowbench.plots.layout import canvas, figure_of
from nowbench.plots.styles import Styles, plain

MARKERS_PER_LINE = 6


def by_horizon(
    table: pd.DataFrame,
    *,
    score: str = "wis",
    log: bool = False,
    styles: Styles | None = None,
    ax: Axes | None = None,
) -> Figure:
    """One line per model, from the table `by-horizon`. Coverage is a `score` too.

    Parameters
    ----------
    table : DataFrame
        The rows of one group in a result's table by-horizon.
    score : str
        The column to draw.
    log : bool
        Use a logarithmic axis.
    styles : Styles, optional
        The models' colours and names.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> result = nb.replay("simulated", ["frozen", "kit", "sz"], end="2024-08-07")
    >>> figure = nb.plots.facets(nb.plots.by_horizon, result.table("by-horizon"))
    """
    return by_column(table, column="horizon", score=score, log=log, styles=styles, ax=ax)


def by_date(
    table: pd.DataFrame,
    *,
    score: str = "wis",
    log: bool = False,
    styles: Styles | None = None,
    ax: Axes | None = None,
) -> Figure:
    """One line per model, from the table `by-nowcast_date` or `by-target_date`.

    Parameters
    ----------
    table : DataFrame
        The rows of one group in a result's table by-nowcast_date.
    score : str
        The column to draw.
    log : bool
        Use a logarithmic axis.
    styles : Styles, optional
        The models' colours and names.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> result = nb.replay("simulated", ["frozen", "kit", "sz"], end="2024-08-07")
    >>> figure = nb.plots.facets(nb.plots.by_date, result.table("by-nowcast_date"))
    """
    column = "nowcast_date" if "nowcast_date" in table else "target_date"
    return by_column(table, column=column, score=score, log=log, styles=styles, ax=ax)


def by_version(
    table: pd.DataFrame,
    *,
    chosen: DateLike | None = None,
    log: bool = False,
    styles: Styles | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The mean WIS by the version taken as final, from the table `by-version`.

    Parameters
    ----------
    table : DataFrame
        The rows of one group in a result's table by-version.
    chosen : date, optional
        A version to mark.
    log : bool
        Use a logarithmic axis.
    styles : Styles, optional
        The models' colours and names.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"version": pd.date_range("2024-01-01", periods=2), "wis": [5, 6]})
    >>> figure = nb.plots.by_version(table.assign(model_id="kit"))
    """
    styles = styles or Styles(table["model_id"])
    with canvas(ax, styles) as ax:
        by_column(table, column="version", log=log, styles=styles, ax=ax)
        if chosen is not None:
            guide(ax, "x", float(days(chosen)), "the study's version")
        date_axis(ax, "version taken as final")
    return figure_of(ax)


def by_column(
    table: pd.DataFrame,
    *,
    column: str,
    score: str = "wis",
    log: bool = False,
    styles: Styles | None = None,
    ax: Axes | None = None,
) -> Figure:
    require_one_row(table, ["model_id", column])
    styles = styles or Styles(table["model_id"])
    wide = table.pivot(index=column, columns="model_id", values=score)
    with canvas(ax, styles) as ax:
        x, models = _positions(wide.index), styles.ordered(wide.dropna(axis=1, how="all").columns)
        every = max(len(x) // MARKERS_PER_LINE, 1)
        for index, model in enumerate(models):
            y, line = wide[model].to_numpy(float), styles.line(model)
            line.update(label=styles.name(model), linewidth=1, markeredgewidth=0.6)
            if wide.index.dtype.kind in "iufM":
                marked = (np.arange(len(x)) + index * max(every // len(models), 1)) % every == 0
                # A value between two gaps has no line, and shows only by its marker.
                gap = np.isnan(np.pad(y, 1, constant_values=np.nan))
                ax.plot(x, y, ms=2.8, markevery=(marked | (gap[:-2] & gap[2:])).tolist(), **line)
            else:
                line["linestyle"] = ""
                ax.plot(x + 0.6 * ((index + 0.5) / len(models) - 0.5), y, ms=3.8, **line)
        _axes(ax, wide.index, score, log=log)
    return figure_of(ax)


def by_parameter(
    table: pd.DataFrame,
    *,
    parameter: str,
    others: Sequence[str] = (),
    score: str = "wis",
    ax: Axes | None = None,
) -> Figure:
    """A grid's score against a parameter.

    Parameters
    ----------
    table : DataFrame
        It has one row per variant, and a column per parameter.
    parameter : str
        The column for the horizontal axis.
    others : list of str
        Each setting of these parameters gets a line.
    score : str
        The column to draw.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"max_delay": [7, 14, 21], "wis": [9, 5, 6]})
    >>> figure = nb.plots.by_parameter(table, parameter="max_delay")
    """
    settings = [", ".join(f"{name}={row[name]}" for name in others) for _, row in table.iterrows()]
    table = table.assign(_setting=settings)
    if table[parameter].dtype.kind not in "iuf" or table[parameter].isna().any():
        table[parameter] = table[parameter].map(str)
    require_one_row(table, [parameter, *others])
    wide = table.pivot(index=parameter, columns="_setting", values=score)
    if wide.index.dtype.kind not in "iuf":
        wide = wide.loc[table[parameter].unique()]
    styles = Styles(sorted(settings))  # the same in every panel, whatever the order of the rows
    with canvas(ax) as ax:
        for setting in dict.fromkeys(settings):
            line = styles.line(setting)
            line.update({} if others else {"color": INK})
            ax.plot(
                _positions(wide.index),
                wide[setting].to_numpy(float),
                lw=1,
                ms=3.5,
                label=plain(setting, 40),
                **line,
            )
            if not setting:
                told = [f"{parameter} {x}: {number(y)}" for x, y in wide[setting].items()]
                tell(ax, _positions(wide.index), wide[setting].to_numpy(float), told)
        ax.margins(x=0.08, y=0.1)
        _axes(ax, wide.index, score, zero=False)
    return figure_of(ax)


def calibration(
    table: pd.DataFrame, *, styles: Styles | None = None, ax: Axes | None = None
) -> Figure:
    """Draw where the truth fell among each model's quantiles: the PIT histogram.

    It is flat at 1 for a calibrated model. A U shape means intervals that are too narrow, a hump
    intervals that are too wide, and a high right end nowcasts that are too low.

    Parameters
    ----------
    table : DataFrame
        The rows of one group in a result's table calibration.
    styles : Styles, optional
        The models' colours and names.
    ax : Axes, optional
        Draw here, and not in a new figure.

    Examples
    --------
    >>> result = nb.replay("simulated", ["frozen", "kit", "sz"], end="2024-08-07")
    >>> figure = nb.plots.facets(nb.plots.calibration, result.table("calibration"))
    """
    require_one_row(table, ["model_id", "lower"])
    is_alone = table["model_id"].nunique() == 1
    styles = styles or Styles(table["model_id"])
    with canvas(ax, styles) as ax:
        for model in styles.ordered(table["model_id"]):
            bins = table[table["model_id"] == model].sort_values("lower")
            edges, colour = np.append(bins["lower"], bins["upper"].iloc[-1]), styles.colour(model)
            density = bins["share"].to_numpy() / np.diff(edges)
            if is_alone:
                boxes(ax, edges[:-1], edges[1:], 0, density, [tint(colour, 0.45)])
            told = bins[["lower", "upper", "share"]].itertuples(index=False)
            texts = [
                f"{model}, levels {a:g} to {b:g}: {share:.1%} of values" for a, b, share in told
            ]
            tell(ax, (edges[1:] + edges[:-1]) / 2, density, texts)
            ax.stairs(density, edges, baseline=None, color=colour, label=styles.name(model))
        guide(ax, "y", 1, "calibrated")
        share_axis(ax, "x", "quantile level of the final value")
        # One model's spike would flatten the others' lines on a linear axis.
        value_axis(ax, "y", "frequency over that expected", log=not is_alone)
    return figure_of(ax)


def _positions(index: pd.Index) -> np.ndarray:
    if index.dtype.kind == "M":
        return days(index)
    return index.to_numpy(float) if index.dtype.kind in "iuf" else np.arange(len(index))


def _axes(ax: Axes, index: pd.Index, score: str, *, log: bool = False, zero: bool = True) -> None:
    label, kind = str(index.name), index.dtype.kind
    if kind == "M":
        date_axis(ax, label.replace("_", " "), index)
    elif kind in "iu":
        whole_axis(ax, label)
    elif kind == "f":
        value_axis(ax, "x", label, zero=False)
    else:
        category_axis(ax, label, list(index))
    name = SCORE_NAMES.get(score, score)
    if score.startswith("coverage_"):
        share_axis(ax, "y", name)
        guide(ax, "y", float(score.removeprefix("coverage_")) / 100)
    else:
        value_axis(ax, "y", name, log=log, zero=zero)
