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
        return "" if self.sources[0].history else paths[0]

    def folders(self, sources: tuple[Repository, ...]) -> list[Path]:
        """Where the files are, after fetching what is missing. Without sources, beside it."""
        return [source.get() for source in sources] or [self.path.parent]


@cache
def manifest_files() -> dict[str, Path]:
    """The manifests in the folders that packages have registered, by name."""
    found: dict[str, Path] = {}
    for entry in registered("manifests").values():
        for path in Path(entry.load()).glob("*.toml"):
            if found.setdefault(path.stem, path) != path:
                raise InputError(
                    f"Two data sets are named {path.stem}: {found[path.stem]}, {path}."
                )
    return dict(sorted(found.items()))


def is_manifest(path: str | Path) -> bool:
    return Path(path).suffix.lower() == ".toml"


def find_manifest(name: str | Path) -> Manifest:
    """By a registered name, or by its path."""
    if is_manifest(name):
        return read_manifest(Path(name).expanduser())
    if str(name) not in manifest_files():
        raise unknown("data set", name, [*manifest_files(), "FILE.toml"])
    return read_manifest(manifest_files()[str(name)])


def find_manifests(names: Sequence[str | Path]) -> list[Manifest]:
    """`all`, like no name at all, stands for every registered one."""
    spelled = (manifest_files() if name == "all" else [name] for name in names or ["all"])
    found: dict[str, Manifest] = {}
    for manifest in (find_manifest(name) for names in spelled for name in names):
        other = found.setdefault(manifest.name.lower(), manifest).path
        if not other.samefile(manifest.path):
            raise InputError(
                f"Two data sets are named {manifest.name}: {other} and {manifest.path}. Rename one."
            )
    return list(found.values())


def sources_of(names: Sequence[str | Path]) -> list[Repository]:
    """Of data sets with their teams' nowcasts, and of the studies that have registered theirs."""
    studies, names = registered("sources"), names or ["all"]
    for name in names:
        if not is_manifest(name) and name not in (known := ["all", *studies, *manifest_files()]):
            raise unknown("data set", name, [*known, "FILE.toml"])
    datasets = [name for name in names if name not in studies]
    manifests = find_manifests(datasets) if datasets else []
    sources = [source for each in manifests for source in each.sources + each.team_sources]
    sources += [s for name in studies if {name, "all"} & set(names) for s in studies[name].load()]
    return list(dict.fromkeys(sources))


def read_manifest(path: Path) -> Manifest:
    mark_input(path)
    top = open_toml(path, TOP_KEYS, MANIFEST_FORMAT)
    task, teams = top.child("task", TASK_KEYS), top.child("teams", None)
    choices, when = task.options(TaskOptions), task.options(DateOptions)
    fixed = {
        "from": when.start,
        "to": when.end,
        "horizons": choices.chosen_horizons,
        "target": choices.target,
    }
    if lacking := [key for key, value in fixed.items() if value is None]:
        raise InputError(
            f"Expected {', '.join(lacking)} in {task.where}, since a benchmark needs a fixed task. "
            "`nowbench replay` on the data prints one that suits them."
        )
    dates = path.parent / when.dates if isinstance(when.dates, Path) else when.dates
    manifest = Manifest(
        path=path,
        **{key: top.get(key, str, "") for key in DESCRIBING},
        step=top.get("step", Literal["day", "week", "month", "quarter", "year"]),
        kind=top.get("kind", Literal["count", "rate"]),
        snapshots=top.get("snapshots", bool),
        outbreak=top.get("outbreak", bool, False),
        sources=(),
        data=top.child("data", None),
        task=choices,
        when=replace(when, dates=dates or "versions"),
        teams=teams,
        team_sources=(),
    )
    sources, team_sources = (
        tuple(_source(entry, manifest) for entry in section.children("sources", SOURCE_KEYS))
        for section in (top, teams)
    )
    return replace(manifest, sources=sources, team_sources=team_sources)


def _source(entry: Section, manifest: Manifest) -> Repository:
    commit, history = entry.require("commit", str), entry.get("history", str)
    if not re.fullmatch("[0-9a-f]{40}", commit):
        raise InputError(f"Expected a commit of 40 characters in {entry.where}, got '{commit}'.")
    paths = entry.get("paths", tuple[str, ...], ())
    if bool(history) == bool(paths):
        raise InputError(f"Expected either 'paths' or 'history' in {entry.where}.")
    for path in (paths := paths or (history,)):
        if re.search(r"^$|^[/.]$|^/|\\|:|\*\*|(^|/)\.\.(/|$)", path):
            raise InputError(
                f"Expected a path in the repository like data/*.csv in {entry.where}, got '{path}'."
            )
    # A repository on this machine may be named relative to the manifest.
    urls = entry.require("url", tuple[str, ...])
    local = {url: (manifest.path.parent / url).resolve() for url in urls if ":" not in url[2:]}
    return Repository(
        urls=tuple(local[url].as_uri() if url in local else url for url in urls),
        commit=commit,
        paths=paths,
        credit=entry.get("credit", str, manifest.attribution),
        history=bool(history),
        start=entry.get("from", dt.date, dt.date.min),
        end=entry.get("to", dt.date, dt.date.max),
        download_mb=entry.get("download_mb", float),
        disk_mb=entry.get("disk_mb", float),
    )
