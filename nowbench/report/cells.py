"""Frames as the sortable tables of the page."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from nowbench.plots.styles import Styles

MAX_ROWS = 1000


class Cell(NamedTuple):
    """`number` is what a numeric column sorts by; `model` is set where the text is a model's id."""

    text: str
    number: float | None = None
    model: str | None = None


@dataclass(frozen=True)
class Table:
    """`columns` tells for each heading whether it holds numbers. `total` counts unshown rows too."""

    columns: list[tuple[str, bool]]
    rows: list[tuple[Cell, ...]]
    total: int
    footnotes: list[str]


def table(frame: pd.DataFrame, styles: Styles, headings: Mapping[str, str] | None = None) -> Table:
    shown = frame.head(MAX_ROWS)
    columns = [_cells(shown[name], styles) for name in shown]
    titles = [
        ((headings or {}).get(name, str(name)), shown[name].dtype.kind in "iuf") for name in shown
    ]
    models = {cell.model for column in columns for cell in column if cell.model}
    return Table(titles, list(zip(*columns, strict=True)), len(frame), styles.footnotes(models))


def _cells(column: pd.Series, styles: Styles) -> list[Cell]:
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float, na_value=np.nan)
        pattern = _pattern(values[np.isfinite(values)])
        return [Cell("") if np.isnan(v) else Cell(format(v, pattern), float(v)) for v in values]
    if column.dtype.kind == "M":
        column = column.dt.strftime("%Y-%m-%d")
    texts = ["" if pd.isna(value) else str(value) for value in column]
    is_id = column.name == "model_id"
    return [Cell(text, model=text if is_id or text in styles.labels else None) for text in texts]


def _pattern(values: np.ndarray) -> str:
    """The same decimals down a column: enough for three digits of its typical number."""
    if (values == values.round()).all() and (np.abs(values) < 1e15).all():
        return ",.0f"
    typical = np.median(np.abs(values[values != 0]))
    if not 1e-4 < typical < 1e12:
        return ".3g"
    return f",.{max(2 - int(np.floor(np.log10(typical))), 2 if typical < 100 else 1)}f"
