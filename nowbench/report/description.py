"""A description as a folder with a page, tables and figures."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nowbench import plots
from nowbench._support.notes import note, warn
from nowbench._support.publishing import staged
from nowbench.analysis.description import Description, answer
from nowbench.core.step import Step
from nowbench.plots.axes import boxes, guide, share_axis, whole_axis
from nowbench.plots.files import save
from nowbench.plots.hover import tell
from nowbench.plots.layout import figure_of, rows_height
from nowbench.plots.styles import PALETTE
from nowbench.report.charts import Chart
from nowbench.report.html import pictures, render
from nowbench.store.csv_files import write_csv

DESCRIPTION_FORMAT = 1
RECORD = "description.json"
MOST_STRATA = 40
CAPTIONS = {
    "delays": "Delays. The share of the reports that came with each delay, and up to it.",
    "completeness-by-date": (
        "Completeness over time. The share of each date's value that was known after each delay. "
        "A change here means that reporting became faster or slower."
    ),
    "completeness-by-stratum": "Completeness by stratum. The slowest come first.",
    "completeness-by-weekday": (
        "Completeness by weekday. The weekday is that of the reference date."
    ),
}


def write(description: Description, out: Path, inputs: set[Path]) -> None:
    with staged(out, [RECORD], inputs=inputs) as (folder, _):
        _fill(description, folder)
    note(f"Open {out / 'report.html'}")


def _fill(description: Description, folder: Path) -> None:
    charts = {}
    for name, draw, numbers in _figures(description):
        if problem := save(draw, numbers, folder, name):
            warn(problem)
        charts[name] = Chart(name, CAPTIONS[name], draw, numbers)
    render(
        "description.html",
        folder,
        name=description.dataset.name,
        answer=answer(description),
        warnings=description.warnings,
        figures=pictures(folder, charts, within=""),
        sections=[
            (own[0], "\n".join(own[1:]))
            for own in (s.split("\n") for s in str(description).split("\n\n"))
        ],
    )
    write_csv(description.corrections, folder / "corrections.csv")
    write_csv(description.missing_versions, folder / "missing-versions.csv")
    (folder / "description.txt").write_text(f"{description}\n", "utf-8")
    names = [RECORD, *sorted(path.name for path in folder.iterdir())]
    record = {
        "format_version": DESCRIPTION_FORMAT,
        "data": description.dataset.name,
        "about": description.dataset.about,
        "step": description.dataset.archive.step,
        "max_delay": description.max_delay,
        "settled": description.settled,
        "warnings": description.warnings,
        "files": names,
    }
    (folder / RECORD).write_text(json.dumps(record, indent=1, default=str) + "\n", "utf-8")


def _figures(description: Description) -> Iterator[tuple[str, Callable[[], Figure], pd.DataFrame]]:
    if description.max_delay is None:
        return
    delays = partial(
        _delays, description.delays, description.max_delay, description.dataset.archive.step
    )
    panels = [
        ("Delay distribution", partial(delays, "share")),
        ("Cumulative", partial(delays, "cumulative")),
    ]
    yield "delays", partial(plots.compose, [panels], height=2.5), description.delays
    tables = {
        "date": description.by_date,
        "stratum": description.by_stratum,
        "weekday": description.by_weekday,
    }
    for by, table in tables.items():
        if table.empty:
            continue
        title, shown, height = f"Completeness by {by}", table, 2.6
        if by == "stratum":
            slowest = table.groupby(by)["share"].mean().nsmallest(MOST_STRATA).index
            shown = table.set_index(by).loc[slowest].reset_index()
            if len(slowest) < table[by].nunique():
                title += f": the {len(slowest)} slowest of {table[by].nunique():,}"
        if by != "date":
            height = rows_height(list(shown[by].unique()))
        panel = (title, partial(plots.completeness, shown))
        yield f"completeness-by-{by}", partial(plots.compose, [[panel]], height=height), table


def _delays(table: pd.DataFrame, max_delay: int, step: Step, column: str, *, ax: Axes) -> Figure:
    table = table[table["delay"] <= 1.25 * max_delay + 1]
    delay = table["delay"].to_numpy()
    half = 0.4 if len(delay) < 40 else 0.5
    boxes(ax, delay - half, delay + half, 0, table[column].to_numpy(), PALETTE[0])
    told = zip(delay, table[column], strict=True)
    tell(ax, delay, table[column].to_numpy(), [f"{step.text(d)}: {share:.1%}" for d, share in told])
    guide(ax, "x", max_delay, f"suggested maximum: {step.text(max_delay)}")
    whole_axis(ax, f"delay in {step.noun}s")
    share_axis(ax, "y", "share of latest total", whole=column == "cumulative")
    return figure_of(ax)
