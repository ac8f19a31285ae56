"""A data set as a TOML file: where its files are, how to read them, and its fixed task."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Literal

from nowbench._support.errors import InputError, unknown
from nowbench._support.files import mark_input
from nowbench._support.toml_files import Section, open_toml
from nowbench.catalog.download import Repository
from nowbench.catalog.fetch_records import files_present
from nowbench.catalog.plugins import registered
from nowbench.core.options import TASK_KEYS, DateOptions, TaskOptions

MANIFEST_FORMAT = 1
DESCRIBING = ("disease", "quantity", "place", "credit", "licence")
TOP_KEYS = (
    *("format_version", *DESCRIBING, "step", "kind", "snapshots", "outbreak"),
    *("sources", "data", "task", "teams"),
)
SOURCE_KEYS = (
    "url",
    "commit",
    "paths",
    "history",
    "from",
    "to",
    "download_mb",
    "disk_mb",
    "credit",
)


@dataclass(frozen=True, eq=False)
class Manifest:
    """docs/datasets.md explains the keys. `data` and `teams` are read by those who use them."""

    path: Path
    disease: str
    quantity: str
    place: str
    credit: str
    licence: str
    step: str | None
    kind: str | None
    snapshots: bool | None
    outbreak: bool
    sources: tuple[Repository, ...]
    data: Section
    task: TaskOptions
    when: DateOptions
    teams: Section
    team_sources: tuple[Repository, ...]

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def title(self) -> str:
        what = f"{self.disease} {self.quantity}".strip()
        return ", ".join(filter(None, (what[:1].upper() + what[1:], self.place)))

    @property
    def attribution(self) -> str:
        return f"{self.credit} (licence: {self.licence})" if self.licence else self.credit

    @property
    def about(self) -> str:
        origin = {
            True: "These are true snapshots",
            False: "The versions are rebuilt from one final file, so they hold no removals",
            None: "",
        }
        sentences = (
            self.title,
            self.credit and f"Data: {self.attribution}",
            origin[self.snapshots],
        )
        return " ".join(f"{sentence}." for sentence in sentences if sentence)

    @property
    def source(self) -> str:
        """What to read in the first folder. A single path or history need not be named again."""
        paths = [path for source in self.sources for path in source.paths]
        if len(paths) != 1 or "source" in self.data.content:
            return self.data.require("source", str)
        if not self.sources[0].history:
            return paths[0]
        files = files_present(self.sources[0].folder, "[0-9]*")
        if all(file.partition("/")[2] == paths[0] for file in files):
            return ""  # the folder itself holds the versions
        return f"{{report_date}}/{paths[0]}"  # it holds the history of another file too

    def folders(self, sources: tuple[Repository, ...]) -> list[Path]:
        """Return the sources' folders, fetched if need be, or else the manifest's own folder."""
        return [source.get() for source in sources] or [self.path.parent]


@cache
def manifest_files() -> dict[str, Path]:
    """Return the manifests in the folders that packages have registered, by name."""
    found: dict[str, Path] = {}
    for entry in registered("manifests").values():
        for path in Path(entry.load()).glob("*.toml"):
            first = found.setdefault(path.stem, path)
            if first != path:
                raise InputError(f"Two data sets are named {path.stem}: {first}, {path}.")
    return dict(sorted(found.items()))


def is_manifest(path: str | Path) -> bool:
    return Path(path).suffix.lower() == ".toml"


def find_manifest(name: str | Path) -> Manifest:
    """Return the manifest with this registered name, or at this path."""
    if is_manifest(name):
        return read_manifest(Path(name).expanduser())
    if str(name) not in manifest_files():
        raise unknown("data set", name, [*manifest_files(), "FILE.toml"])
    return read_manifest(manifest_files()[str(name)])


def find_manifests(names: Sequence[str | Path]) -> list[Manifest]:
    """Return these manifests, each once. `all`, like no name at all, means every registered one."""
    wanted: list[str | Path] = []
    for name in names or ["all"]:
        wanted += manifest_files() if name == "all" else [name]
    found: dict[str, Manifest] = {}
    for name in wanted:
        manifest = find_manifest(name)
        # Each gets a folder of its name, and some file systems ignore the case of letters.
        first = found.setdefault(manifest.name.lower(), manifest)
        if not first.path.samefile(manifest.path):
            raise InputError(
                f"Two data sets are named {manifest.name}: {first.path} and {manifest.path}. "
                "Rename one."
            )
    return list(found.values())


def sources_of(names: Sequence[str | Path]) -> list[Repository]:
    """Return what to fetch for these data sets, with their teams' nowcasts, and these studies."""
    names = names or ["all"]
    studies = registered("sources")
    known = ["all", *studies, *manifest_files()]
    for name in names:
        if not is_manifest(name) and name not in known:
            raise unknown("data set", name, [*known, "FILE.toml"])
    sources: list[Repository] = []
    datasets = [name for name in names if name not in studies]
    if datasets:
        for manifest in find_manifests(datasets):
            sources += manifest.sources + manifest.team_sources
    for name, entry in studies.items():
        if name in names or "all" in names:
            sources += entry.load()
    return list(dict.fromkeys(sources))


def read_manifest(path: Path) -> Manifest:
    """Return the manifest in a file. Nothing is fetched yet."""
    mark_input(path)
    top = open_toml(path, TOP_KEYS, MANIFEST_FORMAT)
    task, when = _fixed_task(top.child("task", TASK_KEYS), path.parent)
    teams = top.child("teams", None)
    manifest = Manifest(
        path=path,
        **{key: top.get(key, str, "") for key in DESCRIBING},
        step=top.get("step", Literal["day", "week", "month", "quarter", "year"]),
        kind=top.get("kind", Literal["count", "rate"]),
        snapshots=top.get("snapshots", bool),
        outbreak=top.get("outbreak", bool, False),
        sources=(),
        data=top.child("data", None),
        task=task,
        when=when,
        teams=teams,
        team_sources=(),
    )
    # The sources come last, since they take their credit from the rest.
    return replace(
        manifest, sources=_sources(top, manifest), team_sources=_sources(teams, manifest)
    )


def _fixed_task(section: Section, folder: Path) -> tuple[TaskOptions, DateOptions]:
    """Return the task and its dates. They may not follow from the data, which can change."""
    task = section.options(TaskOptions)
    when = section.options(DateOptions)
    needed = {
        "from": when.start,
        "to": when.end,
        "horizons": task.chosen_horizons,
        "target": task.target,
    }
    lacking = [key for key, value in needed.items() if value is None]
    if lacking:
        raise InputError(
            f"Expected {', '.join(lacking)} in {section.where}, since a benchmark needs a fixed "
            "task. `nowbench replay` on the data prints one that suits them."
        )
    if isinstance(when.dates, Path):
        return task, replace(when, dates=folder / when.dates)
    return task, replace(when, dates=when.dates or "versions")


def _sources(section: Section, manifest: Manifest) -> tuple[Repository, ...]:
    return tuple(_source(entry, manifest) for entry in section.children("sources", SOURCE_KEYS))


def _source(entry: Section, manifest: Manifest) -> Repository:
    commit = entry.require("commit", str)
    if not re.fullmatch("[0-9a-f]{40}", commit):
        raise InputError(f"Expected a commit of 40 characters in {entry.where}, got '{commit}'.")
    history = entry.get("history", str)
    paths = entry.get("paths", tuple[str, ...], ())
    if bool(history) == bool(paths):
        raise InputError(f"Expected either 'paths' or 'history' in {entry.where}.")
    if history:
        paths = (history,)
    for path in paths:
        if not _is_inside_repository(path):
            raise InputError(
                f"Expected a path in the repository like data/*.csv in {entry.where}, got '{path}'."
            )
    urls = entry.require("url", tuple[str, ...])
    return Repository(
        urls=tuple(_address(url, manifest.path.parent) for url in urls),
        commit=commit,
        paths=paths,
        credit=entry.get("credit", str, manifest.attribution),
        history=bool(history),
        start=entry.get("from", dt.date, dt.date.min),
        end=entry.get("to", dt.date, dt.date.max),
        download_mb=entry.get("download_mb", float),
        disk_mb=entry.get("disk_mb", float),
    )


def _is_inside_repository(path: str) -> bool:
    """Return whether a path names a part of a repository, in a way that works on every system."""
    if path in ("", ".") or path.startswith("/") or ".." in path.split("/"):
        return False
    return not any(sign in path for sign in ("\\", ":", "**"))


def _address(url: str, folder: Path) -> str:
    """Return a repository's address. One on this computer may be named relative to `folder`."""
    is_address = ":" in url[2:]  # an earlier colon belongs to a drive, such as C:
    if is_address:
        return url
    return (folder / url).resolve().as_uri()
