"""A whole run on one page: plan, fit, score, store, report."""

import datetime as dt
import shutil
import tempfile
import time
import weakref
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from nowbench._support.files import collect_inputs
from nowbench._support.notes import Note, collect
from nowbench._support.publishing import staged
from nowbench.catalog.user_code import beside, file_of
from nowbench.runner.fits import Fits
from nowbench.runner.nowcast_table import known_table
from nowbench.runner.options import RunOptions
from nowbench.store.csv_files import write_csv
from nowbench.store.record import RECORD, write_record
from nowbench.store.result import Result
from nowbench.store.writer import ParquetFile
from nowbench.study import recording
from nowbench.study.batches import batches
from nowbench.study.evaluate import Evaluator
from nowbench.study.experiment import Experiment
from nowbench.study.plan import plan
from nowbench.study.summaries import summarise
from nowbench_scoring.table import Nowcasts

MAIN_FILES = (RECORD, "summary.csv", "nowcasts.parquet", "scores.parquet", "report.html")


def run_study(build: Callable[[], Experiment], options: RunOptions) -> Result:
    """`build` reads the input; what it notes on the way goes into the report too."""
    out = Path(options.out) if options.out is not None else Path(tempfile.mkdtemp()) / "out"
    try:
        with collect() as notes, collect_inputs() as inputs:
            started = time.time()
            experiment = plan(build())
            with staged(out, RECORD, MAIN_FILES, inputs) as (folder, scratch):
                _fill(folder, scratch, experiment, options, notes, started)
    except BaseException:
        if options.out is None:
            shutil.rmtree(out.parent, ignore_errors=True)
        raise
    result = Result(out.expanduser())
    if options.out is None:
        weakref.finalize(result, shutil.rmtree, out.parent, ignore_errors=True)
    return result


def _fill(
    folder: Path,
    scratch: Path,
    experiment: Experiment,
    options: RunOptions,
    notes: list[Note],
    started: float,
) -> None:
    dataset, seed = experiment.dataset, experiment.seed if options.seed is None else options.seed
    evaluators = [Evaluator(experiment, evaluation) for evaluation in experiment.evaluations]
    marks = {"reading": time.time()}

    fits = Fits(dataset.archive, experiment.task, seed, options, scratch) if dataset else None
    if fits:
        fits.prepare([spec for spec in experiment.specs if not spec.is_ensemble], experiment.dates)
        if experiment.submissions is None:
            fits.refuse_if_all_skipped()
    marks["fitting"] = time.time()

    _score(folder, batches(experiment, fits), evaluators)
    run = recording.describe_run(experiment, fits, seed)
    if fits:
        fits.tell(len(experiment.dates))
        if fits.records:
            write_csv(pd.DataFrame(fits.records), folder / "tables" / "fits.csv")
        if not evaluators:
            known = known_table(fits.archive, experiment.dates[-1], experiment.task)
            write_csv(known, folder / "tables" / "known.csv")
        if fits.failures:  # they explain an empty evaluation, and they must reach the user
            evaluators = [evaluator for evaluator in evaluators if evaluator.sums.tasks]
    summaries = summarise(experiment, evaluators, seed)
    for name, table in summaries.tables.items():
        write_csv(table, folder / (f"{name}.csv" if name == "summary" else f"tables/{name}.csv"))
    run["evaluations"] = list(map(recording.describe_evaluation, evaluators, summaries.overlaps))
    run["captions"] = summaries.captions
    marks["scoring"] = time.time()

    def save() -> Result:
        seconds = np.diff([started, *marks.values()]).round(2).tolist()
        begun = dt.datetime.fromtimestamp(started, dt.UTC).isoformat(timespec="seconds")
        run["times"] = {"started": begun, "seconds": dict(zip(marks, seconds, strict=True))}
        write_record(folder, run, notes)
        return Result(folder)

    if experiment.tables:
        with beside(file_of(experiment.tables)):
            made = list(experiment.tables(save(), dataset))
        for name, caption, table in made:
            write_csv(table, folder / "tables" / f"{name}.csv")
            run["captions"][name] = caption
    report = options.out is not None if options.report is None else options.report
    if report and (folder / "nowcasts.parquet").exists():
        from nowbench.report import write_report

        with beside(file_of(experiment.figures)):
            write_report(save(), dataset, experiment.figures, options)
        marks["reporting"] = time.time()
    save()


def _score(folder: Path, tables: Iterable[Nowcasts], evaluators: list[Evaluator]) -> None:
    with (
        ParquetFile(folder / "nowcasts.parquet") as nowcasts,
        ParquetFile(folder / "scores.parquet") as scores,
    ):
        for batch in tables:
            nowcasts.write_nowcasts(batch)
            for evaluator in evaluators:
                for scored in evaluator.score(batch):
                    scores.write_frame(scored)
