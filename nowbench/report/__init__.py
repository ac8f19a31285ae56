"""The report of a run: report.html and figures/."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from nowbench._support.notes import collect
from nowbench.analysis.excerpt import read_excerpt
from nowbench.plots.styles import Styles
from nowbench.report.charts import ChartDrawer, FigureCache, own_charts
from nowbench.report.data_charts import data_charts
from nowbench.report.explorer import explorer_data
from nowbench.report.opening import opening_chart
from nowbench.report.page import write_page
from nowbench.report.score_charts import score_charts
from nowbench.runner.options import RunOptions
from nowbench.store.record import Stopwatch
from nowbench.store.result import OutputFolder
from nowbench.study.experiment import ReportSources

MOST_EVALUATIONS = 6
FULL_SET = 10  # so many figures of an experiment's own would repeat most of the general ones


def add_report(result: OutputFolder, sources: ReportSources, options: RunOptions) -> None:
    """Give an unfinished result its report. Its record gains the report's notes and time."""
    with Report(result, sources, options) as report:
        report.start()
        report.finish(progress=options.progress)


class Report(ExitStack):
    """One report. Between `start` and `finish`, workers draw its figures and the caller is free."""

    def __init__(self, result: OutputFolder, sources: ReportSources, options: RunOptions) -> None:
        super().__init__()
        self._result, self._sources, self._styles = result, sources, Styles.of(result)
        cache = FigureCache(sources.figures, result.run["title"]) if options.cache else None
        self._drawer = self.enter_context(
            ChartDrawer(result.folder / "figures", options.jobs, cache)
        )
        self._thinned: list[str] = []  # sentences on what the page leaves out
        self._stopwatch = Stopwatch()

    def start(self) -> None:
        """Work out the numbers of all figures, and hand them to the workers."""
        result, sources, styles, thinned = self._result, self._sources, self._styles, self._thinned
        with self._recording():
            own = own_charts(sources.figures, result, sources.dataset) if sources.figures else []
            self._drawer.add([*opening_chart(result, styles), *own])

            is_brief = len(own) > FULL_SET
            evaluations = [e for e in result.run["evaluations"] if e["name"] not in sources.undrawn]
            drawn = evaluations[: 1 if is_brief else MOST_EVALUATIONS]
            if is_brief:
                thinned.append(
                    "The experiment has its own set of figures, so few general ones are drawn."
                )
            elif len(drawn) < len(evaluations):
                thinned.append(f"Only the first {len(drawn)} evaluations have figures.")
            for evaluation in drawn:
                within = styles.within(evaluation["name"])
                self._drawer.add(score_charts(result, evaluation, within, thinned, brief=is_brief))

            if result.run["data"]["name"] and sources.dataset is None:
                thinned.append(
                    "This report was made from a saved result, without its data. So the explorer "
                    "lacks the values as known on each date, and figures of the data are left out."
                )
            excerpt = read_excerpt(result, sources.dataset, sources.submissions, thinned)
            if not is_brief:
                self._drawer.add(data_charts(result, sources.dataset, excerpt, styles))
            self._explorer = explorer_data(excerpt, styles, thinned)

    def finish(self, *, progress: bool) -> None:
        """Wait for the figures, and write the page."""
        with self._recording():
            charts = self._drawer.finish(progress=progress)
        write_page(
            self._result,
            self._styles,
            charts,
            explorer=self._explorer,
            thinned=self._thinned,
            has_data=self._sources.dataset is not None,
        )
        self._stopwatch.lap("reporting")
        self._result.run["times"]["seconds"] |= self._stopwatch.times["seconds"]

    @contextmanager
    def _recording(self) -> Iterator[None]:
        """Add the notes that are made inside the block to the result's record."""
        with collect() as notes:
            yield
        recorded = self._result.run["notes"]
        recorded += [note for note in notes if note not in recorded]
