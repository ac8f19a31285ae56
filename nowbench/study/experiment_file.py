"""Read an experiment from TOML."""

import dataclasses
import datetime as dt
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from nowbench._support.errors import InputError, unknown
from nowbench._support.options import Options
from nowbench._support.values import convert
from nowbench.catalog import specs
from nowbench.catalog.plugins import datasets, load_object, registered
from nowbench.catalog.user_code import beside, file_of
from nowbench.core.dataset import Dataset
from nowbench.core.options import DateOptions, TaskOptions
from nowbench.core.step import Step, from_day, to_days
from nowbench.core.task import Target
from nowbench.formats.data.loading import load
from nowbench.formats.options import DataOptions
from nowbench.study import defaults, tuning
from nowbench.study.experiment import Evaluation, Experiment
from nowbench_scoring.table import Nowcasts

Chosen = TypeVar("Chosen", bound=Options)
EXPERIMENT_FORMAT = 1
TOP_KEYS = (
    *("format_version", "title", "about", "data", "task", "seed", "baseline", "labels", "models"),
    *("submissions", "evaluations", "leave_out", "tuning", "tables", "figures"),
)
TASK_KEYS = (*TaskOptions.names(), "from", "to", "dates")
SUBMISSION_KEYS = ("path", "function", "models", "columns", "skip_bad_files")
EVALUATION_KEYS = (
    *("name", "title", "target", "scale", "max_horizon", "horizons", "from", "to", "known_by"),
    *("models", "groups", "levels", "baseline", "leave_out", "by", "versions"),
)


class Section:
    def __init__(self, content: Any, where: str, keys: Iterable[str] | None) -> None:
        """`keys` are those allowed; None allows any."""
        self.content: dict[str, Any] = convert(content, dict, where)
        self.where = where
        if keys is not None:
            allowed = list(keys)
            for key in self.content:
                if key not in allowed:
                    raise unknown("key", key, allowed, where)

    def get(self, key: str, annotation: Any, default: Any = None) -> Any:
        if key not in self.content:
            return default
        return convert(self.content[key], annotation, f"{key} in {self.where}")

    def require(self, key: str, annotation: Any) -> Any:
        if key not in self.content:
            raise InputError(f"Expected the key '{key}' in {self.where}.")
        return self.get(key, annotation)

    def options(self, kind: type[Chosen]) -> Chosen:
        """Those of its keys that are these options. A key is spelled like its flag."""
        keys = {name: kind.flag(name)[2:].replace("-", "_") for name in kind.names()}
        try:
            return kind(**{name: self.content.get(key) for name, key in keys.items()})
        except InputError as error:
            reason = error.reason
            for flag in error.options:
                reason = reason.replace(flag, flag[2:].replace("-", "_"))
            raise InputError(f"In {self.where}: {reason}") from None

    def child(self, key: str, keys: Iterable[str] | None) -> "Section":
        return Section(self.content.get(key, {}), f"[{key}] of {self.where}", keys)

    def children(self, key: str, keys: Iterable[str] | None, short: str = "") -> list["Section"]:
        """An array of tables. Plain text in it stands for a table with just the key `short`."""
        items = self.content.get(key, [])
        return [
            Section(
                {short: item} if short and isinstance(item, str) else item,
                f"[[{key}]] number {number} of {self.where}",
                keys,
            )
            for number, item in enumerate(items if isinstance(items, list) else [items], 1)
        ]


def locate(name: str | Path) -> Path:
    """The file of a registered experiment, or the path as given."""
    path, known = Path(name).expanduser(), registered("experiments")
    if isinstance(name, str) and name in known:
        return Path(known[name].load())
    if path.suffix != ".toml" and not path.is_file():
        raise unknown("experiment", name, [*known, "FILE.toml"])
    return path


def read_experiment(path: Path, *, skip_bad_files: bool = False) -> Experiment:
    """Paths in the file are relative to it. Typing errors show before any data are read."""
    top, folder = _open(path), path.parent
    task = top.child("task", TASK_KEYS)
    choices, when = task.options(TaskOptions), task.options(DateOptions)
    if isinstance(when.dates, Path):
        when = dataclasses.replace(when, dates=folder / when.dates)
    models = [
        spec for entry in top.children("models", None, "name") for spec in _specs(entry, folder)
    ]
    evaluations = [
        _evaluation(entry, top)
        for entry in top.children("evaluations", EVALUATION_KEYS) or [Section({}, top.where, ())]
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
        [_submissions(entry, folder, skip_bad_files, truth=not dataset) for entry in entries]
    )
    target = defaults.choose_target(dataset, choices)
    dates: tuple[dt.date, ...] = ()
    if submissions is not None:
        submissions = within(submissions, when.start, when.end)
    if dataset and models:
        dates = _dates(dataset, submissions, target, when)
    if tuned.content:
        period = tuned.require("to", dt.date), tuned.get("test_from", dt.date)
        evaluations += tuning.split(evaluations[0], evaluations[0].target or target, *period)
    if dataset and submissions is not None and choices.chosen_horizons is None:
        choices = dataclasses.replace(
            choices, horizons=defaults.submitted_horizons(dataset, submissions)
        )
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
    days = to_days(nowcasts.keys["nowcast_date"])
    inside = (days >= to_days(start or dt.date.min)) & (days <= to_days(end or dt.date.max))
    if not inside.any():
        raise InputError(
            f"No submission has a nowcast date from {start or 'any'} to {end or 'any'}."
        )
    return nowcasts if inside.all() else nowcasts.take(inside)


def _open(path: Path) -> Section:
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"Expected TOML in UTF-8 in {path}: {error}.") from None
    version = Section(content, str(path), None).get("format_version", int, 1)
    if not 1 <= version <= EXPERIMENT_FORMAT:
        raise InputError(
            f"{path} has format version {version}, but only 1 to {EXPERIMENT_FORMAT} can be read."
        )
    return Section(content, str(path), TOP_KEYS)


def _specs(entry: Section, folder: Path) -> list[specs.Spec]:
    parameters = {key: value for key, value in entry.content.items() if key not in ("name", "id")}
    name, model_id = entry.require("name", str), entry.get("id", str)
    try:
        return specs.parse(name, parameters, model_id=model_id, folder=folder)
    except InputError as error:
        raise InputError(f"In {entry.where}: {error}") from None


def _dataset(top: Section, folder: Path) -> Dataset | None:
    if "data" not in top.content:
        return None
    fields = {field.name: field for field in dataclasses.fields(DataOptions)}
    entries = top.children("data", ["source", *fields], "source")
    if len(entries) != 1:
        raise InputError(f"Expected one data source in {top.where}, got {len(entries)}.")
    options = dict(entries[0].content)
    source = entries[0].require("source", str)
    del options["source"]
    for name, value in options.items():
        if (
            fields[name].metadata.get("path")
            and (file := folder / Path(str(value)).expanduser()).exists()
        ):
            options[name] = str(file)
    return load(source if source in datasets() else folder / Path(source).expanduser(), **options)


def _submissions(entry: Section, folder: Path, skip_bad_files: bool, *, truth: bool) -> Nowcasts:
    from nowbench.formats.submissions import read_nowcasts

    if ("path" in entry.content) == ("function" in entry.content):
        raise InputError(f"Expected either 'path' or 'function' in {entry.where}.")
    skip = entry.get("skip_bad_files", bool, False) or skip_bad_files
    if function := entry.get("function", str):
        make = load_object(function, folder)
        with beside(file_of(make)):
            made = make(skip_bad_files=skip)
        nowcasts = made if isinstance(made, Nowcasts) else read_nowcasts([made])
    else:
        paths = [folder / Path(path).expanduser() for path in entry.get("path", tuple[str, ...])]
        nowcasts = read_nowcasts(
            paths, skip_bad_files=skip, columns=entry.get("columns", dict), truth=truth
        )
    if (models := _models(entry)) is None:
        return nowcasts
    for source in set(models.values()) - set(nowcasts.model_ids):
        raise unknown("model", source, nowcasts.model_ids, entry.where)
    chosen = nowcasts.take(nowcasts.keys["model_id"].isin(list(models.values())))
    return chosen.renamed({source: shown for shown, source in models.items()})


def _stacked(parts: list[Nowcasts]) -> Nowcasts | None:
    ids = [model_id for part in parts for model_id in part.model_ids]
    for model_id in (i for i in ids if ids.count(i) > 1):
        raise InputError(
            f"The model '{model_id}' is in two [[submissions]]. List both paths in one, or give it "
            "another id with the key 'models'."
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
    """Beside submissions, models are replayed on their dates, so that tasks are shared."""
    if (
        submissions is None
        or when.dates
        or (when.start and when.end and dataset.archive.step is Step.DAY)
    ):
        return defaults.choose_dates(dataset, target, when)
    days = sorted(set(to_days(submissions.keys["nowcast_date"].unique())))
    return tuple(defaults.inside_data(dataset.archive, from_day(day)) for day in days)


def _models(section: Section) -> dict[str, str] | None:
    """A list of ids, or a table of the id to show and the id that it stands for."""
    if isinstance(section.content.get("models"), dict):
        table = section.child("models", None)
        return {shown: table.get(shown, str) for shown in table.content}
    ids = section.get("models", tuple[str, ...])
    return None if ids is None else {model_id: model_id for model_id in ids}


def _evaluation(entry: Section, top: Section) -> Evaluation:
    task = entry.options(TaskOptions)
    rules = [*top.children("leave_out", None), *entry.children("leave_out", None)]
    return Evaluation(
        name=entry.get("name", str, "main"),
        title=entry.get("title", str, ""),
        target=task.target,
        scale=entry.get("scale", str, "natural"),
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
    if column in ("nowcast_date", "target_date"):
        return tuple[dt.date, ...]
    return tuple[int, ...] if column == "horizon" else tuple[str, ...]
