"""Read an experiment from TOML."""

import dataclasses
import datetime as dt
from pathlib import Path
from typing import Any

from nowbench._support.errors import InputError, unknown
from nowbench._support.names import normalise
from nowbench._support.toml_files import Section, open_toml
from nowbench.catalog import specs
from nowbench.catalog.plugins import load_object, registered
from nowbench.core.dataset import Dataset
from nowbench.core.options import (
    TASK_KEYS,
    DateOptions,
    ModelTaskOptions,
    ScoringOptions,
    TaskOptions,
)
from nowbench.core.step import Step, from_day, to_days
from nowbench.core.task import Target
from nowbench.formats.data.loading import load, named
from nowbench.formats.options import options_in
from nowbench.formats.submissions.model_columns import without_model_columns
from nowbench.formats.submissions.periods import warn_of_other_periods
from nowbench.study import defaults, tuning
from nowbench.study.experiment import Evaluation, Experiment
from nowbench_scoring.table import Nowcasts

EXPERIMENT_FORMAT = 1
TOP_KEYS = (
    *("format_version", "title", "about", "data", "task", "seed", "baseline", "labels", "models"),
    *("submissions", "evaluations", "leave_out", "tuning", "tables", "figures"),
)
SUBMISSION_KEYS = ("path", "function", "models", "columns", "skip_bad_files")
EVALUATION_KEYS = (
    *("name", "title", "target", "max_horizon", "horizons", "from", "to", "known_by"),
    *("models", "groups", "levels", "leave_out", "versions", "baseline", "by", "scale"),
    *("log_offset", "score", "basis", "missing", "min_share", "contributions"),
)


def locate(name: str | Path) -> Path:
    """Return the file of a registered experiment, or the path as given."""
    path, known = Path(name).expanduser(), registered("experiments")
    if isinstance(name, str) and name in known:
        return Path(known[name].load())
    if path.suffix != ".toml" and not path.is_file():
        raise unknown("experiment", name, [*known, "FILE.toml"])
    return path


def read_experiment(path: Path, *, skip_bad_files: bool = False) -> Experiment:
    """Return the experiment in a TOML file. Paths in it are relative to that file."""
    # All keys are checked first, so that a typing error shows before any data are read.
    top, folder = open_toml(path, TOP_KEYS, EXPERIMENT_FORMAT), path.parent
    task = top.child("task", {*TASK_KEYS, *ModelTaskOptions.names()})
    choices, when = task.options(ModelTaskOptions), task.options(DateOptions)
    if isinstance(when.dates, Path):
        when = dataclasses.replace(when, dates=folder / when.dates)
    models = [
        spec for entry in top.children("models", None, "name") for spec in _specs(entry, folder)
    ]
    all_defaults = Section({}, top.where, ())
    evaluations = [
        _evaluation(entry, top, folder)
        for entry in top.children("evaluations", EVALUATION_KEYS) or [all_defaults]
    ]
    tuned = top.child("tuning", ("to", "test_from"))
    entries = top.children("submissions", SUBMISSION_KEYS, "path")
    hooks = {
        key: load_object(top.get(key, str), folder)
        for key in ("tables", "figures")
        if key in top.content
    }

    dataset = _dataset(top, folder)
    if dataset is None and (models or not entries):
        raise InputError(f"Expected the key 'data' in {path}.")
    submissions = _stacked(
        [read_submissions(entry, folder, skip_bad_files, truth=not dataset) for entry in entries]
    )
    if submissions is not None:
        submissions = within(submissions, when.start, when.end)
        kept = [normalise(name) for each in evaluations for names in each.by for name in names]
        submissions = without_model_columns(submissions, dataset.archive if dataset else None, kept)
        if dataset and not choices.window:
            warn_of_other_periods(submissions, dataset)

    target = defaults.choose_target(dataset, choices)
    dates = _dates(dataset, submissions, target, when) if dataset and models else ()
    if tuned.content:
        end, test_start = tuned.require("to", dt.date), tuned.get("test_from", dt.date)
        main = evaluations[0]
        evaluations += tuning.split(main, main.target or target, end, test_start)
    if dataset and submissions is not None and choices.chosen_horizons is None:
        horizons = defaults.submitted_horizons(dataset, submissions)
        choices = dataclasses.replace(choices, horizons=horizons)
    labels = top.child("labels", None)
    return Experiment(
        name=path.stem,
        dataset=dataset,
        task=defaults.choose_task(dataset, dates[0] if dates else None, choices),
        dates=dates,
        specs=tuple(models),
        submissions=submissions,
        evaluations=tuple(evaluations),
        baseline=top.get("baseline", str),
        seed=top.get("seed", int, 0),
        title=top.get("title", str, ""),
        about=top.get("about", str, "").strip(),
        labels={model_id: labels.get(model_id, str) for model_id in labels.content},
        **hooks,
    )


def within(nowcasts: Nowcasts, start: dt.date | None, end: dt.date | None) -> Nowcasts:
    """Return the nowcasts that were made from `start` to `end`."""
    days = to_days(nowcasts.keys["nowcast_date"])
    inside = (days >= to_days(start or dt.date.min)) & (days <= to_days(end or dt.date.max))
    if not inside.any():
        raise InputError(
            f"No submission has a nowcast date from {start or 'any'} to {end or 'any'}."
        )
    return nowcasts if inside.all() else nowcasts.take(inside)


def _specs(entry: Section, folder: Path) -> list[specs.Spec]:
    """Return the model of one [[models]] entry, or the variants of its grid."""
    parameters = {key: value for key, value in entry.content.items() if key not in ("name", "id")}
    name, model_id = entry.require("name", str), entry.get("id", str)
    try:
        return specs.parse(name, parameters, model_id=model_id, folder=folder)
    except InputError as error:
        raise InputError(f"In {entry.where}: {error}") from None


def _dataset(top: Section, folder: Path) -> Dataset | None:
    if "data" not in top.content:
        return None
    entries = top.children("data", None, "source")
    if len(entries) != 1:
        raise InputError(f"Expected one data source in {top.where}, got {len(entries)}.")
    options, source = options_in(entries[0], folder, "source"), entries[0].require("source", str)
    dataset = named(source, folder) or folder / Path(source).expanduser()
    return load(dataset, **options)


def read_submissions(
    entry: Section, folder: Path, skip_bad_files: bool, *, truth: bool
) -> Nowcasts:
    """Return the nowcasts of one [[submissions]] entry. With `truth`, a hub's own is read too."""
    from nowbench.formats.submissions import read_nowcasts

    if ("path" in entry.content) == ("function" in entry.content):
        raise InputError(f"Expected either 'path' or 'function' in {entry.where}.")
    skip = entry.get("skip_bad_files", bool, False) or skip_bad_files
    if function := entry.get("function", str):
        make = load_object(function, folder)
        made = make(skip_bad_files=skip)
        nowcasts = made if isinstance(made, Nowcasts) else read_nowcasts([made])
    else:
        paths = [folder / Path(path).expanduser() for path in entry.get("path", tuple[str, ...])]
        nowcasts = read_nowcasts(
            paths, skip_bad_files=skip, columns=entry.get("columns", dict), truth=truth
        )
    models, submitted = _models(entry), nowcasts.model_ids
    if models is None:
        return nowcasts
    for source in models.values():
        if source not in submitted:
            raise unknown("model", source, submitted, entry.where)
    chosen = nowcasts.take(nowcasts.keys["model_id"].isin(list(models.values())))
    return chosen.renamed({source: shown for shown, source in models.items()})


def _stacked(parts: list[Nowcasts]) -> Nowcasts | None:
    """Return the nowcasts of all [[submissions]] as one table, or None if there are none."""
    ids = [model_id for part in parts for model_id in part.model_ids]
    repeated = [model_id for model_id in ids if ids.count(model_id) > 1]
    if repeated:
        raise InputError(
            f"The model '{repeated[0]}' is in two [[submissions]]. List both paths in one, or give "
            "it another id with the key 'models'."
        )
    if len({frozenset(part.keys) for part in parts}) > 1:
        found = " and ".join(str(part.stratum_columns) for part in parts)
        raise InputError(f"Expected the same stratum columns in all submissions, got {found}.")
    return Nowcasts.concat(parts) if parts else None


def _dates(
    dataset: Dataset,
    submissions: Nowcasts | None,
    target: Target,
    when: DateOptions,
) -> tuple[dt.date, ...]:
    """Return the nowcast dates. By default they are the submissions', so that tasks are shared."""
    every_day_is_named = when.start and when.end and dataset.archive.step is Step.DAY
    if submissions is None or when.dates or every_day_is_named:
        return defaults.choose_dates(dataset, target, when)
    days = sorted(set(to_days(submissions.keys["nowcast_date"].unique())))
    return tuple(defaults.inside_data(dataset.archive, from_day(day)) for day in days)


def _models(section: Section) -> dict[str, str] | None:
    """Return the key `models` as the ids to show, and the id that each stands for.

    In the file it is such a table, or just a list of ids.
    """
    if isinstance(section.content.get("models"), dict):
        table = section.child("models", None)
        return {shown: table.get(shown, str) for shown in table.content}
    ids = section.get("models", tuple[str, ...])
    return None if ids is None else {model_id: model_id for model_id in ids}


def _evaluation(entry: Section, top: Section, folder: Path) -> Evaluation:
    task = entry.options(TaskOptions)
    rules = [*top.children("leave_out", None), *entry.children("leave_out", None)]
    return Evaluation.of(
        entry.options(ScoringOptions),
        folder,
        name=entry.get("name", str, "main"),
        title=entry.get("title", str, ""),
        target=task.target,
        horizons=task.chosen_horizons,
        start=entry.get("from", dt.date),
        end=entry.get("to", dt.date),
        known_by=entry.get("known_by", dt.date),
        models=_models(entry),
        groups=entry.get("groups", tuple[str, ...]),
        levels=task.levels,
        baseline=entry.get("baseline", str),
        leave_out=tuple(
            {key: rule.get(key, _key_type(key)) for key in rule.content} for rule in rules
        ),
        by=entry.get("by", tuple[tuple[str, ...], ...], ()),
        versions=entry.get("versions", tuple[dt.date, ...], ()),
    )


def _key_type(column: str) -> Any:
    """Return the type of the values that `leave_out` gives for this column."""
    if column in ("nowcast_date", "target_date"):
        return tuple[dt.date, ...]
    return tuple[int, ...] if column == "horizon" else tuple[str, ...]
