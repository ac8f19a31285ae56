"""Put a finished result into a folder, without harm to anything else that is there."""

import itertools
import json
import os
import shutil
import stat
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from nowbench._support.errors import InputError
from nowbench._support.files import files_in, work_folder

# Lists the files that are being replaced, so that a run that is killed meanwhile blocks nothing.
_PUBLISHING = ".nowbench-publishing.json"


@contextmanager
def staged(
    out: Path,
    records: Sequence[str] = (),
    certain: Sequence[str] = (),
    inputs: Collection[Path] = (),
) -> Iterator[tuple[Path, Path]]:
    """Yield a folder whose files go to `out` if the block succeeds, and one for scratch files.

    `records` name JSON files whose lists `files` say what nowbench wrote to `out` before. Only
    those files are replaced, and never the `inputs`. The names in `certain` are checked before any
    work is spent.
    """
    out = out.expanduser().resolve()
    existing = next(folder for folder in (out, *out.parents) if folder.exists())
    if not existing.is_dir():
        raise InputError(f"Expected --out to be a folder, but {existing} is a file.")
    _refuse_to_replace(out, certain, records, inputs)
    works_beside = existing == out and _can_work_beside(out)
    with ExitStack() as stack:
        try:
            work = stack.enter_context(work_folder(out.parent if works_beside else existing))
        except OSError as error:
            raise InputError(f"Cannot write to {out}: {error.strerror}.") from None
        if works_beside:
            _share_group(out, work)
        new = work / "new"
        scratch = work / "scratch"
        new.mkdir()
        scratch.mkdir()
        yield new, scratch
        for name in files_in(new):
            with (new / name).open("rb+") as file:
                os.fsync(file.fileno())  # a full network disk may only show here
        try:
            _refuse_to_replace(out, files_in(new), records, inputs)
            _publish(new, out, records)
        except PermissionError as error:
            kept = _kept(new, work.parent, out.name)
            raise InputError(
                f"Cannot replace {error.filename or out}: it may be open in another program, such "
                f"as Excel. {out} is unchanged, and the new result is in {kept}."
            ) from None


def _can_work_beside(out: Path) -> bool:
    """Return whether the parent can be written to, and is on the same disk, so moves are quick."""
    return os.access(out.parent, os.W_OK) and out.parent.stat().st_dev == out.stat().st_dev


def _share_group(out: Path, work: Path) -> None:
    """Where a team's folder hands its group on to new files, ours get it too."""
    if out.stat().st_mode & stat.S_ISGID:
        with suppress(OSError):
            shutil.chown(work, group=out.stat().st_gid)
            work.chmod(stat.S_IRWXU | stat.S_ISGID)


def _earlier_files(out: Path, records: Sequence[str]) -> set[str] | None:
    """Return what nowbench wrote here before, or None if its record is too damaged to tell."""
    names: set[str] = set()
    for record in (*records, _PUBLISHING):
        if not (out / record).is_file():
            continue
        text = (out / record).read_bytes()
        try:
            content = json.loads(text)
        except ValueError:
            if b'"format_version"' in text[:100]:  # ours, and not a user's file of that name
                return None
            continue
        if isinstance(content, dict) and content.keys() >= {"format_version", "files"}:
            names |= set(map(str, content["files"]))
    return {name for name in names if (out / name).resolve().is_relative_to(out)}


def _refuse_to_replace(
    out: Path, names: Sequence[str], records: Sequence[str], inputs: Collection[Path]
) -> None:
    """Raise an InputError if writing `names` would harm an input or a file of the user's."""
    earlier = _earlier_files(out, records)
    for name in sorted({*names, *(earlier or ())}):
        path = out / name
        if path.exists() and path.resolve() in inputs:
            raise InputError(
                f"{path} is this run's input, and would be replaced. Choose another --out."
            )
        if earlier is not None and name not in earlier and os.path.lexists(path):
            raise InputError(
                f"{path} is not nowbench's, and would be replaced. Choose another --out."
            )
        for folder in _subfolders(out, name):
            if folder.is_file():
                raise InputError(f"{folder} is a file, not a folder. Choose another --out.")


def _subfolders(out: Path, name: str) -> Sequence[Path]:
    """Return the folders between `out` and a file in it: out/tables for "tables/fits.csv"."""
    return (out / name).parents[: name.count("/")]


def _publish(new: Path, out: Path, records: Sequence[str]) -> None:
    """Move the earlier result out of `out`, and the files of `new` into it.

    The record leaves first and arrives last, so a half-replaced folder never opens.
    """
    if not out.exists():
        out.parent.mkdir(parents=True, exist_ok=True)
        new.rename(out)
        return
    arriving = sorted(files_in(new), key=lambda name: name in records)
    earlier = _earlier_files(out, records) or ()
    ours = sorted({*arriving, *earlier}, key=lambda name: name not in records)
    (out / _PUBLISHING).write_text(json.dumps({"format_version": 1, "files": ours}), "utf-8")
    old = new.with_name("old")
    moves = [(out / name, old / name) for name in ours if (out / name).is_file()]
    moves += [(new / name, out / name) for name in arriving]
    try:
        _move_all_or_none(moves)
    finally:
        (out / _PUBLISHING).unlink()
    folders = {folder for name in ours for folder in _subfolders(out, name)}
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):
            folder.rmdir()  # only if nothing is left in it


def _move_all_or_none(moves: Sequence[tuple[Path, Path]]) -> None:
    """Move each source to its target. After an error or Ctrl-C, move them all back."""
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


def _kept(new: Path, parent: Path, name: str) -> Path:
    """Move a result that cannot take its place to a free name, such as out-2."""
    places = (parent / f"{name}-{number}" for number in itertools.count(2))
    return new.rename(next(place for place in places if not os.path.lexists(place)))
