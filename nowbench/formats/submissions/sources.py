"""Find the tables in files and folders, and what their names say."""

import datetime as dt
import glob
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from nowbench._support.errors import InputError, Place
from nowbench._support.files import mark_input
from nowbench._support.notes import note
from nowbench.core.step import to_day
from nowbench.formats.folders import entries
from nowbench.formats.submissions.findings import NOT_A_TABLE, WRONG_FORMAT, Finding
from nowbench.formats.submissions.hub import Hub
from nowbench.store.record import RunRecord, read_record

SUBMISSION_FOLDERS = ("data-processed", "submissions")
_HIDDEN = (".", "~$", "__MACOSX")  # any other name may be that of a model
_SUFFIX = re.compile(
    r"(\.(csv|tsv|parquet|arrow|feather|xlsx|xls|gz|snappy|zstd))+$", re.IGNORECASE
)
_DATE = re.compile(r"(?<!\d)\d{4}-\d\d-\d\d(?!\d)")
_DESCRIPTION = re.compile(r"readme|licen[cs]e|metadata", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class NowcastSource:
    """One table, and the hub or the output folder that it belongs to.

    `variant` ends the model's id, where a repository holds several sets of its submissions.
    """

    name: str
    content: Path | pd.DataFrame
    hub: Hub | None = None
    output_folder: Path | None = None
    variant: str = ""

    def __post_init__(self) -> None:
        if isinstance(self.content, Path):
            mark_input(self.content)

    @cached_property
    def stem(self) -> str:
        if not isinstance(self.content, Path):
            return ""
        return _SUFFIX.sub("", self.content.name).removesuffix(".txt")

    @property
    def folder(self) -> str:
        return self.content.absolute().parent.name if isinstance(self.content, Path) else ""

    @property
    def day(self) -> int | None:
        """The date in the file's name."""
        if match := _DATE.search(self.stem):
            with suppress(ValueError):
                return to_day(dt.date.fromisoformat(match[0]))
        return None

    @cached_property
    def run(self) -> RunRecord | None:
        """The record of the run that wrote this nowcast.csv, if it still lies beside it."""
        path = self.content
        if isinstance(path, Path) and path.name == "nowcast.csv" and _is_output(path.parent):
            return read_record(path.parent)
        return None

    @property
    def title(self) -> str:
        """The file's name without its date."""
        return "".join(part.rstrip("-_ ") for part in _DATE.split(self.stem, 1)).lstrip("-_ ")

    @property
    def round_id(self) -> str:
        return self.stem.removesuffix(f"-{self.folder}")

    @property
    def model_folder(self) -> str:
        """Return the folder's name if it names the model, as in a hubverse hub, and else ''."""
        return self.folder if self.hub and self.folder != self.hub.model_output.name else ""

    @property
    def model_id(self) -> str:
        return self.model_folder or self.title or self.folder or "model"


def find(
    source: "str | os.PathLike[str]", findings: list[Finding], hubs: dict[Path, Hub | None]
) -> list[NowcastSource]:
    """Return the tables of nowcasts in a file, a folder or the matches of a pattern.

    `hubs` remembers the hub around each folder, since a call may name thousands of files.
    """
    path = Path(source).expanduser()
    if not path.exists():
        # On Windows, no shell has turned a pattern into files.
        if matches := sorted(glob.glob(str(path).replace("[", "[[]"))):  # noqa: PTH207
            return [found for match in matches for found in find(match, findings, hubs)]
        raise InputError(f"Cannot find {path}. Expected a file or folder of nowcasts.")
    if not path.is_dir():
        own = path.name == "nowcasts.parquet" and _is_output(path.parent)
        if path.parent not in hubs:
            hubs[path.parent] = Hub.around(path.parent)
        return [NowcastSource(str(path), path, hubs[path.parent], path.parent if own else None)]
    found = list(_in_repository(path, findings) or _walk(path, Hub.around(path), findings, set()))
    if not found:
        raise InputError(
            f"Expected nowcasts as CSV, Parquet, Arrow or xlsx under {path}, got none."
        )
    return found


def _in_repository(root: Path, findings: list[Finding]) -> list[NowcastSource]:
    """Return the submissions of a hub's whole repository, which also holds data and code.

    A model in data-processed_retrospective is another than its namesake in data-processed.
    """
    main = next((name for name in SUBMISSION_FOLDERS if (root / name).is_dir()), None)
    if main is None or Hub.at(root):
        return []
    folders = sorted(path for path in root.glob(f"{main}*") if path.is_dir())
    names = ", ".join(folder.name for folder in folders)
    apart = f" What follows '{main}' is added to the model ids." if folders[1:] else ""
    note(f"{root} is taken for a hub's repository, with nowcasts in {names}.{apart}")
    return [
        replace(source, variant=folder.name.removeprefix(main))
        for folder in folders
        for source in _walk(folder, None, findings, set())
    ]


def _walk(
    folder: Path, hub: Hub | None, findings: list[Finding], seen: set[Path]
) -> Iterator[NowcastSource]:
    if _is_output(folder):
        path = folder / "nowcasts.parquet"
        yield NowcastSource(str(path), path, output_folder=folder)
        return
    if hub is None and (hub := Hub.at(folder)):
        folder = hub.model_output
    if folder.resolve() in seen:  # links can form a circle
        return
    seen.add(folder.resolve())
    for path in entries(folder, _HIDDEN):
        if path.is_dir():
            yield from _walk(path, hub, findings, seen)
        elif _DESCRIPTION.match(path.name):
            continue
        elif _SUFFIX.search(path.name):
            yield NowcastSource(str(path), path, hub)
        else:
            message = "expected a name that ends in .csv, .tsv, .gz, .parquet, .arrow or .xlsx."
            is_submission = hub and path.stem.endswith(f"-{folder.name}")
            issue = WRONG_FORMAT if is_submission else NOT_A_TABLE
            findings.append(Finding(issue, Place(str(path)), message))


def _is_output(folder: Path) -> bool:
    return (folder / "run.json").is_file() and (folder / "nowcasts.parquet").is_file()
