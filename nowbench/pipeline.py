"""A whole run on one page: plan, fit, score, store, report."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from nowbench._support.files import collect_inputs
from nowbench._support.notes import Note, collect
from nowbench._support.publishing import staged
from nowbench.analysis.newest import is_nowcast, nowcast_table
from nowbench.catalog.user_code import beside, file_of
from nowbench.result import Result
from nowbench.runner.fits import Fits, compute
from nowbench.runner.nowcast_table import history_table, known_table
from nowbench.runner.options import RunOptions
from nowbench.store.csv_files import write_csv
from nowbench.store.record import RECORD, RECORDS, RunRecord, Stopwatch, write_record
from nowbench.store.writer import ParquetFile
from nowbench.study import recording
from nowbench.study.batches import batches
from nowbench.study.entrants import with_entrants
from nowbench.study.evaluate import Evaluator
from nowbench.study.experiment import Experiment
from nowbench.study.plan import plan
from nowbench.study.summaries import summarise
from nowbench_scoring.table import Nowcasts

MAIN_FILES = (RECORD, "summary.csv", "nowcasts.parquet", "scores.parquet", "report.html")


def run_study(build: Callable[[], Experiment], options: RunOptions) -> Result:
    """`build` reads the input; what it notes on the way goes into the report too."""
    with output(options) as (out, keep_while), collect() as notes, collect_inputs() as inputs:
        times = Stopwatch()
        experiment = plan(build())
        with staged(out, RECORDS, MAIN_FILES, inputs) as (folder, scratch):
            study = Study(experiment, options, scratch, notes, times)
            if study.fits:
                compute([study.fits])
                if experiment.submissions is None:
                    study.fits.refuse_if_all_skipped()
            times.lap("fitting")
            study.write(folder)
            if options.has_report and has_nowcasts(folder):
                from nowbench.report import add_report

                add_report(Result(folder), experiment, options)
        return keep_while(Result(out)._made_from(experiment, inputs))


@contextmanager
def output(options: RunOptions) -> Iterator[tuple[Path, Callable[[Any], Any]]]:
    """The output folder, and a function that ties it to the result and returns that.

    Without `out`, the folder is temporary and lasts as long as the result does.
    """
    if options.out is not None:
        yield Path(options.out).expanduser(), lambda result: result
        return
    parent = Path(tempfile.mkdtemp())

    def keep_while(result: Any) -> Any:
        weakref.finalize(result, shutil.rmtree, parent, ignore_errors=True)
        return result

    try:
        yield parent / "out", keep_while
    except BaseException:
        shutil.rmtree(parent, ignore_errors=True)
        raise


def has_nowcasts(folder: Path) -> bool:
    return (folder / "nowcasts.parquet").exists()


class Study:
    """A planned experiment. Once its `fits` have been computed, it can be written."""

    def __init__(
        self,
        experiment: Experiment,
        options: RunOptions,
        scratch: Path,
        notes: list[Note],
        times: Stopwatch,
    ) -> None:
        self.experiment, self.options, self.notes, self.times = experiment, options, notes, times
        self.seed = experiment.seed if options.seed is None else options.seed
        self.evaluators = [Evaluator(experiment, each) for each in experiment.evaluations]
        times.lap("reading")
        self.fits = None
        if dataset := experiment.dataset:
            self.fits = Fits(dataset.archive, experiment.task, self.seed, options, scratch)
            self.fits.prepare([s for s in experiment.specs if not s.is_ensemble], experiment.dates)

    def write(self, folder: Path) -> None:
        """Everything but the report."""
        experiment, run = self.experiment, self._scored(folder)
        self.times.lap("scoring")

        def save() -> Result:
            run["times"] = self.times.record()
            write_record(folder, run, self.notes)
            return Result(folder)

        if is_nowcast(run) and has_nowcasts(folder):
            write_csv(nowcast_table(save()), folder / "nowcast.csv")
        if experiment.tables:
            with beside(file_of(experiment.tables)):
                made = list(experiment.tables(save(), experiment.dataset))
            for name, caption, table in made:
                write_csv(table, folder / "tables" / f"{name}.csv")
                run["captions"][name] = caption
        save()

    def _scored(self, folder: Path) -> RunRecord:
        experiment, fits = self.experiment, self.fits
        tables = partial(batches, experiment, fits)
        evaluators = [with_entrants(evaluator, tables) for evaluator in self.evaluators]
        _score(folder, tables(), evaluators)
        run = recording.describe_run(experiment, fits, self.seed)
        if fits:
            fits.tell(len(experiment.dates))
            if fits.records:
                write_csv(pd.DataFrame(fits.records), folder / "tables" / "fits.csv")
            if not evaluators:
                for name, make in (("known", known_table), ("history", history_table)):
                    values = make(fits.archive, experiment.dates[-1], experiment.task)
                    write_csv(values, folder / "tables" / f"{name}.csv")
            if fits.failures:  # they explain an empty evaluation, and they must reach the user
                evaluators = [evaluator for evaluator in evaluators if evaluator.sums.tasks]
        summaries = summarise(experiment, evaluators)
        for name, table in summaries.tables.items():
            write_csv(table, folder / f"{'tables/' * (name != 'summary')}{name}.csv")
        run["evaluations"] = [*map(recording.describe_evaluation, evaluators, summaries.overlaps)]
        run["captions"] = summaries.captions
        return run


def _score(folder: Path, tables: Iterable[Nowcasts], evaluators: list[Evaluator]) -> None:
    further = list(dict.fromkeys(name for own in evaluators for name in own.evaluation.scores))
    with (
        ParquetFile(folder / "nowcasts.parquet") as nowcasts,
        ParquetFile(folder / "scores.parquet") as scores,
    ):
        for batch in tables:
            nowcasts.write_nowcasts(batch)
            for evaluator in evaluators:
                for scored in evaluator.score(batch):
                    usual = [name for name in scored if name not in further]
                    scores.write_frame(scored.reindex(columns=[*usual, *further]))
