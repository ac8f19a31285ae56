"""A folder with one file for each version, and the version's date in its name."""

import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

from nowbench import limits
from nowbench.dates import from_day
from nowbench.errors import InputError
from nowbench.formats.date_cells import parse_date, possible_orders
from nowbench.formats.options import DataOptions
from nowbench.notes import note

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx", ".xls")
_DATE = re.compile(
    r"(?<!\d)(\d{4}([-_.])\d\d?\2\d\d?|(?:19|20)\d{6}|\d{4}[-_]?k?w\d\d?|\d\d?([-_.])\d\d?\3\d{4})(?!\d)",
    re.IGNORECASE,
)


def entries(folder: Path) -> list[Path]:
    """What is in a folder, but for hidden files and the lock files of office programs."""
    try:
        return sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~$", "__")))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None


def version_files(folder: Path, options: DataOptions) -> dict[int, Path]:
    """The files by their version's day, in rising order."""
    inside = entries(folder)
    tables = [path for path in inside if path.suffix.lower() in TABLE_SUFFIXES]
    spelled = {path: found for path in tables if (found := _spelled_date(path))}
    if not spelled:
        folders = [path for path in inside if path.is_dir()]
        if len(folders) == 1:
            return version_files(folders[0], options)
        names = ", ".join(path.name for path in inside[:5]) or "an empty folder"
        raise InputError(
            f"{folder}: expected tables with a date in each name, like 2022-01-31.csv, got {names}."
        )
    if undated := [
        p.name for p in inside if p not in spelled and (p in tables or _DATE.search(p.name))
    ]:
        names = ", ".join(undated[:5]) + ", ..." * (len(undated) > 5)
        note(f"{folder}: left out as no table with a date in its name: {names}.", "left out")

    order = options.date_order or _order(spelled)
    files = defaultdict(list)
    for path, text in spelled.items():
        day = parse_date(text, order, options.last_weekday)
        if day is None or not limits.FIRST_YEAR <= from_day(day).year <= limits.LAST_YEAR:
            raise InputError(
                f"{path}: expected a date in the years {limits.FIRST_YEAR} to {limits.LAST_YEAR} "
                f"in the name, got '{text}'."
            )
        files[day].append(path)
    for day, same in files.items():
        if len(same) > 1:
            raise InputError(
                f"{folder}: expected one file for the version {from_day(day)}, got "
                f"{same[0].name} and {same[1].name}."
            )
    for before, after in pairwise(sorted(files)):
        if after - before > 366 * limits.MAX_GAP_YEARS:
            raise InputError(
                f"{folder}: expected versions within {limits.MAX_GAP_YEARS} years of each other, "
                f"got {files[before][0].name} and then {files[after][0].name}."
            )
    return {day: files[day][0] for day in sorted(files)}


def _spelled_date(path: Path) -> str | None:
    found = {match[1].replace("_", "-") for match in _DATE.finditer(path.name)}
    if len(found) > 1:
        raise InputError(
            f"{path}: expected one date in the name, got {' and '.join(sorted(found))}."
        )
    return found.pop() if found else None


def _order(spelled: dict[Path, str]) -> str | None:
    unclear = {path: set(fit) for path, text in spelled.items() if (fit := possible_orders(text))}
    if not unclear:
        return None
    orders = set.intersection(*unclear.values())
    if len(orders) != 1:
        raise InputError(
            f"{next(iter(unclear))}: no file name settles the order of day and month. "
            "Give --date-order dmy or --date-order mdy."
        )
    return orders.pop()
