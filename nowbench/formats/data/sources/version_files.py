"""Tell from the names of files which are versions of a table, and of which dates."""

import re
from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from nowbench._support import limits
from nowbench._support.errors import InputError, first_few
from nowbench._support.notes import note, warn
from nowbench.core.step import WEEKDAYS, from_day
from nowbench.formats.folders import entries, files_below
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import File
from nowbench.formats.tables.cells import (
    numbered_step,
    parse_date,
    parse_period,
    period_text,
    possible_orders,
)
from nowbench.formats.tables.packed import is_table_name

_DATE = re.compile(
    r"(?<!\d)(\d{4}([-_./])\d\d?\2\d\d?|(?:19|20)\d{6}|\d{4}[-_]?k?w\d\d?|\d\d?([-_.])\d\d?\3\d{4})(?!\d)",
    re.IGNORECASE,
)
_PERIOD = re.compile(r"(?<!\d)((?:19|20)\d\d[-_/]?(?:q\d|[0-5]\d))(?!\d)", re.IGNORECASE)
_OTHER_COPY = re.compile(r"\.(dat|rds|rda(ta)?|xz|bz2|zst|zip)$", re.IGNORECASE)


class Part(NamedTuple):
    """A file, and the labels that its name gives to all its rows."""

    file: File
    labels: dict[str, str]


Named = dict[PurePosixPath, Part]  # by the path below the folder, which is all that names a version
Versions = dict[int, list[Part]]  # by day, in rising order


def in_folder(folder: Path) -> list[PurePosixPath]:
    """Return the folder's own entries if some are dated tables, or else all files below it."""
    inside = [PurePosixPath(path.name) for path in entries(folder)]
    dates = _dates_of_tables(inside)
    if not dates:
        return files_below(folder)
    for subfolder in (path for path in inside if (folder / path).is_dir()):
        below = [subfolder / path for path in files_below(folder / subfolder)]
        if unread := _dates_of_tables(below) - dates:
            suffix = next(path.suffix for path in below if _dates_of_tables([path]))
            warn(
                f"{folder}: its subfolder {subfolder} has tables of {len(unread):,} more dates, "
                "which are not read. If they are versions too, models learn from too few: give "
                f"the pattern '{folder / '**' / ('*' + suffix)}' in place of the folder."
            )
    return inside


def _dates_of_tables(paths: Collection[PurePosixPath]) -> set[str]:
    found = (_DATE.search(path.name) for path in paths if is_table_name(path.name))
    return {match[1] for match in found if match}


def tables_in(paths: Collection[PurePosixPath], name: str) -> list[PurePosixPath]:
    """Return the tables with a date in their path. Others that may have been meant get a note."""
    tables = [path for path in paths if is_table_name(path.name)]
    dated = list(spelled_dates(dict.fromkeys(tables, ""), name))
    if not dated:
        names = ", ".join(map(str, list(paths)[:5])) or "an empty folder"
        raise InputError.at(
            name, f"expected tables with a date in each name, like 2022-01-31.csv, got {names}."
        )
    # The same table may be there twice, as 2022-01-31.csv and as 2022-01-31.rds.
    plain = {path.with_suffix("") for path in dated if not _OTHER_COPY.search(path.name)}
    dated = [p for p in dated if not (_OTHER_COPY.search(p.name) and p.with_suffix("") in plain)]
    rest = set(paths) - set(dated)
    if left := sorted(str(p) for p in rest if is_table_name(p.name) or _DATE.search(p.name)):
        names = first_few(left)
        note(f"{name}: left out as no table with a date in its name: {names}.", "left out")
    return dated


def spelled_dates(marked: dict[PurePosixPath, str], name: str) -> dict[PurePosixPath, str]:
    """Return the date in each path that has one, as it is written.

    It is sought in the part that a pattern has `marked` for it, or else in the file's name, or else
    in the nearest folder's. Weeks and months count if no path has a day.
    """
    for spelling in (_DATE, _PERIOD):
        found = {}
        for path, text in marked.items():
            for part in [text] if text else (*reversed(path.parts), str(path)):
                dates = {re.sub("[_/]", "-", match[1]) for match in spelling.finditer(part)}
                if len(dates) > 1:
                    raise InputError.at(
                        f"{name}/{path}",
                        f"expected one date in the name, got {' and '.join(sorted(dates))}. A "
                        "pattern such as 'folder/*_{report_date}.csv' says which is the version's.",
                    )
                if dates:
                    found[path] = dates.pop()
                    break
        if found:
            return found
    return {}


def by_version(parts: Named, name: str, options: DataOptions) -> Versions:
    marked = {path: part.labels.pop("report_date", "") for path, part in parts.items()}
    spelled = spelled_dates(marked, name)
    if undated := [part for path, part in parts.items() if path not in spelled]:
        raise InputError.at(undated[0].file.name, "expected a date in the name, as in the others.")
    paths = defaultdict(list)
    for path, day in _days(spelled, parts, options).items():
        paths[day].append(path)
    for day, same in paths.items():
        first: dict[str, PurePosixPath] = {}
        for path in same:
            if (other := first.setdefault(repr(parts[path].labels), path)) != path:
                is_usual = 2 * sum(len(own) > 1 for own in paths.values()) > len(paths)
                raise InputError.at(
                    name,
                    f"expected one file for the version {from_day(day)}, got {other} and {path}."
                    + (_patterns_for(other, path, name) if is_usual else ""),
                )
    for before, after in pairwise(sorted(paths)):
        if after - before > 366 * limits.MAX_GAP_YEARS:
            raise InputError.at(
                name,
                f"expected versions within {limits.MAX_GAP_YEARS} years of each other, "
                f"got {paths[before][0]} and then {paths[after][0]}.",
            )
    return {day: [parts[path] for path in paths[day]] for day in sorted(paths)}


def _days(
    spelled: dict[PurePosixPath, str], parts: Named, options: DataOptions
) -> dict[PurePosixPath, int]:
    """Return the day of each file's version. A week, month or quarter gives its last day."""
    example, words = parts[next(iter(spelled))].file.name, " ".join(map(str, spelled)).lower()
    week_end = options.last_weekday
    if re.search("mmwr|epiweek", words) and not options.week_end:
        week_end = WEEKDAYS.index("saturday")
    if numbers := [text for text in spelled.values() if re.fullmatch(r"\d{4}-?\d\d", text)]:
        if not (step := numbered_step(numbers, words, options.chosen_step)):
            raise InputError.at(
                example,
                f"{numbers[0]} in the name may be a year with a week, or with a month. Name the "
                "data's step with --step, or write the dates as 2021-W05 or 2021-05-31.",
                option="--step",
            )
        spelled = {path: period_text(text, step) for path, text in spelled.items()}
    order = options.date_order
    if not order and (unclear := [set(o) for o in map(possible_orders, spelled.values()) if o]):
        if len(orders := set.intersection(*unclear)) != 1:
            raise InputError.at(
                example,
                "no file name settles the order of day and month. "
                "Give --date-order dmy or --date-order mdy.",
                option="--date-order",
            )
        order = orders.pop()  # type: ignore[assignment]
    days = {}
    for path, text in spelled.items():
        day = parse_date(text, order, week_end) or parse_period(text)
        if day is None or not limits.FIRST_YEAR <= from_day(day).year <= limits.LAST_YEAR:
            raise InputError.at(
                parts[path].file.name,
                f"expected a date in the years {limits.FIRST_YEAR} to {limits.LAST_YEAR} "
                f"in the name, got '{text}'.",
            )
        days[path] = day
    return days


def _patterns_for(one: PurePosixPath, other: PurePosixPath, name: str) -> str:
    """Return advice on the patterns that would tell two series of files apart."""
    starred = [_PERIOD.sub("*", _DATE.sub("*", str(path))) for path in (one, other)]
    words, others = (re.split(r"([\W_])", text) for text in starred)
    if not Path(name).is_dir() or words == others:
        return ""
    advice = f" To read one series, give a pattern in place of the folder: '{name}/{starred[0]}'."
    differing = [i for i, pair in enumerate(zip(words, others, strict=False)) if pair[0] != pair[1]]
    if len(words) == len(others) and len(differing) == 1:
        words[differing[0]] = "{stratum}"
        advice += f" To read each as a stratum: '{name}/{''.join(words)}'."
    return advice
