"""Read the versions of one file straight from a user's clone, for --git-history."""

import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from nowbench._support import git
from nowbench._support.errors import InputError
from nowbench._support.file_history import FileHistory, file_history
from nowbench._support.notes import note, warn
from nowbench.core.step import from_day, to_day
from nowbench.formats.data.sources.version_files import Part, Versions
from nowbench.formats.tables import File

# Nothing is fetched or written.
_SETTINGS = ("protocol.allow=never",)
_ENVIRONMENT = {"GIT_OPTIONAL_LOCKS": "0", "GIT_NO_LAZY_FETCH": "1"}
_LACKS_CONTENT = (
    "the clone lacks the content of earlier versions, and nowbench does not fetch into it. "
    "Clone it again without --filter."
)


@contextmanager
def history(path: Path) -> Iterator[tuple[Versions, list[str]]]:
    """Yield the versions, which can be read inside the block, and the ids of their contents."""
    root, inside = _repository(path)
    found = _file_history(root, inside, path)
    for doubt in found.doubts:
        warn(f"{path}: {doubt.text}")
    chosen = {to_day(date): change for date, change in found.versions.items()}
    if not chosen:
        if found.doubts:
            raise InputError.at(path, "expected a commit whose date can be trusted, got none.")
        raise InputError.at(path, "expected a file that has been committed, got no commit of it.")
    if found.deleted:
        note(f"{path} was deleted on {found.deleted[-1]}, which gives no version.", "missing")
    if _output(root, "rev-parse", "--is-shallow-repository").strip() == "true":
        warn(
            f"{path}: the clone is shallow, so the versions before {from_day(min(chosen))} may be "
            "missing. `git fetch --unshallow` gets them."
        )
    blobs = [change.blob for change in chosen.values()]
    sizes = _sizes(root, blobs, path)
    with git.contents(root, (), _SETTINGS, _ENVIRONMENT) as read:
        versions = {}
        for (day, change), size in zip(chosen.items(), sizes, strict=True):
            name = f"{path} of {from_day(day)} (commit {change.commit[:8]})"
            versions[day] = [Part(File(name, size, partial(_content, read, change.blob)), {})]
        yield versions, blobs


def _repository(path: Path) -> tuple[Path, str]:
    """Return the clone's folder, and the file's path in it. The file need not be checked out."""
    if path.is_dir():
        raise InputError.at(
            path,
            "expected one file of a clone for --git-history, got a folder.",
            option="--git-history",
        )
    whole = path.resolve()
    folder = next(parent for parent in whole.parents if parent.is_dir())
    prefix = _output(folder, "rev-parse", "--show-prefix").rstrip("\n")
    root = Path(*folder.parts[: len(folder.parts) - prefix.count("/")])
    return root, prefix + whole.relative_to(folder).as_posix()


def _file_history(root: Path, inside: str, path: Path) -> FileHistory:
    try:
        return file_history(partial(_output, root), "HEAD", inside)
    except InputError:
        # To see that a file was renamed, git may need contents that a partial clone lacks.
        if _output(root, "config", "--get-regexp", r"^remote\..*\.promisor$", check=False):
            raise InputError.at(path, _LACKS_CONTENT) from None
        raise


def _sizes(root: Path, blobs: list[str], path: Path) -> list[int]:
    lines = _output(root, "cat-file", "--batch-check", given="\n".join(blobs), check=False)
    sizes = [int(line.split()[2]) for line in lines.splitlines() if " blob " in line]
    if len(sizes) < len(blobs):
        raise InputError.at(path, _LACKS_CONTENT)
    return sizes


def _content(read: Callable[[str], bytes | None], blob: str) -> bytes:
    if (content := read(blob)) is None:
        raise InputError(f"git cannot read {blob}. `git fsck` shows whether the clone is damaged.")
    return content


def _output(folder: Path, *arguments: str, given: str = "", check: bool = True) -> str:
    command, settings = git.command(folder, arguments, _SETTINGS, _ENVIRONMENT)
    try:
        done = subprocess.run(command, **settings, input=given.encode(), capture_output=True)
    except FileNotFoundError:
        raise InputError(
            "--git-history needs git, which is not installed.", option="--git-history"
        ) from None
    if check and done.returncode:
        reason = done.stderr.decode(errors="replace").strip().partition("\n")[0]
        raise InputError(f"Cannot read the git history in {folder}: {reason}")
    return done.stdout.decode(errors="replace")
