"""Carry out an experiment: fit, combine, score, summarise, report."""

import datetime as dt
import shutil
import tempfile
import time
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nowbench._support.notes import Note, collect, note
from nowbench.runner.fits import Fits
from nowbench.runner.nowcast_table import known_table, stratum_positions
from nowbench.runner.options import RunOptions
from nowbench.store.csv_files import write_csv
from nowbench.store.result import Result
from nowbench.store.writer import ParquetFile, staged
from nowbench.study import record, tuning
from nowbench.study.batches import Batches
from nowbench.study.evaluate import Evaluator
from nowbench.study.experiment import Experiment
from nowbench.study.plan import plan
from nowbench.study.summaries import make_tables


def run_study(build: Callable[[], Experiment], options: RunOptions) -> Result:
    """`build` reads the input; what it notes on the way goes into the report too."""
    out = Path(options.out) if options.out is not None else Path(tempfile.mkdtemp()) / "out"
    try:
        with collect() as notes:
            started = time.time()
            experiment = plan(build())
            with staged(out) as (folder, scratch):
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
    fits = None
    if dataset:
        fits = Fits(dataset.archive, experiment.task, seed, options, scratch)
        fits.prepare([spec for spec in experiment.specs if not spec.is_ensemble], experiment.dates)
    marks["fitting"] = time.time()

    batches = Batches(experiment, fits)
    _write_batches(folder, batches, evaluators)
    run = record.describe_run(experiment, batches, seed)
    run["fits_computed"] = len(fits.computed) if fits else 0
    _note_bad_fits(run)
    if batches.records:
        write_csv(pd.DataFrame(batches.records), folder / "tables" / "fits.csv")
    if dataset and not evaluators:
        write_csv(
            known_table(dataset.archive, experiment.dates[-1], experiment.task),
            folder / "tables" / "known.csv",
        )
    run |= _write_tables(folder, experiment, evaluators, seed, failed=bool(batches.failures))
    marks["scoring"] = time.time()

    def save() -> Result:
        seconds = np.diff([started, *marks.values()]).round(2).tolist()
        begun = dt.datetime.fromtimestamp(started, dt.UTC).isoformat(timespec="seconds")
        run["times"] = {"started": begun, "seconds": dict(zip(marks, seconds, strict=True))}
        record.write_record(folder, run, notes)
        return Result(folder)

    if experiment.tables:
        for name, caption, table in experiment.tables(save(), dataset):
            write_csv(table, folder / "tables" / f"{name}.csv")
            run["captions"][name] = caption
    report = options.out is not None if options.report is None else options.report
    if report and (folder / "nowcasts.parquet").exists():
        from nowbench.report import write_report

        write_report(save(), dataset, experiment.figures, options)
        marks["reporting"] = time.time()
    save()


def _write_batches(folder: Path, batches: Batches, evaluators: list[Evaluator]) -> None:
    dataset = batches.experiment.dataset
    with (
        ParquetFile(folder / "nowcasts.parquet") as nowcasts,
        ParquetFile(folder / "scores.parquet") as scores,
    ):
        for batch in batches:
            nowcasts.write_nowcasts(batch)
            stratum = np.full(len(batch), -1)
            if dataset:
                stratum = stratum_positions(batch.keys, dataset.archive)
            for evaluator in evaluators:
                for scored in evaluator.score(batch, stratum):
                    scores.write_frame(scored)


def _write_tables(
    folder: Path, experiment: Experiment, evaluators: list[Evaluator], seed: int, *, failed: bool
) -> dict[str, Any]:
    """Write summary.csv and tables/, and return what run.json says of them."""
    if failed:  # the failures explain an empty evaluation, and they must reach the user
        evaluators = [evaluator for evaluator in evaluators if evaluator.sums.tasks]
    step = record.data_step(experiment)
    made = [make_tables(evaluator, step, seed) for evaluator in evaluators]
    by_name, captions = defaultdict(list), {}
    for tables in made:
        for name, table in tables.others.items():
            by_name[name].append(table)
    if made:
        summary = pd.concat([tables.summary for tables in made], ignore_index=True)
        write_csv(summary, folder / "summary.csv")
        tuned = any(e.name == tuning.TUNING and e.known_by for e in experiment.evaluations)
        if tuned and len(chosen := tuning.choices(summary, experiment.specs)):
            by_name["choices"], captions["choices"] = [chosen], tuning.CAPTION
    for name, parts in by_name.items():
        write_csv(pd.concat(parts, ignore_index=True), folder / "tables" / f"{name}.csv")
    described = [
        record.describe_evaluation(evaluator, tables.overlap)
        for evaluator, tables in zip(evaluators, made, strict=True)
    ]
    return {"evaluations": described, "captions": captions}


def _note_bad_fits(run: dict[str, Any]) -> None:
    dates = len(run["nowcast_dates"])
    for model_id, count in Counter(fit["model_id"] for fit in run["unconverged"]).items():
        note(
            f"{model_id} did not converge on {count} of {dates} dates. Those nowcasts are kept and "
            "scored, and run.json lists them.",
            "warning",
        )
