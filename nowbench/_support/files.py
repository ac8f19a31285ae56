"""Where named data and derived caches live, and how files are written safely."""

import json
import os
import platform
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path

from nowbench._support.errors import InputError

# Lists the files that are being replaced, so that a run that is killed meanwhile blocks nothing.
_PUBLISHING = ".nowbench-publishing.json"


def data_folder() -> Path:
    return Path(os.environ.get("NOWBENCH_DATA") or user_cache_path("nowbench")).expanduser()


def cache_folder() -> Path:
    return Path(os.environ.get("NOWBENCH_CACHE") or user_cache_path("nowbench")).expanduser()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` at the end, so no reader sees half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial{path.suffix}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def work_folder(parent: Path) -> Iterator[Path]:
    """A hidden temporary folder. Those that killed processes left in `parent` are removed."""
    prefix = f".nowbench-partial-{platform.node()}-"
    for old in parent.glob(f"{prefix}*") if os.name == "posix" else []:
        with suppress(ValueError, PermissionError):
            try:
                os.kill(int(old.name.removeprefix(prefix).partition("-")[0]), 0)
            except ProcessLookupError:
                shutil.rmtree(old, ignore_errors=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=parent))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def staged(out: Path, record: str = "", certain: Sequence[str] = ()) -> Iterator[tuple[Path, Path]]:
    """Yield a folder whose files go to `out` if the block succeeds, and one for scratch files.

    `record` names a JSON file whose list `files` says what nowbench wrote to `out` before. Only
    those files are replaced. The names in `certain` are checked before any work is spent.
    """
    out = out.expanduser().resolve()
    existing = next(folder for folder in (out, *out.parents) if folder.exists())
    if not existing.is_dir():
        raise InputError(f"Expected --out to be a folder, but {existing} is a file.")
    _refuse_to_replace(out, certain, record)
    beside = existing == out and os.access(out.parent, os.W_OK)
    with ExitStack() as stack:
        try:
            work = stack.enter_context(work_folder(out.parent if beside else existing))
        except (PermissionError, FileNotFoundError) as error:
            raise InputError(f"Cannot write to {out}: {error.strerror}.") from None
        new, scratch = work / "new", work / "scratch"
        new.mkdir()
        scratch.mkdir()
        yield new, scratch
        _refuse_to_replace(out, files_in(new), record)
        _publish(new, out, record)


def files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if not p.is_dir())


def _earlier_files(out: Path, record: str) -> set[str] | None:
    """What nowbench wrote here before; None if its record is too damaged to tell."""
    names: set[str] = set()
    for path in (out / name for name in (record, _PUBLISHING) if (out / name).is_file()):
        try:
            content = json.loads(path.read_text("utf-8"))
        except (OSError, ValueError):
            return None
        if isinstance(content, dict) and "format_version" in content:
            names |= {record, *map(str, content.get("files", ()))}
    return {name for name in names if (out / name).resolve().is_relative_to(out)}


def _refuse_to_replace(out: Path, names: Sequence[str], record: str) -> None:
    earlier = _earlier_files(out, record)
    for name in names:
        if earlier is not None and name not in earlier and (out / name).exists():
            raise InputError(
                f"{out / name} is not nowbench's, and would be replaced. Choose another --out."
            )


def _publish(new: Path, out: Path, record: str) -> None:
    """The record leaves first and arrives last, so a half-replaced folder never opens."""
    names = sorted(files_in(new), key=lambda name: name == record)
    for name in names:
        with (new / name).open("rb+") as file:
            os.fsync(file.fileno())  # a full network disk may only show here
    if not out.exists():
        out.parent.mkdir(parents=True, exist_ok=True)
        new.rename(out)
        return
    own = sorted({*names, *(_earlier_files(out, record) or ())}, key=lambda name: name != record)
    (out / _PUBLISHING).write_text(json.dumps({"format_version": 1, "files": own}), "utf-8")
    moves = [(out / name, new.with_name("old") / name) for name in own if (out / name).is_file()]
    moves += [(new / name, out / name) for name in names]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            shutil.move(target, source)
        raise
    finally:
        (out / _PUBLISHING).unlink()
    for folder in {(out / name).parent for name in own} - {out}:
        with suppress(OSError):
            folder.rmdir()  # only if nothing is left in it
