"""Choose rows or strata by their labels: `location=DE-BY,DE-BW`, `location!=DE`, `age=0*`."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from nowbench._support.errors import InputError, unknown
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.vintage import Stratum
from nowbench.formats.data.changes import Cells
from nowbench.formats.tables.headers import normalise


@dataclass(frozen=True)
class Condition:
    """`wanted` lists labels between commas, or is one label that holds commas itself."""

    column: str
    wanted: str
    negated: bool

    def keeps(self, label: str) -> bool:
        found = label == self.wanted or any(_fits(label, part) for part in self.wanted.split(","))
        return found != self.negated

    def check(self, labels: Collection[str], option: str) -> None:
        """A label that matches nothing is a typing error."""
        for part in [] if self.wanted in labels else self.wanted.split(","):
            if not any(_fits(label, part) for label in labels):
                raise unknown(self.column, part.strip(), labels, option)


def _fits(label: str, pattern: str) -> bool:
    return bool(re.fullmatch(".*".join(map(re.escape, pattern.strip().split("*"))), label))


def conditions(texts: Iterable[str], option: str) -> list[Condition]:
    """All must hold. Naming a column again adds to its labels."""
    wanted: dict[tuple[str, bool], list[str]] = {}
    for text in texts:
        if not (match := re.fullmatch(r"([^=!]+)(!?)=(.*)", text)):
            raise InputError(f"Expected COLUMN=LABEL or COLUMN!=LABEL in {option}, got '{text}'.")
        wanted.setdefault((normalise(match[1]), bool(match[2])), []).append(match[3].strip())
    return [Condition(name, ",".join(parts), no) for (name, no), parts in wanted.items()]


def choose(archive: Archive, texts: Iterable[str], option: str) -> tuple[Stratum, ...]:
    chosen = archive.strata
    for condition in conditions(texts, option):
        i = _position(archive, condition, option)
        chosen = tuple(stratum for stratum in chosen if condition.keeps(stratum[i]))
    if not chosen:
        raise InputError(f"Expected a stratum that meets all conditions of {option}, got none.")
    return chosen


def groups(archive: Archive, texts: Sequence[str]) -> dict[str, tuple[Stratum, ...]]:
    """Read `states:location=DE-*;age_group=00+`. Naming a group again adds to it."""
    found: dict[str, tuple[Stratum, ...]] = {}
    for text in texts:
        name, colon, rule = (part.strip() for part in text.partition(":"))
        if not name or not colon or "=" in name:
            raise InputError(f"Expected NAME:COLUMN=LABEL in --groups, got '{text}'.")
        chosen = choose(archive, filter(None, rule.split(";")), f"--groups {name}")
        found[name] = tuple(dict.fromkeys(found.get(name, ()) + chosen))
    return found


def totals(
    archive: Archive, texts: Sequence[str]
) -> tuple[tuple[Stratum, tuple[Stratum, ...]], ...]:
    """Read `age_group=00+` (the sum of all other labels) or `location=North:A,B` (of these)."""
    pairs = []
    for text in texts:
        whole, _, named = text.partition(":")
        [total] = conditions([whole], "--totals")
        part = Condition(total.column, named or "*", False)
        i = _position(archive, total, "--totals")
        _position(archive, part, "--totals")
        parts: dict[Stratum, list[Stratum]] = {}
        for stratum in archive.strata:
            if part.keeps(stratum[i]) and not total.keeps(stratum[i]):
                parts.setdefault(stratum[:i] + stratum[i + 1 :], []).append(stratum)
        found = [
            (stratum, tuple(parts[rest]))
            for stratum in archive.strata
            if total.keeps(stratum[i]) and (rest := stratum[:i] + stratum[i + 1 :]) in parts
        ]
        if not found:
            raise InputError(f"Expected strata that sum to {text} in --totals, got none.")
        _check_sums(archive, found, text)
        pairs += found
    return tuple(pairs)


def _check_sums(
    archive: Archive, pairs: list[tuple[Stratum, tuple[Stratum, ...]]], text: str
) -> None:
    """Cases of unknown place or age make small differences. A large one is a wrong option."""
    cells = Cells.of(archive)
    sums = np.bincount(cells.stratum, cells.count, len(archive.strata))
    size = dict(zip(archive.strata, sums.tolist(), strict=True))
    for total, parts in pairs:
        summed = sum(size[part] for part in parts)
        if abs(summed - size[total]) > abs(size[total]) / 4:
            note(
                f"--totals {text}: ({', '.join(total)}) holds {size[total]:,.10g} in all, but its "
                f"parts {summed:,.10g}.",
                "warning",
            )
            return


def _position(archive: Archive, condition: Condition, option: str) -> int:
    if condition.column not in archive.stratum_columns:
        raise unknown("stratum column", condition.column, archive.stratum_columns, option)
    i = archive.stratum_columns.index(condition.column)
    condition.check({stratum[i] for stratum in archive.strata}, option)
    return i
