"""The public functions, one for each command."""

import dataclasses
import datetime as dt
import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.files import collect_inputs
from nowbench._support.notes import note, warn
from nowbench._support.options import public
from nowbench._support.values import convert, spell
from nowbench.analysis.description import Description, measure
from nowbench.benchmarking import FieldUse, run_benchmark
from nowbench.catalog import specs
from nowbench.catalog.download import fetch_all
from nowbench.catalog.manifests import DESCRIBING, find_manifests, sources_of
from nowbench.catalog.plugins import registered
from nowbench.core.archive import Archive
from nowbench.core.dataset import Dataset
from nowbench.core.model import Ensemble, Model
from nowbench.core.options import DateOptions, ModelTaskOptions, ScoringOptions, TaskOptions
from nowbench.core.step import DateLike, to_date
from nowbench.core.task import Target
from nowbench.formats.data.loading import load
from nowbench.formats.options import Decoding
from nowbench.formats.submissions import read_nowcasts
from nowbench.pipeline import run_study
from nowbench.runner import cache as nowcast_cache
from nowbench.runner.options import RunOptions
from nowbench.store.benchmark import BenchmarkResult
from nowbench.store.result import Result
from nowbench.study import defaults
from nowbench.study.experiment import Evaluation, Experiment
from nowbench.study.experiment_file import locate, read_experiment
from nowbench.study.submitted import WITHOUT_DATA, refuse_idle_options, submitted_experiment
from nowbench_scoring.contributions import Average
from nowbench_scoring.missing import Rule
from nowbench_scoring.scales import Scale
from nowbench_scoring.scores import MoreScores

Data: TypeAlias = str | Path | pd.DataFrame | Archive | Dataset
Nowcasts: TypeAlias = str | Path | pd.DataFrame
Datasets = str | Path | Sequence[str | Path]
OneModel = str | Model | Ensemble
Models = OneModel | Sequence[OneModel] | Mapping[str, OneModel]

DEFAULT_MODEL = "adaptive"


@public
def run(
    experiment: str | Path,
    *,
    skip_bad_files: bool = False,
    out: str | Path | None = None,
    jobs: int | None = None,
    seed: int | None = None,
    report: bool | None = None,
    cache: bool = True,
    timeout: float = 3600,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """Run a registered experiment, such as "demo" or "paper", or a TOML file."""
    options, path = RunOptions.among(locals()), locate(experiment)
    return run_study(lambda: read_experiment(path, skip_bad_files=skip_bad_files), options)


@public
def replay(
    data: Data,
    models: Models,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    dates: Sequence[DateLike] | str | Path | None = None,
    target: str | dt.date | None = None,
    window: int | None = None,
    max_horizon: int | None = None,
    horizons: Sequence[int] | str | None = None,
    levels: Sequence[float] | None = None,
    samples: int | None = None,
    forecast: int | None = None,
    baseline: str | None = None,
    scale: Scale = "natural",
    log_offset: float | None = None,
    scores: MoreScores = (),
    basis: str | None = None,
    missing: Rule = "pairwise",
    min_share: float | None = None,
    contributions: Average | None = None,
    by: Sequence[str] = (),
    data_options: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    seed: int | None = None,
    report: bool | None = None,
    cache: bool = True,
    timeout: float = 3600,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """Run each model on each nowcast date from `start` to `end`, and score the nowcasts.

    A model is text such as "kit:max_delay=80" or an instance; a mapping gives each its id.
    `dates` is "versions", a list of dates, or a file of them.
    """
    given = locals()
    choices, options = ModelTaskOptions.among(given), RunOptions.among(given)
    when, scoring = DateOptions.among(given), ScoringOptions.among(given)

    def build() -> Experiment:
        chosen = _specs(models)
        dataset = load(data, **(data_options or {}))
        dates = defaults.choose_dates(dataset, defaults.choose_target(dataset, choices), when)
        return Experiment(
            name="replay",
            title=f"Replay of {dataset.name}",
            dataset=dataset,
            task=defaults.choose_task(dataset, dates[0], choices),
            dates=dates,
            specs=chosen,
            evaluations=(Evaluation.of(scoring),),
            baseline=baseline,
        )

    return run_study(build, options)


@public
def benchmark(
    models: Models = (),
    datasets: Datasets = (),
    *,
    field: FieldUse = "stored",
    out: str | Path | None = None,
    jobs: int | None = None,
    seed: int | None = None,
    report: bool | None = None,
    cache: bool = True,
    timeout: float = 3600,
    scheduler: str | None = None,
    progress: bool = False,
) -> BenchmarkResult:
    """Run the models on many data sets, and rank them among the built-in ones.

    `datasets` are names or the paths of manifests; by default, and as "all", the eighteen named
    ones. The built-in models enter with their "stored" scores, or are "rerun", or with "none" are
    left out but for the baseline.
    """
    options, use = RunOptions.among(locals()), convert(field, FieldUse, "--field")
    return run_benchmark(_specs(models), find_manifests(_listed(datasets)), use, options)


@public
def nowcast(
    data: Data,
    models: Models = DEFAULT_MODEL,
    *,
    as_of: DateLike | None = None,
    target: str | dt.date | None = None,
    window: int | None = None,
    max_horizon: int | None = None,
    horizons: Sequence[int] | str | None = None,
    levels: Sequence[float] | None = None,
    samples: int | None = None,
    forecast: int | None = None,
    data_options: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    seed: int | None = None,
    report: bool | None = None,
    cache: bool = True,
    timeout: float = 3600,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """Nowcast one date, by default that of the newest version. The result has no scores."""
    given = locals()
    choices, options = ModelTaskOptions.among(given), RunOptions.among(given)

    def build() -> Experiment:
        chosen = _specs(models)
        dataset = load(data, **(data_options or {}))
        date = defaults.inside_data(dataset.archive, to_date(as_of or dataset.archive.last_version))
        task = defaults.choose_task(dataset, date, choices)
        if task.target.version and task.target.version <= date:
            if target is not None:
                raise InputError(f"Expected a target after the nowcast date {date}, got {target}.")
            task = replace(task, target=Target())
        title = f"Nowcast of {dataset.name} on {date}"
        return Experiment("nowcast", dataset, task, (date,), chosen, title=title)

    return run_study(build, options)


@public
def score(
    nowcasts: Nowcasts | Sequence[Nowcasts],
    data: Data | None = None,
    *,
    models: str | Sequence[str] = (),
    start: DateLike | None = None,
    end: DateLike | None = None,
    dates: Sequence[DateLike] | str | Path | None = None,
    target: str | dt.date | None = None,
    window: int | None = None,
    max_horizon: int | None = None,
    horizons: Sequence[int] | str | None = None,
    levels: Sequence[float] | None = None,
    baseline: str | None = None,
    scale: Scale = "natural",
    log_offset: float | None = None,
    scores: MoreScores = (),
    basis: str | None = None,
    missing: Rule = "pairwise",
    min_share: float | None = None,
    contributions: Average | None = None,
    by: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    skip_bad_files: bool = False,
    data_options: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    seed: int | None = None,
    report: bool | None = None,
    cache: bool = True,
    timeout: float = 3600,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """Score files, folders or frames of nowcasts against `data`, or the truth that they bring.

    `dates` is a list of nowcast dates or a file of them. `columns` maps nowbench's column names to
    those in the nowcasts.
    """
    given = locals()
    choices, options = TaskOptions.among(given), RunOptions.among(given)
    when, scoring = DateOptions.among(given), ScoringOptions.among(given)

    def build() -> Experiment:
        reading, wanted = data_options or {}, _listed(models)
        if data is None:
            refuse_idle_options(reading, WITHOUT_DATA)
        if scheduler or options.timeout != RunOptions().timeout:
            note("Scoring runs no model, so --scheduler and --timeout have no effect on it.")
        submissions = read_nowcasts(
            _listed(nowcasts),
            skip_bad_files=skip_bad_files,
            decoding=Decoding.among(reading),
            columns=columns,
            truth=data is None,
        )
        return submitted_experiment(submissions, data, reading, wanted, choices, when, scoring)

    return run_study(build, options)


@public
def check(
    nowcasts: Nowcasts | Sequence[Nowcasts],
    data: Data | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    data_options: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Everything that is wrong with these submissions: file, line, severity and message."""
    from nowbench.formats.submissions import checking

    dataset = None if data is None else load(data, **(data_options or {}))
    if dataset is None:
        refuse_idle_options(data_options or {})
    decoding = Decoding.among(data_options or {})
    return checking.check(_listed(nowcasts), dataset, decoding=decoding, columns=columns)


def _specs(models: Models) -> tuple[specs.Spec, ...]:
    named = models.items() if isinstance(models, Mapping) else [(None, m) for m in _listed(models)]
    return tuple(specs.one(model, model_id) for model_id, model in named)


def _listed(items: Any) -> list[Any]:
    return list(items) if isinstance(items, list | tuple) else [items]


def models() -> pd.DataFrame:
    """Every registered model and ensemble, with one row per parameter."""
    rows = []
    for kind in ("model", "ensemble"):
        for name in sorted(registered(f"{kind}s")):
            try:
                cls, _ = specs.find(name)
            except InputError as error:
                warn(str(error))
                continue
            doc = inspect.getdoc(cls) or ""
            described = dict(re.findall(r"^(\w+): (.*(?:\n +.*)*)", doc, re.MULTILINE))
            about = name, kind, doc.partition("\n")[0], ", ".join(getattr(cls, "needs", ()))
            parameters = [
                (f.name, _default(f), " ".join(described.get(f.name, "").split()))
                for f in dataclasses.fields(cls)
                if f.init
            ]
            rows += [(*about, *parameter) for parameter in parameters or [("", "", "")]]
    columns = ["model", "kind", "summary", "needs", "parameter", "default", "meaning"]
    return pd.DataFrame(rows, columns=columns)


def _default(field: dataclasses.Field[object]) -> str:
    if field.default_factory is not dataclasses.MISSING:
        return spell(field.default_factory())
    return "(required)" if field.default is dataclasses.MISSING else spell(field.default)


def datasets() -> pd.DataFrame:
    """The named data sets of the benchmark. `start` and `end` span their nowcast dates."""
    described = ("name", *DESCRIBING, "step", "kind", "snapshots")
    rows = []
    for manifest in find_manifests(()):
        sources = manifest.sources + manifest.team_sources
        rows.append(
            {name: getattr(manifest, name) for name in described}
            | {"start": manifest.when.start, "end": manifest.when.end}
            | {"download_mb": sum(source.download_mb or 0 for source in sources)}
            | {"fetched": all(source.is_there for source in sources)}
        )
    return pd.DataFrame(rows)


@public
def fetch(names: Datasets = (), *, progress: bool = False) -> pd.DataFrame:
    """Get the public files of these data sets, or of "paper", unless they are there already.

    Without names, it gets all. A source that cannot be reached does not hold up the others.
    """
    sources = sources_of(_listed(names))
    fetch_all(sources, progress=progress)
    rows = [(str(s.folder), s.urls[0], s.commit, s.credit) for s in sources]
    return pd.DataFrame(rows, columns=["folder", "url", "commit", "credit"]).drop_duplicates()


def cache(*, clear: bool = False, model: str | None = None) -> pd.DataFrame:
    """The cached nowcasts, of all models or of one model id; `clear` deletes those listed."""
    rows = [described for _, described in nowcast_cache.contents()]
    listed = pd.DataFrame(
        rows, columns=["model_id", "target", "nowcasts", "megabytes", "last_used"]
    )
    if clear:
        nowcast_cache.clear(model)
    return listed if model is None else listed[listed["model_id"] == model]


@public
def describe(
    data: Data, *, out: str | Path | None = None, data_options: Mapping[str, Any] | None = None
) -> Description:
    """Measure how the data were reported. With `out`, also write tables and figures there."""
    with collect_inputs() as inputs:
        description = measure(load(data, **(data_options or {})))
    if out is not None:
        from nowbench.report.description import write

        write(description, Path(out).expanduser(), inputs)
    return description
