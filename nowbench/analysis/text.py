"""Sentences and tables, set as plain text for a terminal or as HTML for a notebook."""

import html
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd


class PrintedTable(NamedTuple):
    """Cells are ready to print. The first `text_columns` are set to the left."""

    cells: pd.DataFrame
    text_columns: int
    title: str = ""


class Alert(NamedTuple):
    text: str


Block = str | PrintedTable | Alert


def number(value: float) -> str:
    """With three significant digits, or whole."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def decimals(values: pd.Series, kind: str | None) -> int:
    """None for counts. Otherwise enough to show three digits of a small one among the values."""
    known = values.dropna().to_numpy()
    sizes = np.abs(known[known != 0])
    if not sizes.size or (kind == "count" and not (known % 1).any()):
        return 0
    return int(np.clip(2 - np.floor(np.log10(np.quantile(sizes, 0.1))), 1, 15))


def as_text(blocks: Iterable[Block]) -> str:
    """Return the blocks as paragraphs for a terminal."""
    paragraphs = []
    for block in blocks:
        if isinstance(block, PrintedTable):
            paragraphs.append(_lines(block))
        elif isinstance(block, Alert):
            paragraphs.append(block.text)
        else:
            paragraphs.append(block)
    return "\n\n".join(paragraphs)


def _lines(table: PrintedTable) -> str:
    columns = []
    for index, (name, column) in enumerate(table.cells.items()):
        cells = [str(name), *map(str, column)]
        justify = str.ljust if index < table.text_columns else str.rjust
        width = max(map(len, cells))
        columns.append([justify(cell, width) for cell in cells])
    rows = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    return "\n".join(filter(None, [table.title, *rows]))


def as_html(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, PrintedTable):
            parts.append(f"<p><b>{html.escape(block.title)}</b></p>")
            parts.append(block.cells.to_html(index=False, border=0))
        elif isinstance(block, Alert):
            style = "white-space:pre-wrap;border-left:4px solid #e69f00;padding-left:8px"
            parts.append(f'<pre style="{style}">{html.escape(block.text)}</pre>')
        else:
            parts.append(f"<p>{html.escape(block)}</p>")
    return "\n".join(parts)
