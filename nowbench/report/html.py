"""What every page is made of: a template, tables and pictures."""

import base64
import io
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from PIL import Image

from nowbench.plots.files import HOVER
from nowbench.plots.styles import Styles
from nowbench.report.charts import Chart

PICTURE_BYTES = 10_500_000
MAX_ROWS = 1000
PATTERNS = {
    **dict.fromkeys(["coverage_50", "coverage_95", "missing"], ".1%"),
    **dict.fromkeys(["relative_wis", "relative_wis_lower", "relative_wis_upper"], ".3f"),
    **dict.fromkeys(["pairwise_relative_wis", "ratio", "lower", "upper"], ".3f"),
    **dict.fromkeys(["p_value"], ".3f"),
    "win_rate": ".0%",
    "bias": ".2f",
}


def render(template: str, folder: Path, **content: Any) -> None:
    """Write the folder's report.html."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(template).render(**content)
    (folder / "report.html").write_text(page, "utf-8")


def pictures(
    folder: Path, charts: Mapping[str, Chart], within: str = "figures/"
) -> list[dict[str, Any]]:
    """Pictures go into the page while there is room, and are linked after that."""
    figures, room = [], PICTURE_BYTES
    for name, chart in charts.items():
        picture = (folder / f"{within}{name}.png").read_bytes()
        room -= len(picture)
        title, _, caption = chart.caption.partition(". ")
        png = base64.b64encode(picture).decode() if room >= 0 else None
        with Image.open(io.BytesIO(picture)) as image:
            values = json.loads(image.info.get(HOVER, "[]"))
        shown = {"name": name, "title": title, "caption": caption, "png": png, "values": values}
        figures.append(shown | {"own": chart.own, "folder": within})
    return figures


class Cell(NamedTuple):
    """`number` is what a numeric column sorts by. The rest is set for a model's id."""

    text: str
    number: float | None = None
    colour: str = ""
    mark: str = ""
    label: str = ""


@dataclass(frozen=True)
class PageTable:
    """`columns` tells for each heading whether it holds numbers, and whether a phone hides it.
    `total` counts all rows."""

    columns: list[tuple[str, bool, bool]]
    rows: list[tuple[Cell, ...]]
    total: int
    footnotes: list[str]


def table(
    frame: pd.DataFrame,
    styles: Styles,
    headings: Mapping[str, str] | None = None,
    most: int = MAX_ROWS,
    essential: Collection[str] | None = None,
) -> PageTable:
    """A narrow screen shows only the `essential` columns, if they are named."""
    shown = frame.head(most)
    evaluations = shown["evaluation"] if "evaluation" in shown else [None] * len(shown)
    within = {name: styles.within(name) for name in set(evaluations)}
    columns = [_cells(shown[name], [within[each] for each in evaluations]) for name in shown]
    titles = [
        (
            (headings or {}).get(name, str(name)),
            shown[name].dtype.kind in "iuf",
            essential is not None and name not in essential,
        )
        for name in shown.columns
    ]
    marks = " ".join({cell.mark for column in columns for cell in column})
    return PageTable(titles, list(zip(*columns, strict=True)), len(frame), styles.footnotes(marks))


def _cells(column: pd.Series, styles: Sequence[Styles]) -> list[Cell]:
    if column.dtype.kind in "iuf":
        values = column.to_numpy(float, na_value=np.nan)
        pattern = PATTERNS.get(str(column.name)) or _pattern(values[np.isfinite(values)])
        return [Cell("") if np.isnan(v) else Cell(_text(v, pattern), float(v)) for v in values]
    if column.dtype.kind == "M":
        column = column.dt.strftime("%Y-%m-%d")
    texts = ["" if pd.isna(value) else str(value) for value in column]
    if column.name not in ("model_id", "other"):
        return [Cell(text) for text in texts]
    return [
        Cell(text, None, own.colour(text), own.mark(text), own.label(text))
        for text, own in zip(texts, styles, strict=True)
    ]


def _text(value: float, pattern: str) -> str:
    """A number that its column's decimals would show as 0 keeps two digits."""
    text = format(value, pattern)
    hidden = pattern.endswith("f") and value != 0 and not text.strip("-0.")
    return (f"{value:.2g}" if hidden else text).replace("-", "\N{MINUS SIGN}")


def _pattern(values: np.ndarray) -> str:
    """The same decimals down a column: enough for three digits of its typical number."""
    if (values == values.round()).all() and (np.abs(values) < 1e15).all():
        return ",.0f"
    typical = np.median(np.abs(values[values != 0]))
    if not 1e-4 < typical < 1e12:
        return ".3g"
    return f",.{max(2 - int(np.floor(np.log10(typical))), 2 if typical < 100 else 1)}f"
