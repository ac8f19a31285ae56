"""Find the files in a folder, or those that fit a pattern."""

import os
import re
import unicodedata
from pathlib import Path, PurePosixPath

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench._support.names import normalise

# How the names of hidden files, of office programs' lock files and of tools' folders start.
HIDDEN = (".", "~$", "__")
MAX_DEPTH = 20
_WILDCARD = re.compile(r"(\*\*/|\*+|\?|\{\w+\})")


def is_hidden(path: PurePosixPath) -> bool:
    """Return whether the file, or any folder on the way to it, is hidden."""
    return any(part.startswith(HIDDEN) for part in path.parts)


def entries(folder: Path, hidden: tuple[str, ...] = HIDDEN) -> list[Path]:
    """Return the folder's own files and folders, sorted, but for those that start as `hidden`."""
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith(hidden))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None


def files_below(folder: Path, depth: int = MAX_DEPTH) -> list[PurePosixPath]:
    """Return the files down to `depth` subfolders, as sorted paths from `folder`."""
    found = []
    subfolders = [PurePosixPath()]
    for inner in subfolders:  # the list grows while it is gone through
        for path in entries(folder / inner):
            if not path.is_dir():
                found.append(inner / path.name)
            elif len(inner.parts) < depth:
                subfolders.append(inner / path.name)
        limits.check_size(folder, len(found) + len(subfolders), limits.MAX_FILES, "files")
    return sorted(found)


def is_pattern(path: Path) -> bool:
    """Return whether the path has a wildcard, and is not the real name of a file."""
    return bool(_WILDCARD.search(path.as_posix())) and not os.path.lexists(path)


def matching(pattern: Path) -> tuple[Path, dict[PurePosixPath, dict[str, str]]]:
    """Return the folder before the first wildcard, and the files in it that fit, with their labels.

    The pattern `data/{region}_*.csv` gives `north_2022.csv` the labels `{"region": "north"}`.
    """
    fixed = next(i for i, part in enumerate(pattern.parts) if _WILDCARD.search(part))
    folder = Path(*pattern.parts[:fixed])
    rest = "/".join(pattern.parts[fixed:])
    expression, names = _as_expression(_composed(rest))
    found = {}
    for path in files_below(folder, MAX_DEPTH if "**" in rest else rest.count("/")):
        if match := expression.fullmatch(_composed(str(path))):
            found[path] = dict(zip(names, match.groups(), strict=True))
    if not found:
        raise InputError(f"Expected files that fit the pattern {pattern}, got none.")
    return folder, found


def _as_expression(pattern: str) -> tuple[re.Pattern[str], list[str]]:
    """Return the pattern as a regular expression, and the name of the label in each group."""
    expression = ""
    names = []
    for piece in _WILDCARD.split(pattern):
        if not _WILDCARD.fullmatch(piece):
            expression += re.escape(piece)
        elif piece == "**/":
            expression += "(?:.*/)?"
        elif piece == "?":
            expression += "[^/]"
        elif piece.startswith("{"):
            expression += "([^/]+?)"
            names.append(normalise(piece[1:-1]))
        else:
            expression += "[^/]*"
    return re.compile(expression, re.IGNORECASE), names


def _composed(name: str) -> str:
    """Return the name with each accented letter in one piece. macOS stores ü as u and two dots."""
    return unicodedata.normalize("NFC", name)
