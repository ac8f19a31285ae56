"""The public functions, one for each command."""

import dataclasses
import datetime as dt
import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.files import collect_inputs
from nowbench._support.notes import note, warn
from nowbench._support.options import public
from nowbench._support.values import convert, spell
from nowbench.analysis.description import Description, measure
from nowbench.benchmarking.pipeline import FieldUse, run_benchmark
from nowbench.benchmarking.result import BenchmarkResult
from nowbench.catalog import specs
from nowbench.catalog.download import fetch_all
from nowbench.catalog.functions import Function
from nowbench.catalog.manifests import DESCRIBING, find_manifests, sources_of
from nowbench.catalog.plugins import registered
from nowbench.core.archive import Archive
from nowbench.core.dataset import Dataset
from nowbench.core.model import Ensemble, Model
from nowbench.core.options import (
    DateOptions,
    ModelTaskOptions,
    ScoringOptions,
    TaskOptions,
    TuningOptions,
)
from nowbench.core.step import DateLike, to_date
from nowbench.core.task import Target
from nowbench.formats.data.loading import load
from nowbench.formats.options import Decoding
from nowbench.formats.submissions import read_nowcasts
from nowbench.pipeline import run_study
from nowbench.result import Result
from nowbench.runner import cache as nowcast_cache
from nowbench.runner.options import RunOptions
from nowbench.study import defaults, tuning
from nowbench.study.experiment import Evaluation, Experiment
from nowbench.study.experiment_file import locate, read_experiment
from nowbench.study.submitted import WITHOUT_DATA, refuse_idle_options, submitted_experiment
from nowbench_scoring.contributions import Average
from nowbench_scoring.missing import Rule
from nowbench_scoring.scales import Scale
from nowbench_scoring.scores import MoreScores

Data: TypeAlias = str | Path | pd.DataFrame | Archive | Dataset
Submitted: TypeAlias = str | Path | pd.DataFrame
Datasets = str | Path | Sequence[str | Path]
OneModel = str | Model | Ensemble | Function
Models = (
    OneModel | specs.Grid | Sequence[OneModel | specs.Grid] | Mapping[str, OneModel | specs.Grid]
)
Errors = Literal["record", "raise"]

DEFAULT_MODEL = "adaptive"


@public(RunOptions)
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
    errors: Errors = "record",
    progress: bool = False,
) -> Result:
    """Carry out a whole study that an experiment file describes.

    Parameters
    ----------
    experiment : str or path
        A TOML file, or the name of a built-in experiment such as "demo" or "paper".
    skip_bad_files : bool
        List the files of submissions that cannot be read, and go on without them.
    out : path, optional
        The folder to write, with a report. Without it, use `save` to keep the result.

    Examples
    --------
    >>> from pathlib import Path
    >>> study = 'data = "simulated"\\nmodels = ["frozen", "kit"]\\ntask.to = 2024-08-07'
    >>> _ = Path("study.toml").write_text(study)
    >>> nb.run("study.toml").best()
    'kit'
    """
    options, path = RunOptions.among(locals()), locate(experiment)
    return run_study(lambda: read_experiment(path, skip_bad_files=skip_bad_files), options)


@public(DateOptions, ModelTaskOptions, ScoringOptions, TuningOptions, RunOptions)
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
    tune_until: DateLike | None = None,
    data_options: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    seed: int | None = None,
    report: bool | None = None,
    cache: bool = True,
    timeout: float = 3600,
    scheduler: str | None = None,
    errors: Errors = "record",
    progress: bool = False,
) -> Result:
    """Run models on past dates with only the data known then, and score their nowcasts.

    Parameters
    ----------
    data : Dataset, path, DataFrame or str
        From `load`, or anything that it reads.
    models : str, Model, list or dict
        A model is a name such as "kit" or "kit:max_delay=80", a model of your own, or a `grid`.
        A dictionary gives each model the name that it has in the results.
    scale : {"natural", "log", "sqrt", "per_100k"} or function
        Predictions and truth are put on this scale before they are scored.
    scores : list or dict
        More scores: names such as "coverage_90", or functions as in `nowbench_scoring.score`.
    data_options : dict, optional
        Keywords for `load`, if `data` is not read yet.
    out : path, optional
        The folder to write, with a report. Without it, use `save` to keep the result.

    Returns
    -------
    Result
        Printing it shows the leaderboard, and says which model did best.

    Examples
    --------
    >>> result = nb.replay("simulated", ["kit", "frozen"], start="2024-09-01", end="2024-09-07")
    >>> result.best()
    'kit'
    """
    given = locals()
    choices, options = ModelTaskOptions.among(given), RunOptions.among(given)
    when, scoring = DateOptions.among(given), ScoringOptions.among(given)

    def build() -> Experiment:
        chosen = _specs(models)
        dataset = load(data, **(data_options or {}))
        final = defaults.choose_target(dataset, choices)
        dates, evaluations = defaults.choose_dates(dataset, final, when), [Evaluation.of(scoring)]
        if until := TuningOptions.among(given).tune_until:
            dates = tuning.dates_around(until, dataset, final, when, dates)
            evaluations += tuning.split(evaluations[0], final, until, None)
        return Experiment(
            name="replay",
            title=f"Replay of {dataset.name}",
            dataset=dataset,
            task=defaults.choose_task(dataset, dates[0], choices),
            dates=dates,
            specs=chosen,
            evaluations=tuple(evaluations),
            baseline=baseline,
        )

    return run_study(build, options)


@public(RunOptions)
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
    errors: Errors = "record",
    progress: bool = False,
) -> BenchmarkResult:
    """Rank your models among the built-in ones, on eighteen real data sets.

    Parameters
    ----------
    models : str, Model, list or dict
        A model is a name such as "kit" or "kit:max_delay=80", a model of your own, or a `grid`.
        A dictionary gives each model the name that it has in the results.
    datasets : str or list
        Names of data sets, or the paths of manifests. By default, all eighteen.
    field : {"stored", "rerun", "none"}
        The built-in models enter with their stored scores, are run again, or are left out.
    out : path, optional
        The folder to write, with a report. Without it, use `save` to keep the result.

    Examples
    --------
    >>> board = nb.benchmark("kit:max_delay=10", "hus-de").leaderboard
    """
    options, use = RunOptions.among(locals()), convert(field, FieldUse, "--field")
    return run_benchmark(_specs(models), find_manifests(_listed(datasets)), use, options)


@public(ModelTaskOptions, RunOptions)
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
    errors: Errors = "record",
    progress: bool = False,
) -> Result:
    """Estimate what the newest values will be once all their reports are in.

    Parameters
    ----------
    data : Dataset, path, DataFrame or str
        From `load`, or anything that it reads.
    models : str, Model, list or dict
        A model is a name such as "kit" or "kit:max_delay=80", a model of your own, or a `grid`.
        A dictionary gives each model the name that it has in the results.
    as_of : date, optional
        The nowcast date. By default, that of the newest version.
    data_options : dict, optional
        Keywords for `load`, if `data` is not read yet.
    out : path, optional
        The folder to write, with a report. Without it, use `save` to keep the result.

    Returns
    -------
    Result
        Printing it shows the known value, the median, the interval and the trend.

    Examples
    --------
    >>> now = nb.nowcast("simulated", window=7)
    >>> table, figure = now.to_frame(), now.plot()
    """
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


@public(DateOptions, TaskOptions, ScoringOptions, RunOptions)
def score(
    nowcasts: Submitted | Sequence[Submitted],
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
    errors: Errors = "record",
    progress: bool = False,
) -> Result:
    """Score nowcasts that were made elsewhere, such as the submissions to a hub.

    Parameters
    ----------
    nowcasts : path, DataFrame or list
        Files, folders or frames of nowcasts, or the folder of a hub.
    data : Dataset, path, DataFrame or str, optional
        The truth. Without it, the nowcasts or their hub must bring their own.
    models : str or list
        Score only the models with these ids. A `*` stands for any text.
    baseline : str, optional
        The model that the others are compared with. If it is "frozen" and no model has that id,
        it is made from `data`: the values that were known on each nowcast date.
    scale : {"natural", "log", "sqrt", "per_100k"} or function
        Predictions and truth are put on this scale before they are scored.
    scores : list or dict
        More scores: names such as "coverage_90", or functions as in `nowbench_scoring.score`.
    columns : dict, optional
        The nowcasts' own names for nowbench's columns, such as {"value": "prediction"}.
    skip_bad_files : bool
        List the files of submissions that cannot be read, and go on without them.
    data_options : dict, optional
        Keywords for `load`. `where`, `groups` and `populations` also work without `data`.
    out : path, optional
        The folder to write, with a report. Without it, use `save` to keep the result.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"quantile_level": [0.25, 0.5, 0.75], "predicted": [10, 20, 30]})
    >>> table = table.assign(nowcast_date="2024-03-04", target_date="2024-03-03", observed=15)
    >>> print(nb.score(table).summary["wis"].round(1).item())
    5.0
    """
    given = locals()
    choices, options = TaskOptions.among(given), RunOptions.among(given)
    when, scoring = DateOptions.among(given), ScoringOptions.among(given)

    def build() -> Experiment:
        reading, wanted = data_options or {}, _listed(models)
        if data is None:
            refuse_idle_options(reading, WITHOUT_DATA)
        if scheduler or errors == "raise" or options.timeout != RunOptions().timeout:
            note("Scoring runs no model, so --scheduler, --timeout and --errors have no effect.")
        submissions = read_nowcasts(
            _listed(nowcasts),
            skip_bad_files=skip_bad_files,
            decoding=Decoding.among(reading),
            columns=columns,
            truth=data is None,
        )
        return submitted_experiment(submissions, data, reading, wanted, choices, when, scoring)

    return run_study(build, options)


@public()
def check(
    nowcasts: Submitted | Sequence[Submitted],
    data: Data | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    data_options: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """List everything that is wrong with a set of submissions.

    Parameters
    ----------
    nowcasts : path, DataFrame or list
        Files, folders or frames of nowcasts, or the folder of a hub.
    data : Dataset, path, DataFrame or str, optional
        Also check the strata and dates against these data.
    columns : dict, optional
        The nowcasts' own names for nowbench's columns, such as {"value": "prediction"}.
    data_options : dict, optional
        Keywords for `load`, if `data` is not read yet.

    Returns
    -------
    DataFrame
        One row per problem, with its `file`, `line`, `severity` and `message`.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"quantile_level": [0.25, 0.75], "predicted": [30, 10]})
    >>> table = table.assign(nowcast_date="2024-03-04", target_date="2024-03-03")
    >>> nb.check(table)["message"][0][:15]
    'quantiles cross'
    """
    from nowbench.formats.submissions import checking

    dataset = None if data is None else load(data, **(data_options or {}))
    if dataset is None:
        refuse_idle_options(data_options or {})
    decoding = Decoding.among(data_options or {})
    return checking.check(_listed(nowcasts), dataset, decoding=decoding, columns=columns)


def _specs(models: Models) -> tuple[specs.Spec, ...]:
    listed = [models] if isinstance(models, specs.Grid) else _listed(models)
    named = models.items() if isinstance(models, Mapping) else [(None, model) for model in listed]
    found: list[specs.Spec] = []
    for model_id, model in named:
        found += (
            model.named(model_id) if isinstance(model, specs.Grid) else [specs.one(model, model_id)]
        )
    return tuple(found)


def _listed(items: Any) -> list[Any]:
    return list(items) if isinstance(items, list | tuple) else [items]


def models() -> pd.DataFrame:
    """List every model and ensemble, with one row for each of its parameters.

    Examples
    --------
    >>> nb.models().query("model == 'kit'")["parameter"].iloc[0]
    'max_delay'
    """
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
    default = specs.default_of(field)
    return "(required)" if default is dataclasses.MISSING else spell(default)


def datasets() -> pd.DataFrame:
    """List the named data sets. `start` and `end` span their nowcast dates.

    Examples
    --------
    >>> len(nb.datasets())
    18
    """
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


@public(RunOptions)
def fetch(names: Datasets = (), *, progress: bool = False) -> pd.DataFrame:
    """Get the public files of named data sets, unless they are there already.

    Parameters
    ----------
    names : str or list
        Names of data sets, or "paper". By default, all of them.

    Examples
    --------
    >>> sources = nb.fetch("hus-de")
    """
    sources = sources_of(_listed(names))
    fetch_all(sources, progress=progress)
    rows = [(str(s.folder), s.urls[0], s.commit, s.credit) for s in sources]
    return pd.DataFrame(rows, columns=["folder", "url", "commit", "credit"]).drop_duplicates()


def cache(*, clear: bool = False, model: str | None = None) -> pd.DataFrame:
    """List the nowcasts that are kept on disk so that a repeated run is quick.

    Parameters
    ----------
    clear : bool
        Delete those that are listed.
    model : str, optional
        List only those of the model with this id.

    Examples
    --------
    >>> kept = nb.cache(model="kit")
    """
    rows = [described for _, described in nowcast_cache.contents()]
    listed = pd.DataFrame(
        rows, columns=["model_id", "target", "nowcasts", "megabytes", "last_used"]
    )
    if clear:
        nowcast_cache.clear(model)
    return listed if model is None else listed[listed["model_id"] == model]


@public()
def describe(
    data: Data, *, out: str | Path | None = None, data_options: Mapping[str, Any] | None = None
) -> Description:
    """Measure how the data were reported: their delays, corrections and gaps.

    Parameters
    ----------
    data : Dataset, path, DataFrame or str
        From `load`, or anything that it reads.
    out : path, optional
        Also write a page, tables and figures to this folder.
    data_options : dict, optional
        Keywords for `load`, if `data` is not read yet.

    Examples
    --------
    >>> nb.describe("simulated").max_delay > 7
    True
    """
    with collect_inputs() as inputs:
        description = measure(load(data, **(data_options or {})))
    if out is not None:
        from nowbench.report.description import write

        write(description, Path(out).expanduser(), inputs)
    return description
