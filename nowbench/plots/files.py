"""A figure on disk: PNG, PDF, and its numbers as CSV."""

import hashlib
import json
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from nowbench.plots.hover import points
from nowbench.plots.layout import DPI
from nowbench.store.csv_files import write_csv

HOVER = "Values"  # the entry of a PNG file that holds the values for the pointer
NO_GLYPH = "The figures' font lacks some characters of the names, and shows boxes for them."


def file_name(text: str) -> str:
    """Lower-case letters, digits, - and _. Other text gets a hash, so that names stay apart.

    A name may end in a number such as -A03, as the figures of an appendix have.
    """
    safe = re.sub(r"[^a-z0-9_-]+", "-", text.lower()).strip("-")[:60]
    return (
        text
        if text and safe == re.sub(r"-[A-Z]\d+$", lambda end: end[0].lower(), text)
        else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:6]}".lstrip("-")
    )


def save(
    draw: Figure | Callable[[], Figure], numbers: pd.DataFrame, folder: Path, name: str
) -> str:
    """Write the three files. Returns what the user should be warned of, if anything."""
    write_csv(numbers, folder / f"{name}.csv")
    with matplotlib.style.context("default"), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        figure = draw if isinstance(draw, Figure) else draw()
        if engine := figure.get_layout_engine():  # once, rather than anew for each file
            engine.execute(figure)
            figure.set_layout_engine(None)
        hover = json.dumps(points(figure), separators=(",", ":"))
        figure.savefig(folder / f"{name}.png", dpi=DPI, metadata={HOVER: hover})
        figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
    others = [each for each in caught if "Glyph" not in str(each.message)]
    for each in others:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return "" if len(others) == len(caught) else NO_GLYPH
