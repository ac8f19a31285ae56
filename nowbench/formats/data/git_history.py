"""The versions of one file in a git repository: as it stood after the last commit of each day."""

import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from nowbench._support import git
from nowbench._support.errors import InputError
from nowbench._support.notes import note, warn
from nowbench.core.step import from_day, to_day
from nowbench.formats.data.version_files import Part, Versions
from nowbench.formats.tables import File

# Nothing is fetched or written, and no setting of the clone changes what is listed.
_SETTINGS = ("protocol.allow=never", "log.follow=false", "log.showSignature=false", "gc.auto=0")
_ENVIRONMENT = {"GIT_OPTIONAL_LOCKS": "0", "GIT_NO_LAZY_FETCH": "1", "GIT_LITERAL_PATHSPECS": "1"}


class _Change(NamedTuple):
    commit: str
    day: int
    blob: str  # only zeros if the commit deleted the file


@contextmanager
def history(path: Path) -> Iterator[tuple[Versions, list[str]]]:
    """The versions, which can be read inside the block, and the ids of their contents."""
    root, inside = _repository(path)
    changes = _changes(root, inside, "HEAD")
    last_of_day, day = {}, -(10**6)
    for change in reversed(changes):
        day = max(day, change.day)  # a commit is never older than its parent, whatever its clock
        last_of_day[day] = change
    chosen = {day: change for day, change in last_of_day.items() if change.blob.strip("0")}
    if not chosen:
        raise InputError.at(path, "expected a file that has been committed, got no commit of it.")
    if deleted := sorted(last_of_day.keys() - chosen.keys()):
        note(f"{path} was deleted on {from_day(deleted[-1])}, which gives no version.", "missing")
    if _output(root, "rev-parse", "--is-shallow-repository").strip() == "true":
        warn(
            f"{path}: the clone is shallow, so the versions before {from_day(min(chosen))} may be "
            "missing. `git fetch --unshallow` gets them."
        )
    blobs = [change.blob for change in chosen.values()]
    sizes = _sizes(root, blobs, path)
    command, settings = git.command(root, ["cat-file", "--batch"], _SETTINGS, _ENVIRONMENT)
    with subprocess.Popen(
        command, **settings, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as cat:
        read, versions = partial(_content, cat, threading.Lock()), {}
        for (day, change), size in zip(chosen.items(), sizes, strict=True):
            name = f"{path} of {from_day(day)} (commit {change.commit[:8]})"
            versions[day] = [Part(File(name, size, partial(read, change.blob)), {})]
        yield versions, blobs


def _repository(path: Path) -> tuple[Path, str]:
    """The clone's folder, and the file's path in it. The file need not be checked out."""
    if path.is_dir():
        raise InputError.at(path, "expected one file of a clone for --git-history, got a folder.")
    whole = path.resolve()
    folder = next(parent for parent in whole.parents if parent.is_dir())
    prefix = _output(folder, "rev-parse", "--show-prefix").rstrip("\n")
    root = Path(*folder.parts[: len(folder.parts) - prefix.count("/")])
    return root, prefix + whole.relative_to(folder).as_posix()


def _changes(root: Path, inside: str, start: str) -> list[_Change]:
    """Along the first parents, newest first, and on through renamings."""
    flags = ["--first-parent", "-m", "--root", "--raw", "--no-abbrev", "--no-renames", "--no-color"]
    changes, status = list[_Change](), ""
    for line in _output(root, "log", *flags, "--format=%H %cI", start, "--", inside).splitlines():
        if line.startswith(":"):
            *_, blob, status = line.partition("\t")[0].split()
            changes[-1] = changes[-1]._replace(blob=blob)
        elif line:
            commit, time = line.split()
            changes.append(_Change(commit, to_day(time[:10]), "0"))
    if status == "A":
        added, flags = changes[-1].commit, ["-r", "-z", "-M", "--name-status", "--diff-filter=R"]
        names = _output(root, "diff-tree", *flags, f"{added}^", added, check=False).split("\0")
        if old := dict(zip(names[2::3], names[1::3], strict=False)).get(inside):
            changes += _changes(root, old, f"{added}^")
    return changes


def _sizes(root: Path, blobs: list[str], path: Path) -> list[int]:
    lines = _output(root, "cat-file", "--batch-check", given="\n".join(blobs), check=False)
    sizes = [int(line.split()[2]) for line in lines.splitlines() if " blob " in line]
    if len(sizes) < len(blobs):
        raise InputError.at(
            path,
            "the clone lacks the content of earlier versions, and nowbench does not fetch into "
            "it. Clone it again without --filter.",
        )
    return sizes


def _content(cat: "subprocess.Popen[bytes]", lock: threading.Lock, blob: str) -> bytes:
    assert cat.stdin and cat.stdout
    with lock:
        cat.stdin.write(f"{blob}\n".encode())
        cat.stdin.flush()
        header = cat.stdout.readline().split()
        content = cat.stdout.read(int(header[2]) + 1) if len(header) == 3 else b""
    if not content or len(content) <= int(header[2]):
        raise InputError(f"git cannot read {blob}. `git fsck` shows whether the clone is damaged.")
    return content[:-1]


def _output(folder: Path, *arguments: str, given: str = "", check: bool = True) -> str:
    command, settings = git.command(folder, arguments, _SETTINGS, _ENVIRONMENT)
    try:
        done = subprocess.run(command, **settings, input=given.encode(), capture_output=True)
    except FileNotFoundError:
        raise InputError("--git-history needs git, which is not installed.") from None
    if check and done.returncode:
        reason = done.stderr.decode(errors="replace").strip().partition("\n")[0]
        raise InputError(f"Cannot read the git history in {folder}: {reason}")
    return done.stdout.decode(errors="replace")
