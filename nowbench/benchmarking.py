"""A whole benchmark on one page: fetch, plan, fit, score, rank, report."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Literal

import pandas as pd

from nowbench._support.errors import FetchError
from nowbench._support.files import collect_inputs
from nowbench._support.notes import Note, collect, note, set_aside, warn
from nowbench._support.progress import progress_bar
from nowbench._support.publishing import staged
from nowbench.catalog.download import Repository, announce
from nowbench.catalog.manifests import Manifest, manifest_files
from nowbench.catalog.specs import Spec
from nowbench.pipeline import Study, output
from nowbench.result import BenchmarkResult, Result
from nowbench.runner.fits import computing
from nowbench.runner.options import RunOptions
from nowbench.store.benchmark import (
    BENCHMARK_FORMAT,
    BenchmarkRecord,
    DatasetRecord,
    dataset_folder,
)
from nowbench.store.csv_files import write_csv
from nowbench.store.record import BENCHMARK_RECORD, RECORDS, Stopwatch, write_record
from nowbench.study import leaderboards
from nowbench.study.benchmark import BASELINE, Round, entrants
from nowbench.study.field import Field
from nowbench.study.recording import package_versions

FieldUse = Literal["stored", "rerun", "none"]
MAIN_FILES = (BENCHMARK_RECORD, "leaderboard.csv", "datasets.csv", "report.html")


def run_benchmark(
    named: Sequence[Spec], manifests: Sequence[Manifest], use: FieldUse, options: RunOptions
) -> BenchmarkResult:
    with output(options) as (out, keep_while), collect() as notes, collect_inputs() as inputs:
        benchmark = _Benchmark(named, use, options, notes)
        with staged(out, RECORDS, MAIN_FILES, inputs) as (folder, scratch):
            benchmark.plan(manifests, scratch)
            benchmark.rank(benchmark.run(folder), folder)
        return keep_while(BenchmarkResult(out))


class _Benchmark:
    """Each data set keeps its notes for its own report. Those of all would bury what matters."""

    def __init__(
        self, named: Sequence[Spec], use: FieldUse, options: RunOptions, notes: list[Note]
    ) -> None:
        self.named, self.use, self.options, self.notes = named, use, options, notes
        self.field, self.times = Field.installed(), Stopwatch()
        self.models = entrants(named, self.field)
        ids = [spec.id for spec in self.models]
        self.others = [name for name in self.field.tuned_on if name not in ids and use != "none"]
        self.studies: list[tuple[Round, Study]] = []
        self.left_out: dict[str, str] = {}

    def plan(self, manifests: Sequence[Manifest], scratch: Path) -> None:
        wants_teams = self.options.has_report  # they appear nowhere else
        announce(s for m in manifests for s in m.sources + m.team_sources * wants_teams)
        fetched = []
        for manifest in manifests:
            if reason := self._fetch(manifest.sources):
                self._leave_out(manifest.name, reason)
                continue
            if reason := self._fetch(manifest.team_sources * wants_teams):
                warn(f"The report on {manifest.name} lacks the teams' nowcasts. {reason}")
            fetched.append((manifest, wants_teams and not reason))
        self._stop_if_none(fetched)
        with progress_bar("Reading data sets", len(fetched), show=self.options.progress) as advance:
            for manifest, teams in fetched:
                self._plan_one(manifest, scratch / manifest.name, teams=teams)
                advance()
        self.times.lap("reading")

    def _fetch(self, sources: Sequence[Repository]) -> str:
        """Why they cannot be had, if so."""
        try:
            for source in sources:
                source.get(progress=self.options.progress)
        except FetchError as error:
            return str(error)
        return ""

    def _plan_one(self, manifest: Manifest, scratch: Path, *, teams: bool) -> None:
        scratch.mkdir()
        field, times = self.field if self.use == "stored" else None, Stopwatch()
        with set_aside([]) as notes:
            planned = Round.planned(manifest, self.models, self.others, field, teams=teams)
            told = list(notes)
            study = Study(planned.experiment, self.options, scratch, notes, times)
        self.studies.append((planned, study))
        is_built_in = manifest.path in manifest_files().values()
        for entry in () if is_built_in else told:  # its author must see how it was read
            note(entry["text"], entry["kind"])
        if field and len(planned.experiment.specs) > len(self.models):
            text = f"The built-in models are run on {manifest.name}, which takes longer, since"
            if len(planned.stored):
                lacking = ", ".join(s.id for s in planned.experiment.specs[len(self.models) :])
                note(f"{manifest.name} has no stored scores of {lacking}, so they are made now.")
            elif is_built_in:
                warn(
                    f"{text} its data differ from those of their stored scores. If you did not "
                    "change its files, delete them and fetch them again."
                )
            else:
                note(f"{text} they have no stored scores on it. --field none leaves them out.")

    def run(self, folder: Path) -> list[Round]:
        """Fit, score and report on each data set. While this process scores one, the workers fit
        the next, or report on the one before."""
        fits, done = [study.fits for _, study in self.studies if study.fits], []
        with ExitStack() as stack:
            fitted: Iterable[int] = stack.enter_context(closing(computing(fits)))
            reports = None
            if self.options.has_report:
                from nowbench.report.queue import ReportQueue

                fitted = list(fitted)  # a model that ends its worker would take a report with it
                reports = stack.enter_context(ReportQueue(self.options, len(fits)))
            show = self.options.progress and all(own.is_complete for own in fits)
            with progress_bar("Scoring", len(fits), show=show) as advance:
                for planned, study in (self.studies[position] for position in fitted):
                    own = dataset_folder(folder, planned.manifest.name)
                    if self._scored(planned, study, own):
                        done.append(planned)
                        if reports:
                            reports.add(Result(own), study.experiment)
                    advance()
            if reports:
                reports.finish()
        self._stop_if_none(done)
        self.times.lap("studies")
        return done

    def rank(self, rounds: Sequence[Round], folder: Path) -> None:
        results = [(each, Result(dataset_folder(folder, each.manifest.name))) for each in rounds]
        scores = [planned.scores(result) for planned, result in results]
        records = [planned.record(result) for planned, result in results]
        run = self._record(records)
        if self.left_out:
            warn(run["partial"])
        for path, table in leaderboards.tables(pd.concat(scores), run).items():
            write_csv(table, folder / path)
        self.times.lap("ranking")
        self._save(folder, run)
        if self.options.has_report:
            from nowbench.report.benchmark import write_benchmark_report

            experiments = {p.manifest.name: p.experiment for p, _ in self.studies}
            write_benchmark_report(BenchmarkResult(folder), experiments, self.options)
            self.times.lap("reporting")
            self._save(folder, run)

    def _scored(self, planned: Round, study: Study, folder: Path) -> bool:
        name, fits = planned.manifest.name, study.fits
        assert fits is not None
        for (model_id, date), error in (fits.failures | fits.skipped).items():
            if model_id == BASELINE:  # its nowcasts decide which targets count
                self._leave_out(name, f"The baseline {BASELINE} has no nowcast on {date}: {error}")
                return False
        folder.mkdir(parents=True)
        study.times.resume()
        with set_aside(study.notes):
            study.write(folder)
        with set_aside([]) as told:
            fits.of_models([spec.id for spec in self.named]).tell(len(planned.experiment.dates))
        for entry in told:
            if entry["kind"] == "warning":
                warn(f"{name}: {entry['text']}")
        return True

    def _leave_out(self, name: str, reason: str) -> None:
        self.left_out[name] = reason
        warn(f"{name} is left out. {reason}")

    def _stop_if_none(self, remaining: Sequence[object]) -> None:
        if not remaining:
            name, reason = next(iter(self.left_out.items()))
            raise FetchError(f"No data set is left to rank the models on. {name}: {reason}")

    def _record(self, datasets: list[DatasetRecord]) -> BenchmarkRecord:
        named = [spec.id for spec in self.named]
        return BenchmarkRecord(
            format_version=BENCHMARK_FORMAT,
            packages=package_versions(),
            seed=self.options.seed or 0,
            baseline=BASELINE,
            field=self.use,
            about_field=self.field.about,
            models=[
                {"id": name, "named": name in named, "tuned_on": self.field.tuned_on.get(name)}
                for name in (*(spec.id for spec in self.models), *self.others)
            ],
            datasets=datasets,
            left_out=self.left_out,
            partial=leaderboards.partial([each["name"] for each in datasets], self.left_out),
            times={},
            warnings=[],
            notes=[],
            files=[],
        )

    def _save(self, folder: Path, run: BenchmarkRecord) -> None:
        run["times"] = self.times.record()
        write_record(folder, run, self.notes, BENCHMARK_RECORD)
