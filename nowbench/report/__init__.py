"""The report of a run: report.html and figures/."""

from typing import Any

from nowbench.dataset import Dataset
from nowbench.plots.styles import Styles
from nowbench.report.page import write_page
from nowbench.result import Result


def write_report(
    result: Result, dataset: Dataset | None, figures: Any, *, jobs: int | None, progress: bool
) -> None:
    write_page(result, Styles.of(result), figures=[], explorer=None, nowcasts=None, thinned=[])
