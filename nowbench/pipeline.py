"""A whole run on one page. It has three stages: fit, score and summarise.

Each stage reads what the one before has stored. All of them write to a hidden folder, which takes
the place of the output folder only when it is complete.
"""

from collections.abc import Callable
from pathlib import Path

from nowbench._support.files import collect_inputs
from nowbench._support.notes import Note, collect
from nowbench._support.publishing import staged
from nowbench.analysis.newest import is_nowcast, nowcast_table
from nowbench.result import Result
from nowbench.runner.fits import Fits
from nowbench.runner.options import RunOptions
from nowbench.store.csv_files import write_csv
from nowbench.store.location import Location
from nowbench.store.record import RECORD, RECORDS, Stopwatch, bring_up_to_date, write_record
from nowbench.study.experiment import Experiment
from nowbench.study.fitting import fit
from nowbench.study.plan import plan
from nowbench.study.recording import describe_run, write_fit_tables
from nowbench.study.scoring import score, scorers_of
from nowbench.study.summarising import summarise

MAIN_FILES = (RECORD, "summary.csv", "nowcasts.parquet", "scores.parquet", "report.html")


def run_study(read_input: Callable[[], Experiment], options: RunOptions) -> Result:
    """Carry out the experiment that `read_input` returns. Its notes go into the record too."""
    out = Location.of(options.out)
    stopwatch = Stopwatch()
    # `notes` gathers all that the user is told, and `inputs` the files that must not be replaced.
    with collect() as notes, collect_inputs() as inputs:
        experiment = plan(read_input(), options.seed)
        scorers = scorers_of(experiment)
        stopwatch.lap("reading")
        # `folder` becomes the output folder. `scratch` holds what only the later stages need.
        with staged(out.path, RECORDS, MAIN_FILES, inputs) as (folder, scratch):
            fits = fit(experiment, options, scratch)
            result = start_result(folder, experiment, fits, notes, stopwatch)
            stopwatch.lap("fitting")

            scored = score(experiment, scorers, fits, result, scratch)
            stopwatch.lap("scoring")

            summarise(experiment, scored, result)
            _add_further_tables(result, experiment)
            stopwatch.lap("summarising")

            if options.has_report:
                result._add_report(experiment.report_sources, options)
            write_record(folder, result.run)
    return Result(out)._made_from(experiment.report_sources, inputs)


def start_result(
    folder: Path, experiment: Experiment, fits: Fits, notes: list[Note], stopwatch: Stopwatch
) -> Result:
    """Return the unfinished result in `folder`, with the record and the tables of its fits."""
    log = fits.log
    write_fit_tables(experiment, log, folder)
    return Result._unfinished(folder, describe_run(experiment, log, notes, stopwatch))


def _add_further_tables(result: Result, experiment: Experiment) -> None:
    """Write the table of a single nowcast, and the tables that an experiment makes itself."""
    if is_nowcast(result.run) and (result.folder / "nowcasts.parquet").exists():
        write_csv(nowcast_table(result), result.folder / "nowcast.csv")
    if experiment.tables:
        bring_up_to_date(result.folder, result.run)
        tables = list(experiment.tables(result, experiment.dataset))
        for name, caption, table in tables:
            write_csv(table, result.folder / "tables" / f"{name}.csv")
            result.run["captions"][name] = caption
