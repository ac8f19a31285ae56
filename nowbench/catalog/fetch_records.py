"""Records of which commit the fetched files came from. Each fetched folder has one."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from nowbench._support.disk_cache import digest
from nowbench._support.errors import FetchError
from nowbench._support.files import replacing

RECORD_FORMAT = 1
WORK = ".nowbench-fetch"  # beside the fetched folders; it holds records, locks and clones


@dataclass(frozen=True)
class Fetched:
    """What one path of a source put into a folder.

    pattern: the file, folder or pattern in the fetched folder
    key: it stands for the commit together with the span of dates
    warnings: on the clocks of a history. They are repeated at each use
    """

    pattern: str
    key: str
    commit: str
    files: Sequence[str]
    warnings: Sequence[str] = ()


def read_record(folder: Path) -> list[Fetched]:
    """Return what has been fetched into a folder. Files that were put there by hand are not."""
    path = _record_path(folder)
    if not path.exists():
        return []
    try:
        content = json.loads(path.read_text("utf-8"))
        if content["format_version"] > RECORD_FORMAT:
            raise FetchError(
                f"{path} has format version {content['format_version']}, so a newer nowbench "
                "wrote it. Update nowbench, or set NOWBENCH_DATA to another folder."
            )
        return [Fetched(**entry) for entry in content["fetched"]]
    except (ValueError, KeyError, TypeError):
        raise FetchError(
            f"{path} is damaged, so it is unknown which commit the files in {folder} are from. "
            "Delete both, and the files are fetched again."
        ) from None


def add_to_record(folder: Path, added: Sequence[Fetched]) -> None:
    """Record these, in place of any earlier entries for their patterns."""
    entries = {entry.pattern: entry for entry in (*read_record(folder), *added)}
    content = {"format_version": RECORD_FORMAT, "fetched": list(map(asdict, entries.values()))}
    with replacing(_record_path(folder)) as unfinished:
        unfinished.write_text(json.dumps(content, indent=1), "utf-8")


def _record_path(folder: Path) -> Path:
    return folder.parent / WORK / f"{folder.name}.json"


def stamped_key(folder: Path, path: str) -> str | None:
    """Return the key with which an earlier release fetched this path, if it did.

    Those releases kept no list of files, but one stamp for each path, as the manifest spelled it.
    """
    stamp = folder.parent / WORK / f"{digest(folder.name, path)[:12]}.key"
    return stamp.read_text("utf-8") if stamp.exists() else None


def stamps_around(folder: Path, pattern: str) -> dict[str, str]:
    """Return the keys of an earlier release's stamps that bear on a pattern, by their path.

    A stamp's name is a hash, so its path can only be found by trying the likely spellings.
    """
    if not any((folder.parent / WORK).glob("*.key")):
        return {}
    spellings = set()
    for path in map(PurePosixPath, (pattern, *files_present(folder, pattern))):
        spellings |= {str(path), str(path.parent / "*"), str(path.parent / f"*{path.suffix}")}
        for parent in path.parents:
            spellings |= {str(parent), f"{parent}/"}
    keys = {spelling: stamped_key(folder, spelling) for spelling in spellings}
    return {spelling: key for spelling, key in keys.items() if key}


def files_present(folder: Path, pattern: str) -> Iterable[str]:
    """Yield the files on disk that a pattern names, or that lie in a folder that it names."""
    for found in folder.glob(pattern):
        for path in found.rglob("*") if found.is_dir() else [found]:
            is_litter = path != found and path.name.startswith(".")  # such as .DS_Store
            if path.is_file() and not is_litter:
                yield path.relative_to(folder).as_posix()


def fits(path: str, pattern: str) -> bool:
    """Return whether the pattern names the file, or a folder that holds it."""
    parts, wanted = _parts(path), _parts(pattern)
    return len(parts) >= len(wanted) and all(map(fnmatchcase, parts, wanted))


def covers(wide: str, narrow: str) -> bool:
    """Return whether every file that the pattern `narrow` names also fits `wide`."""
    if len(_parts(narrow)) < len(_parts(wide)):
        return False
    for outer, inner in zip(_parts(wide), _parts(narrow), strict=False):
        is_named = not _has_wildcard(inner) and fnmatchcase(inner, outer)
        if not is_named and outer not in ("*", inner):
            return False
    return True


def may_overlap(one: str, other: str) -> bool:
    """Return whether some file could fit both patterns. In doubt, it could."""
    for first, second in zip(_parts(one), _parts(other), strict=False):
        are_both_open = _has_wildcard(first) and _has_wildcard(second)
        if not (are_both_open or fnmatchcase(first, second) or fnmatchcase(second, first)):
            return False
    return True


def _has_wildcard(part: str) -> bool:
    return any(sign in part for sign in "*?[")


def _parts(path: str) -> list[str]:
    return [part for part in path.split("/") if part not in ("", ".")]
