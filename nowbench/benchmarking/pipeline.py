"""A whole benchmark on one page: fetch, plan, fit, score, rank, report."""

import uuid
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import pandas as pd

from nowbench._support.errors import FetchError, InputError
from nowbench._support.files import collect_inputs
from nowbench._support.notes import Note, collect, note, set_aside, warn
from nowbench._support.progress import progress_bar
from nowbench._support.publishing import staged
from nowbench.benchmarking import leaderboards
from nowbench.benchmarking.contest import BASELINE, Contest, entrants
from nowbench.benchmarking.field import Field
from nowbench.benchmarking.folder import (
    BENCHMARK_FORMAT,
    BenchmarkRecord,
    DatasetRecord,
    EntrantRecord,
    dataset_folder,
)
from nowbench.benchmarking.result import BenchmarkResult
from nowbench.catalog.download import Repository, announce
from nowbench.catalog.manifests import Manifest, manifest_files
from nowbench.catalog.specs import Spec
from nowbench.core.dataset import Dataset
from nowbench.formats.data.loading import from_manifest
from nowbench.pipeline import start_result
from nowbench.result import Result
from nowbench.runner.fit_warnings import tell_of_fits
from nowbench.runner.options import RunOptions
from nowbench.runner.replaying import Replay, compute_in_turn
from nowbench.store.csv_files import write_csv
from nowbench.store.location import Location
from nowbench.store.record import (
    BENCHMARK_RECORD,
    RECORDS,
    Stopwatch,
    bring_up_to_date,
    write_record,
)
from nowbench.study.fitting import finish_fitting, start_fitting
from nowbench.study.recording import package_versions
from nowbench.study.scorer import Scorer
from nowbench.study.scoring import score, scorers_of
from nowbench.study.summarising import summarise

if TYPE_CHECKING:
    from nowbench.report import Report

FieldUse = Literal["stored", "rerun", "none"]
MAIN_FILES = (BENCHMARK_RECORD, "leaderboard.csv", "datasets.csv", "report.html")


def run_benchmark(
    named: Sequence[Spec], manifests: Sequence[Manifest], use: FieldUse, options: RunOptions
) -> BenchmarkResult:
    """Rank the `named` models on these data sets. `use` says how the built-in models enter."""
    out = Location.of(options.out)
    with collect() as notes, collect_inputs() as inputs:
        benchmark = _Benchmark(named, use, options, notes)
        with staged(out.path, RECORDS, MAIN_FILES, inputs) as (folder, scratch):
            studies = benchmark.plan(manifests, scratch)
            studies = benchmark.run(studies, folder, scratch)
            benchmark.rank(studies, folder)
    return BenchmarkResult(out)


@dataclass(frozen=True, eq=False)
class _Study:
    """The run on one data set. It keeps its own notes, since those of all would bury the rest."""

    contest: Contest
    scorers: list[Scorer]
    replay: Replay
    scratch: Path
    notes: list[Note]
    stopwatch: Stopwatch


class _Benchmark:
    """The steps of a benchmark.

    models: those that run on every data set, which are the baseline and the user's
    others: the built-in models that run only where they have no stored scores
    left_out: why a data set could not be used, by its name
    """

    def __init__(
        self, named: Sequence[Spec], use: FieldUse, options: RunOptions, notes: list[Note]
    ) -> None:
        self.use = use
        self.options = options
        self.notes = notes
        self.named_ids = [spec.id for spec in named]
        self.field = Field.installed()
        self.stopwatch = Stopwatch()
        self.models = entrants(named, self.field)
        self.others: list[str] = []
        if use != "none":
            ids = [spec.id for spec in self.models]
            self.others = [name for name in self.field.model_ids if name not in ids]
        self.left_out: dict[str, str] = {}

    def plan(self, manifests: Sequence[Manifest], scratch: Path) -> list[_Study]:
        """Fetch and read the data sets, and look their nowcasts up in the cache."""
        wants_teams = self.options.has_report  # they appear nowhere else
        sources = [source for manifest in manifests for source in manifest.sources]
        if wants_teams:
            sources += [source for manifest in manifests for source in manifest.team_sources]
        announce(sources)

        fetched = []
        for manifest in manifests:
            if reason := self._fetch(manifest.sources):
                self._leave_out(manifest.name, reason)
                continue
            has_teams = wants_teams
            if wants_teams and (reason := self._fetch(manifest.team_sources)):
                warn(f"The report on {manifest.name} lacks the teams' nowcasts. {reason}")
                has_teams = False
            fetched.append((manifest, has_teams))
        self._stop_if_none(fetched)

        studies = []
        with progress_bar("Reading data sets", len(fetched), show=self.options.progress) as advance:
            for manifest, has_teams in fetched:
                try:
                    with set_aside([]) as notes:
                        dataset = from_manifest(manifest)
                except InputError as error:
                    if len(manifests) == 1:
                        raise
                    self._leave_out(manifest.name, f"It cannot be read: {error}")
                else:
                    study = self._plan_one(manifest, dataset, notes, scratch, teams=has_teams)
                    studies.append(study)
                advance()
        self._stop_if_none(studies)
        self.stopwatch.lap("reading")
        return studies

    def run(self, studies: Sequence[_Study], folder: Path, scratch: Path) -> list[_Study]:
        """Give each data set its output folder, and return the studies that have got one.

        While this process scores one data set, the workers fit the next, or draw the figures of
        the one before.
        """
        options = self.options
        replays = [study.replay for study in studies]
        done: list[tuple[_Study, Result, Report | None]] = []
        with ExitStack() as stack:
            positions: Iterable[int]
            positions = stack.enter_context(closing(compute_in_turn(replays, options, scratch)))
            if options.has_report:
                # Make all fits first. Figures use the same workers, and a model may crash them.
                positions = list(positions)
            is_fitting = any(replay.pending for replay in replays)
            show = options.progress and not is_fitting
            with progress_bar("Scoring", len(studies), show=show) as advance:
                for position in positions:
                    study = studies[position]
                    if self._has_baseline(study):
                        result = self._score(study, folder)
                        done.append((study, result, self._start_report(study, result, stack)))
                    advance()
            show = options.progress and options.has_report
            with progress_bar("Reporting", len(done), show=show) as advance:
                for study, result, report in done:
                    if report is not None:
                        with set_aside(study.notes):
                            report.finish(progress=False)
                    write_record(result.folder, result.run)
                    advance()
        self._stop_if_none(done)
        self.stopwatch.lap("studies")
        return [study for study, _, _ in done]

    def rank(self, studies: Sequence[_Study], folder: Path) -> None:
        """Write the leaderboards, the benchmark's own report and its record."""
        contests = [study.contest for study in studies]
        results = {each: Result(folder / dataset_folder(each.manifest.name)) for each in contests}
        scores = pd.concat(contest.scores(result) for contest, result in results.items())
        run = self._record([contest.record(result) for contest, result in results.items()])
        if self.left_out:
            warn(run["partial"])
        for path, table in leaderboards.tables(scores, run).items():
            write_csv(table, folder / path)
        self.stopwatch.lap("ranking")
        if self.options.has_report:
            from nowbench.benchmarking.page import write_benchmark_report

            bring_up_to_date(folder, run, BENCHMARK_RECORD)
            experiments = {each.manifest.name: each.experiment for each in contests}
            result = BenchmarkResult._unfinished(folder, run)
            write_benchmark_report(result, experiments, self.options)
            self.stopwatch.lap("reporting")
        write_record(folder, run, BENCHMARK_RECORD)

    def _fetch(self, sources: Sequence[Repository]) -> str:
        """Fetch what is not there yet. Return why that failed, or nothing."""
        try:
            for source in sources:
                source.get(progress=self.options.progress)
        except FetchError as error:
            return str(error)
        return ""

    def _plan_one(
        self, manifest: Manifest, dataset: Dataset, notes: list[Note], scratch: Path, *, teams: bool
    ) -> _Study:
        """Return the study of one data set. `notes` are those from reading it, and grow."""
        scratch /= manifest.name
        scratch.mkdir()
        options = self.options
        stopwatch = Stopwatch()
        field = self.field if self.use == "stored" else None
        with set_aside(notes):
            contest = Contest.planned(
                manifest, dataset, self.models, self.others, field, teams=teams, seed=options.seed
            )
            notes_on_reading = list(notes)
            scorers = scorers_of(contest.experiment)
            stopwatch.lap("reading")
            replay = start_fitting(contest.experiment, options, scratch, self.named_ids)
        is_built_in = manifest.path in manifest_files().values()
        if not is_built_in:  # its author must see how it was read
            for entry in notes_on_reading:
                note(entry["text"], entry["kind"])
        unscored = [spec.id for spec in contest.experiment.specs if spec.id in self.others]
        if field and unscored:
            _tell_of_lacking_scores(contest, unscored, is_built_in=is_built_in)
        return _Study(contest, scorers, replay, scratch, notes, stopwatch)

    def _has_baseline(self, study: _Study) -> bool:
        """Return whether the baseline has run. Its nowcasts decide which tasks count.

        It may skip some dates: where all strata have stopped reporting, there is no task.
        """
        fits = [fit for fit in study.replay.fits.log if fit.model_id == BASELINE]
        problems = [fit for fit in fits if fit.status == "failed"]
        if all(fit.status == "skipped" for fit in fits):
            problems = fits
        if problems:
            first = problems[0]
            reason = f"The baseline {BASELINE} has no nowcast on {first.date}: {first.problem}"
            self._leave_out(study.contest.manifest.name, reason)
        return not problems

    def _score(self, study: _Study, folder: Path) -> Result:
        """Return the unfinished result of a study whose models have been fitted."""
        name, experiment = study.contest.manifest.name, study.contest.experiment
        folder /= dataset_folder(name)
        folder.mkdir(parents=True)
        study.stopwatch.resume()
        with set_aside(study.notes):
            fits = finish_fitting(experiment, study.replay)
            result = start_result(folder, experiment, fits, study.notes, study.stopwatch)
            scored = score(experiment, study.scorers, fits, result, study.scratch)
            study.stopwatch.lap("scoring")
            summarise(experiment, scored, result)
            study.stopwatch.lap("summarising")

        # Only what befell the user's own models is worth a warning for the whole benchmark.
        own_fits = [fit for fit in fits.log if fit.model_id in self.named_ids]
        with set_aside([]) as told:
            tell_of_fits(own_fits, len(experiment.dates), study.replay.archive, experiment.task)
        for entry in told:
            if entry["kind"] == "warning":
                warn(f"{name}: {entry['text']}")
        return result

    def _start_report(self, study: _Study, result: Result, stack: ExitStack) -> "Report | None":
        """Return a data set's report, whose figures are now being drawn, or None without one."""
        if not self.options.has_report:
            return None
        from nowbench.report import Report  # Matplotlib is slow to import

        sources = study.contest.experiment.report_sources
        report = stack.enter_context(Report(result, sources, self.options))
        with set_aside(study.notes):
            report.start()
        return report

    def _leave_out(self, name: str, reason: str) -> None:
        self.left_out[name] = reason
        warn(f"{name} is left out. {reason}")

    def _stop_if_none(self, remaining: Sequence[object]) -> None:
        """Raise an error if every data set has been left out."""
        if not remaining:
            name, reason = next(iter(self.left_out.items()))
            raise FetchError(f"No data set is left to rank the models on. {name}: {reason}")

    def _record(self, datasets: list[DatasetRecord]) -> BenchmarkRecord:
        """Return the content of benchmark.json."""
        return BenchmarkRecord(
            format_version=BENCHMARK_FORMAT,
            run_id=uuid.uuid4().hex,
            packages=package_versions(),
            seed=self.options.seed or 0,
            baseline=BASELINE,
            field=self.use,
            about_field=self.field.about,
            models=[
                EntrantRecord(id=i, named=i in self.named_ids, tuned_on=self.field.tuned_on.get(i))
                for i in (*(spec.id for spec in self.models), *self.others)
            ],
            datasets=datasets,
            left_out=self.left_out,
            partial=leaderboards.partial([each["name"] for each in datasets], self.left_out),
            times=self.stopwatch.times,
            warnings=[],
            notes=self.notes,
            files=[],
        )


def _tell_of_lacking_scores(contest: Contest, models: list[str], *, is_built_in: bool) -> None:
    """Say why these built-in models are run, though their stored scores were asked for."""
    name = contest.manifest.name
    text = f"The built-in models are run on {name}, which takes longer, since"
    if len(contest.stored):
        note(f"{name} has no stored scores of {', '.join(models)}, so they are made now.")
    elif is_built_in:
        warn(
            f"{text} its data differ from those of their stored scores. If you did not change its "
            "files, delete them and fetch them again."
        )
    else:
        note(f"{text} they have no stored scores on it. --field none leaves them out.")
