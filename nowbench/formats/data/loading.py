"""From a path, a name or a frame to a data set."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from nowbench._support.errors import InputError
from nowbench._support.notes import Note, collect, note, set_aside
from nowbench._support.options import public
from nowbench.catalog.download import announce
from nowbench.catalog.manifests import Manifest, find_manifest, is_manifest, manifest_files
from nowbench.catalog.plugins import load_object, registered
from nowbench.core.archive import Archive
from nowbench.core.dataset import Dataset
from nowbench.core.step import DateLike, to_day
from nowbench.core.task import Task
from nowbench.core.vintage import Kind
from nowbench.formats.data import messages
from nowbench.formats.data.sources.cases import read_cases
from nowbench.formats.data.sources.finding import read_data
from nowbench.formats.data.sources.side_tables import read_holidays, read_populations
from nowbench.formats.data.summary import summarise
from nowbench.formats.data.transforms import selection
from nowbench.formats.data.transforms.periods import between, in_steps_of, step_end
from nowbench.formats.data.transforms.release_dates import (
    published_later,
    with_regular_versions,
    without_versions,
)
from nowbench.formats.data.transforms.sums import with_total
from nowbench.formats.folders import is_pattern
from nowbench.formats.options import READING, DataOptions, Form, Unit, Weekday, options_in

if TYPE_CHECKING:
    import pandas as pd

PathOrFrame: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
Names = str | Sequence[str]
ROLES = ("reference_date", "report_date", "delay", "count", "total")
YEAR = "[0-9]" * 4


@public(DataOptions)
def load(
    data: "PathOrFrame | Archive | Dataset",
    *,
    reference_date: str | None = None,
    report_date: str | None = None,
    delay: str | None = None,
    count: str | None = None,
    total: str | None = None,
    strata: Names | None = None,
    add_total: bool = False,
    where: Mapping[str, Any] | Names | None = None,
    rename: Mapping[Any, Any] | Names | None = None,
    groups: Mapping[str, Any] | Names | None = None,
    totals: Mapping[str, Any] | Names | None = None,
    populations: "PathOrFrame | None" = None,
    holidays: "PathOrFrame | None" = None,
    form: Form | None = None,
    columns: Mapping[str, Names] | Sequence[str] | None = None,
    wide_strata: Mapping[str, Names] | str | None = None,
    step: Unit | None = None,
    week_end: Weekday | None = None,
    kind: Kind | None = None,
    git_history: bool = False,
    delay_unit: Unit | None = None,
    rolling_sum: int | None = None,
    start_values: "PathOrFrame | None" = None,
    absent_is_zero: bool = False,
    dropped_is_zero: bool = False,
    suppressed: float | str | None = None,
    impute_reference_dates: bool = False,
    drop_early_reports: bool = False,
    skip_version: DateLike | Sequence[DateLike] | None = None,
    first_reference_date: DateLike | None = None,
    last_reference_date: DateLike | None = None,
    regular_versions: bool = False,
    publication_lag: int | None = None,
    cases: "PathOrFrame | None" = None,
    cases_columns: Mapping[str, str] | Sequence[str] | None = None,
    cases_delay: int | None = None,
    cases_rolling_sum: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    r_object: str | None = None,
    time_zone: str | None = None,
) -> Dataset:
    """Read data with their versions. The form of the table and its columns are detected.

    Parameters
    ----------
    data : path, DataFrame or str
        A file, a folder of versions, a file pattern, a data frame, or the name of a data set.
    reference_date : str, optional
        The column of the dates that the cases belong to, such as the onset of illness.
    report_date : str, optional
        The column of the dates on which they were reported.
    delay : str, optional
        A column of delays, in place of report dates.
    count : str, optional
        The column of new reports. A line list, with one row per case, needs none.
    total : str, optional
        The column of running totals, in place of new reports.

    Examples
    --------
    >>> import pandas as pd
    >>> cases = pd.DataFrame({"Onset": ["2024-03-01", "2024-03-02", "2024-03-02"]})
    >>> cases["Reported"] = ["2024-03-02", "2024-03-02", "2024-03-03"]
    >>> data = nb.load(cases, reference_date="Onset", report_date="Reported")
    >>> data.triangle()
    delay             0    1
    reference_date
    2024-03-01      0.0  1.0
    2024-03-02      1.0  1.0
    2024-03-03      0.0  NaN
    """
    given = locals()
    chosen = DataOptions.among(given)
    if roles := tuple((role, given[role]) for role in ROLES if given[role] is not None):
        chosen = replace(chosen, columns=(*chosen.columns, *roles))
    with collect() as notes:
        if isinstance(data, str):
            data = named(data) or data
        if isinstance(data, str | os.PathLike) and is_manifest(os.fspath(data)):
            data = from_manifest(find_manifest(os.fspath(data)))
        if isinstance(data, Archive):
            data = Dataset("archive", data)
        if isinstance(data, Dataset):
            messages.tell_again(data)
        summary = None
        held_back: list[Note] = []
        try:
            with set_aside(held_back):
                dataset, summary = _loaded(data, chosen)
        finally:  # before an error, the notes may explain it
            messages.tell(summary, held_back)
    return messages.with_notes(dataset, notes)


def _loaded(
    data: "str | os.PathLike[str] | pd.DataFrame | Dataset", options: DataOptions
) -> tuple[Dataset, str | None]:
    """Return the data set, and a line on what was read unless it had been read before."""
    if isinstance(data, Dataset):
        return _completed(_redated(_narrowed(data, options), options), options), None
    if isinstance(data, str | os.PathLike):
        path = _existing(data, options)
        name, reading = path.resolve().name, read_data(path, options)
    else:
        name, reading = "data frame", read_data(data, options)
    dataset = Dataset(name, reading.archive, read_as="; ".join(reading.facts))
    dataset = _redated(dataset, options, reading.skipped)
    summary = summarise(reading._replace(archive=dataset.archive), options)
    return _completed(dataset, options), summary


def named(name: str, folder: Path = Path()) -> Dataset | None:
    """Return the data set of this name, if there is one and no data in `folder` have that name too.

    A folder without data of its own, such as an output folder, does not hide a name.
    """
    functions, path = registered("datasets"), folder / name
    if name in functions:
        if path.is_file() or any(path.glob(f"*{YEAR}*.*")):
            raise InputError(
                f"'{name}' is both a named data set and a path here. Write ./{name} for the path, "
                "or work in another folder for the data set."
            )
        return functions[name].load()()
    if name not in manifest_files():
        return None
    # Names are added over time, and must not take the place of a path that a program relies on.
    if path.is_file() or any(path.glob(f"*{YEAR}*")) or (path / "target-data").is_dir():
        note(f"{name} is read from {path.resolve()}, and is not the named data set.")
        return None
    return from_manifest(find_manifest(name))


@messages.quiet_if_built_in
def from_manifest(manifest: Manifest) -> Dataset:
    """Return a manifest's data set, after fetching and reading its files.

    A data set that a function makes keeps its own default task, if it has one.
    """
    entry, home = manifest.data, manifest.path.parent
    options = options_in(entry, home, "source", "function")
    DataOptions.of(options)  # a typing error shows before anything is fetched
    announce(manifest.sources)
    folders = manifest.folders(manifest.sources)
    if "function" in entry.content:
        read = load_object(entry.require("function", str), home)
        dataset = load(read(*folders), **options)
    else:
        dataset = load(folders[0] / Path(manifest.source).expanduser(), **options)
    archive = dataset.archive
    for stated, found in ((manifest.step, archive.step.noun), (manifest.kind, archive.kind)):
        if stated not in (None, found):
            raise InputError.at(
                manifest.path,
                f"it says '{stated}', but the data were read as '{found}'. To read them otherwise, "
                "set the step or kind in [data] too.",
            )
    if dataset.task:
        return replace(dataset, name=manifest.name)
    return replace(
        dataset,
        name=manifest.name,
        task=manifest.task.over(Task()),
        **vars(manifest.when),
        quantity=manifest.quantity or dataset.quantity,
        about=manifest.about,
    )


def _existing(data: "str | os.PathLike[str]", options: DataOptions) -> Path:
    path = Path(os.path.expanduser(data))  # noqa: PTH111 (Path.expanduser raises on ~typo)
    if os.fspath(data) and os.path.exists(path):  # noqa: PTH110 (Path.exists raises on long names)
        return path
    if is_pattern(path) or options.git_history:
        return path
    names = sorted({*registered("datasets"), *manifest_files()})
    beside = [str(other) for other in path.parent.glob("*")] if path.parent.is_dir() else []
    nearest = get_close_matches(str(data), names, n=1) or [
        str(path.parent / name)
        for name in get_close_matches(path.name, [Path(other).name for other in beside], n=1)
    ]
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    raise InputError(
        f"Expected a file, a folder or a named data set (see `nowbench datasets`), got '{data}', "
        f"which is none of these.{hint}"
    )


def _narrowed(dataset: Dataset, options: DataOptions) -> Dataset:
    """Apply to data that are already read what a reader would have applied."""
    for name in READING:
        if options.gives(name):
            flag = options.flag(name)
            raise InputError(f"{flag} is for files; {dataset.name} is already read.", option=flag)
    if not options.where:
        return dataset
    archive = dataset.archive.select(selection.choose(dataset.archive, options.where, "--where"))
    kept = set(archive.strata)
    groups = {name: tuple(s for s in own if s in kept) for name, own in dataset.groups.items()}
    return replace(dataset, archive=archive, groups={k: own for k, own in groups.items() if own})


def _redated(dataset: Dataset, options: DataOptions, skipped: Collection[int] = ()) -> Dataset:
    """Return the data in the kind, the steps and the versions that the options ask for."""
    archive = dataset.archive
    if options.kind:
        archive = replace(archive, declared_kind=options.kind)
    if step := options.chosen_step:
        if step is not archive.step:
            dataset = replace(dataset, task=None, parameters={})  # they count in other steps
        end = step_end(step, archive.step, archive.newest.first_day, options)
        archive = in_steps_of(archive, step, end, dataset.name)
    if any(span := (options.first_reference_date, options.last_reference_date)):
        archive = between(archive, *span, dataset.name)
    if options.publication_lag:
        archive = published_later(archive, options.publication_lag)
    if days := set(map(to_day, options.skip_version)) - set(skipped):
        archive = without_versions(archive, days, dataset.name)
    for date in options.skip_version:
        note(f"{dataset.name}: the version of {date} is skipped.", "left out")
    if options.regular_versions:
        archive = with_regular_versions(archive, dataset.name)
    return dataset if archive is dataset.archive else replace(dataset, archive=archive)


def _completed(dataset: Dataset, options: DataOptions) -> Dataset:
    """Add what the data cannot tell."""
    archive = dataset.archive
    if dataset.quantity == "count" and archive.kind == "rate":
        dataset = replace(dataset, quantity="rate")
    archive = _with_side_tables(archive, options)
    if options.totals:
        archive = replace(archive, totals=selection.totals(archive, options))
    if options.add_total:
        archive = with_total(archive, dataset.name)
        if dataset.groups:  # a stratum in no group would not be summarised
            added = tuple(s for s in archive.strata if s not in dataset.archive.strata)
            dataset = replace(dataset, groups={**dataset.groups, "added total": added})
    if options.groups:
        dataset = replace(dataset, groups=selection.groups(archive, options))
    return dataset if archive is dataset.archive else replace(dataset, archive=archive)


def _with_side_tables(archive: Archive, options: DataOptions) -> Archive:
    if options.holidays is not None:
        archive = replace(archive, holidays=read_holidays(archive, options))
    if options.populations is not None:
        archive = replace(archive, populations=read_populations(archive, options))
    if options.cases is not None:
        cases = read_cases(archive, options)
        archive = replace(archive, covariates={**archive.covariates, "cases": cases})
    elif any(map(options.gives, ("cases_columns", "cases_delay", "cases_rolling_sum"))):
        raise InputError(
            "--cases-columns, --cases-delay and --cases-rolling-sum need --cases.",
            option="--cases-columns",
        )
    return archive
