"""Put plots together into a figure of print size, with one legend and the models' footnotes."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from nowbench.plots.axes import FONT_SIZE, SMALL_FONT_SIZE, remarks
from nowbench.plots.styles import MODEL, Styles, plain

PAGE_WIDTH = 7.2
DPI, SCREEN_DPI = 200, 110
LINE = 0.14  # of a legend, in inches
TITLE_AND_AXIS = 0.65

Panel = tuple[str, Callable[..., Figure]]


class ShownFigure(Figure):
    """A notebook shows it even if pyplot has never been used."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=DPI)
        return picture.getvalue(), {"width": round(SCREEN_DPI * self.get_figwidth())}


def compose(
    panels: Sequence[Sequence[Panel | None]],
    *,
    styles: Styles | None = None,
    height: float | Sequence[float] = 2.0,
    widths: Sequence[float] | None = None,
    sharey: Literal["none", "row", "all"] = "none",
    width: float = PAGE_WIDTH,
    fill: bool = False,
) -> Figure:
    """Put panels together into one figure, with one legend.

    Parameters
    ----------
    panels : list of lists
        The rows. A panel is a title and a function that draws on the keyword `ax`.
    styles : Styles, optional
        The models' colours and names.
    height : float or list
        Of each row, in inches.
    widths : list, optional
        The columns' shares of the width.
    sharey : {"none", "row", "all"}
        Which panels share their vertical axis.
    width : float
        Of the figure, in inches.
    fill : bool
        A panel that is alone in its row takes the whole width.

    Examples
    --------
    >>> from functools import partial
    >>> table = nb.plots.completeness_table(nb.load("simulated"), [0, 7], by="weekday")
    >>> figure = nb.plots.compose([[("Weekdays", partial(nb.plots.completeness, table))]])
    """
    heights = list(height) if isinstance(height, Sequence) else [height] * len(panels)
    columns = max(map(len, panels))
    figure = _figure(width, sum(heights))
    all_axes = figure.subplots(
        len(panels),
        columns,
        squeeze=False,
        sharey=sharey,
        height_ratios=[inches - TITLE_AND_AXIS for inches in heights],
        width_ratios=widths,
    )
    for row, axes in zip(panels, all_axes, strict=True):
        for panel, ax in zip([*row, *[None] * (columns - len(row))], axes, strict=True):
            if panel is None:
                ax.remove()
                continue
            title, draw = panel
            if fill and len(row) == 1:
                ax.set_subplotspec(ax.get_gridspec()[ax.get_subplotspec().rowspan.start, :])
            draw(ax=_styled(ax))
            # A title's height is given, or matplotlib measures every tick to find it.
            title = plain(title, 72 // columns, 4)
            pad = 24 if ax.child_axes else 4  # above a second axis
            ax.set_title(title, fontsize=FONT_SIZE, fontweight="bold", y=1, pad=pad)
    _drop_repeated_titles(all_axes)
    return _finished(figure, styles)


def facets(
    plot: Callable[..., Figure],
    table: pd.DataFrame,
    by: str = "group",
    *,
    columns: int = 3,
    height: float = 2.3,
    sharey: Literal["none", "row", "all"] = "none",
    width: float = PAGE_WIDTH,
    **options: Any,
) -> Figure:
    """Draw one panel for each value of a column.

    Parameters
    ----------
    plot : function
        One of the plots.
    table : DataFrame
        Its table, for all panels together.
    by : str
        The column that splits the table.
    columns : int
        The most panels in a row.
    height : float
        Of each row, in inches.
    sharey : {"none", "row", "all"}
        Which panels share their vertical axis.
    width : float
        Of the figure, in inches.
    **options
        They go to the plot.

    Examples
    --------
    >>> result = nb.replay("simulated", ["frozen", "kit", "sz"], end="2024-08-07")
    >>> figure = nb.plots.facets(nb.plots.coverage, result.summary, "group")
    """
    if "model_id" in table and options.get("styles") is None:
        options["styles"] = Styles(table["model_id"])
    styles = options.get("styles")
    panels = [
        (
            f"{title} {styles.mark(title)}" if styles and by == "model_id" else str(title),
            partial(plot, rows, **options),
        )
        for title, rows in table.groupby(by, sort=False, observed=True)
    ]
    columns = math.ceil(len(panels) / math.ceil(len(panels) / columns))
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    return compose(rows, styles=styles, height=height, sharey=sharey, width=width)


def rows_height(names: Sequence[str]) -> float:
    """The height in inches of a panel with one row per name."""
    lines = max((plain(name).count("\n") + 1 for name in names), default=1)
    return TITLE_AND_AXIS + 0.15 + max(len(names), 2) * (0.04 + lines * 0.12)


@contextmanager
def canvas(
    ax: Axes | None, styles: Styles | None = None, height: float = 3.0, width: float = 5.2
) -> Iterator[Axes]:
    """The given axes, or those of a new figure, which gets its legend at the end."""
    if ax is not None:
        yield ax
    else:
        figure = _figure(width, height)
        yield _styled(figure.add_subplot())
        _finished(figure, styles)


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def _figure(width: float, height: float) -> Figure:
    engine = ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.055, wspace=0, hspace=0)
    return ShownFigure((width, height), dpi=DPI, layout=engine, facecolor="white")


def _styled(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_linewidth(0.6)
    ax.tick_params(labelsize=SMALL_FONT_SIZE, width=0.6, length=2.5, pad=2)
    ax.grid(color="#E6E6E6", linewidth=0.5)
    ax.set_axisbelow(True)
    ax.margins(x=0.03)
    return ax


def _drop_repeated_titles(all_axes: Any) -> None:
    """An axis title that the panel below or to the left has too is left to that one."""
    for above, below in zip(all_axes[:-1].flat, all_axes[1:].flat, strict=True):
        if below.axes is not None and above.get_xlabel() == below.get_xlabel():
            above.set_xlabel("")
    for right, left in zip(all_axes[:, :0:-1].flat, all_axes[:, -2::-1].flat, strict=False):
        if right.get_ylabel() == left.get_ylabel():
            right.set_ylabel("")


def _legend_rows(labels: Sequence[str], width: float) -> int:
    """The fewest rows with which the legend fits."""
    inches = [0.52 + 0.062 * max(map(len, label.split("\n"))) for label in labels]
    for rows in range(1, len(labels)):
        columns = np.array_split(inches, math.ceil(len(labels) / rows))
        if sum(column.max() for column in columns) < width:
            return rows
    return len(labels)


def _finished(figure: Figure, styles: Styles | None) -> Figure:
    """Add the legend above and the footnotes below, and the height that they need."""
    width, height = figure.get_size_inches()
    titles = {"".join(ax.get_title().split()) for ax in figure.axes}
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            if "".join(label.split()) not in titles:
                entries.setdefault(label, handle)
    if entries:
        entries = dict(sorted(entries.items(), key=lambda entry: entry[1].get_gid() != MODEL))
        rows = _legend_rows(list(entries), width)
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside upper center",
            ncols=math.ceil(len(entries) / rows),
            fontsize=SMALL_FONT_SIZE,
            frameon=False,
            columnspacing=1.3,
            handlelength=2.4,
            handletextpad=0.5,
            labelspacing=0.35,
        )
        height += 0.1 + rows * LINE * max(label.count("\n") + 1 for label in entries)
    texts = [*entries, *(ax.get_title() for ax in figure.axes)]
    texts += [tick.label1.get_text() for ax in figure.axes for tick in ax.yaxis.majorTicks]
    footnotes = list(dict.fromkeys(text for ax in figure.axes for text in remarks(ax)))
    if styles:
        footnotes += styles.footnotes(" ".join(texts))
    if footnotes:
        text = "\n".join(plain(footnote, int(width * 17), 6) for footnote in footnotes)
        figure.supxlabel(text, x=0.01, ha="left", fontsize=SMALL_FONT_SIZE - 0.5, color="#444444")
        height += 0.1 + 0.11 * (text.count("\n") + 1)
    figure.set_size_inches(width, height)
    return figure
