"""The report of a run: report.html and figures/."""

from nowbench._support.notes import collect
from nowbench.analysis.excerpt import read_excerpt
from nowbench.catalog.user_code import beside, file_of
from nowbench.plots.styles import Styles
from nowbench.report.charts import ChartDrawer, FigureCache, own_charts
from nowbench.report.data_charts import data_charts
from nowbench.report.explorer import explorer_data
from nowbench.report.opening import opening_chart
from nowbench.report.page import write_page
from nowbench.report.score_charts import score_charts
from nowbench.runner.options import RunOptions
from nowbench.store.record import Stopwatch, read_record, write_record
from nowbench.store.result import OutputFolder
from nowbench.study.experiment import Experiment

MOST_EVALUATIONS = 6
FULL_SET = 10  # so many figures of an experiment's own would repeat most of the general ones


def add_report(result: OutputFolder, experiment: Experiment, options: RunOptions) -> None:
    """Give a finished result its report, and bring its record up to date."""
    folder, times = result.folder, Stopwatch()
    with collect() as notes, beside(file_of(experiment.figures)):
        _write_report(result, experiment, options)
    times.lap("reporting")
    run = read_record(folder)
    run["times"]["seconds"] |= times.seconds
    write_record(folder, run, run["notes"] + [new for new in notes if new not in run["notes"]])


def _write_report(result: OutputFolder, experiment: Experiment, options: RunOptions) -> None:
    dataset, figures = experiment.dataset, experiment.figures
    undrawn = [each.name for each in experiment.evaluations if not each.has_figures]
    evaluations = [each for each in result.run["evaluations"] if each["name"] not in undrawn]
    styles = Styles.of(result)
    thinned: list[str] = []
    charts = own_charts(figures, result, dataset) if figures else []
    brief = len(charts) > FULL_SET
    drawn = evaluations[: 1 if brief else MOST_EVALUATIONS]
    if brief:
        thinned.append("The experiment has its own set of figures, so few general ones are drawn.")
    elif len(drawn) < len(evaluations):
        thinned.append(f"Only the first {len(drawn)} evaluations have figures.")
    cache = FigureCache(figures, result.run["title"]) if options.cache else None
    with collect() as notes, ChartDrawer(result.folder / "figures", options.jobs, cache) as drawer:
        drawer.add([*opening_chart(result, styles), *charts])
        for evaluation in drawn:
            own = styles.within(evaluation["name"])
            drawer.add(score_charts(result, evaluation, own, thinned, brief=brief))
        excerpt = read_excerpt(result, dataset, experiment.submissions, thinned)
        drawer.add([] if brief else data_charts(result, dataset, excerpt, styles))
        explorer = explorer_data(excerpt, styles, thinned)
        saved = drawer.finish(progress=options.progress)
    write_page(
        result,
        styles,
        saved,
        explorer=explorer,
        thinned=thinned,
        own_notes=notes,
    )
