"""The report of a run: report.html and figures/."""

from collections.abc import Callable, Iterable
from typing import Any

from nowbench.dataset import Dataset
from nowbench.notes import collect
from nowbench.plots.styles import Styles
from nowbench.report.charts import drawing, own_charts
from nowbench.report.data_charts import data_charts
from nowbench.report.excerpt import read_excerpt
from nowbench.report.explorer import explorer_data
from nowbench.report.page import write_page
from nowbench.report.score_charts import score_charts
from nowbench.result import Result

MOST_EVALUATIONS = 6


def write_report(
    result: Result,
    dataset: Dataset | None,
    figures: Callable[[Result, Dataset | None], Iterable[Any]] | None,
    *,
    jobs: int | None,
    progress: bool,
) -> None:
    """`figures` is the experiment's own hook; docs/report.md says what it yields."""
    styles, evaluations = Styles.of(result), result.run["evaluations"]
    thinned: list[str] = []
    charts = own_charts(figures, result, dataset) if figures else []
    drawn = evaluations[: 1 if charts else MOST_EVALUATIONS]
    if len(drawn) < len(evaluations):
        names = ", ".join(each["name"] for each in drawn)
        thinned.append(f"The general figures of scores are drawn for these evaluations: {names}.")
    for evaluation in drawn:
        charts += score_charts(result, evaluation, styles.within(evaluation["name"]), thinned)
    excerpt = read_excerpt(result, dataset, thinned)
    charts += data_charts(result, dataset, excerpt, styles)
    folder = result.folder / "figures"
    with collect() as notes, drawing(charts, folder, jobs=jobs, progress=progress) as saved:
        explorer = explorer_data(excerpt, styles, thinned)
    nowcasts = None if evaluations else excerpt.table()
    write_page(
        result,
        styles,
        saved,
        explorer=explorer,
        nowcasts=nowcasts,
        thinned=thinned,
        own_notes=notes,
    )
