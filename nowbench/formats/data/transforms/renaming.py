"""Join strata whose labels have changed, as --rename OLD=NEW asks."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError, unknown
from nowbench._support.names import normalise
from nowbench._support.notes import note, warn
from nowbench.core.version import Cells, pair_key
from nowbench.core.vintage import Stratum
from nowbench.formats.conditions import Condition
from nowbench.formats.data.changes import Changes
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table

NEGLIGIBLE = 1e-9  # what rounding leaves of a value that was taken back


def new_labels(column: str, options: DataOptions) -> dict[str, str]:
    """Return the new label for each old one in this column. A=B and B=C turn A into C."""
    direct = {_label_in(column, old): new for old, new in options.rename}
    final = {}
    for old, new in direct.items():
        passed = [old]
        while new in direct and new not in passed:
            passed.append(new)
            new = direct[new]
        if new in passed:
            raise InputError(f"--rename leads from '{new}' back to itself.", option="--rename")
        final[old] = new
    return final


def _label_in(column: str, old: str) -> str:
    """Return LABEL if `old` is COLUMN:LABEL for this column, and otherwise `old`."""
    prefix, colon, label = old.partition(":")
    return label.strip() if colon and normalise(prefix) == column else old


def renamed_strata(
    strata: Sequence[Stratum], columns: Sequence[str], options: DataOptions
) -> list[Stratum]:
    """Return each stratum under its new labels."""
    by_column = [new_labels(column, options) for column in columns]
    return [
        tuple(new.get(label, label) for new, label in zip(by_column, stratum, strict=True))
        for stratum in strata
    ]


def chosen_labels(condition: Condition, labels: set[str], options: DataOptions) -> set[str]:
    """Return the labels that meet a condition of --where. A new label names its old ones too."""
    new = new_labels(condition.column, options)
    renamed = labels & new.keys()
    chosen = condition.chosen(labels | {new[old] for old in renamed})
    if condition.negated:
        return (chosen & labels) - {old for old in renamed if new[old] not in chosen}
    return (chosen & labels) | {old for old in renamed if new[old] in chosen}


class LabelsSeen:
    """The labels in all files, by which a mistyped label of --where or --rename is found."""

    def __init__(self, options: DataOptions) -> None:
        self.options = options
        self.seen: dict[str, set[str]] = defaultdict(set)

    def add(self, table: Table, label_columns: Collection[str] = ()) -> None:
        """Add a table's labels. Give it before --where has removed any rows."""
        columns = {own.column for own in self.options.where if not own.comparison}
        if self.options.rename:
            columns.update(column for column in label_columns if column in table)
        for column in columns:
            self.seen[column].update(table.text(column).values)

    def check_where(self) -> None:
        for condition in self.options.where:
            labels = self.seen[condition.column]
            new = new_labels(condition.column, self.options)
            condition.check(labels | {new[old] for old in labels & new.keys()}, "--where")

    def check_rename(self) -> None:
        for old, _ in self.options.rename:
            if not any(_label_in(column, old) in labels for column, labels in self.seen.items()):
                raise _unknown_label(old, self.seen)


def _unknown_label(old: str, seen: Mapping[str, set[str]]) -> InputError:
    for column, labels in seen.items():
        if _label_in(column, old) != old:
            return unknown(column, _label_in(column, old), labels, "--rename", option="--rename")
    return unknown("label", old, set().union(*seen.values()), "--rename", option="--rename")


def with_new_labels(changes: Changes, name: str, options: DataOptions) -> Changes:
    """Return the changes under the labels of --rename. Strata that become one are summed.

    A joined value is listed for as long as any of its parts is.
    """
    if not options.rename:
        return changes
    labels = renamed_strata(changes.strata, changes.stratum_columns, options)
    number = {stratum: index for index, stratum in enumerate(dict.fromkeys(labels))}
    position = np.array([number[stratum] for stratum in labels])
    _refuse_to_sum_rates(changes, position, labels, name, options)
    _warn_if_still_apart(changes, labels, name)
    pairs = ", ".join(f"{old} as {new}" for old, new in options.rename)
    note(f"{name}: labels are joined, reading {pairs}.")

    listed = None
    if changes.listed:
        parts = _parts_held(changes.listed, position)
        turns = _changes_of(replace(parts, count=parts.count > 0))
        listed = turns.take(turns.count != 0)
    cells = replace(changes.cells, stratum=position[changes.cells.stratum])
    return replace(changes, strata=list(number), cells=cells, listed=listed)


def _refuse_to_sum_rates(
    changes: Changes, position: np.ndarray, labels: list[Stratum], name: str, options: DataOptions
) -> None:
    """Refuse rates of which one version holds two for the same new label and date."""
    is_joined = np.bincount(position)[position] > 1
    cells = changes.cells.take(is_joined[changes.cells.stratum])
    if options.kind == "count" or not (options.kind == "rate" or (cells.count % 1).any()):
        return
    parts = _parts_held(cells, position)
    if (parts.count > 1).any():
        joined = parts.stratum[np.argmax(parts.count > 1)]
        label = ", ".join(labels[int(np.argmax(position == joined))])
        raise InputError.at(
            name,
            f"--rename would sum rates, since several labels of ({label}) have a value on the same "
            "date. Choose one with --where, or give --kind count if the values can be added up.",
            option="--rename",
        )


def _warn_if_still_apart(changes: Changes, labels: list[Stratum], name: str) -> None:
    """Warn if a renamed label met its new one, but another column keeps their strata apart."""
    if len(set(labels)) < len(labels):
        return
    pairs = list(zip(changes.strata, labels, strict=True))
    for index in range(len(changes.stratum_columns)):
        unchanged = {new[index]: new for old, new in pairs if old[index] == new[index]}
        for old, new in pairs:
            if old[index] != new[index] and new[index] in unchanged:
                warn(
                    f"{name}: --rename joined nothing, since ({', '.join(new)}) and "
                    f"({', '.join(unchanged[new[index]])}) differ in another column. If they are "
                    "one stratum, rename that column's label too."
                )
                return


def _parts_held(cells: Cells, position: np.ndarray) -> Cells:
    """Return how many parts of each joined stratum hold something, after each version's changes."""
    values = _running_sums(cells)
    turns = _changes_of(replace(values, count=np.abs(values.count) > NEGLIGIBLE))
    return _running_sums(replace(turns, stratum=position[turns.stratum]))


def _running_sums(cells: Cells) -> Cells:
    """Return each value after each version that changed it, by stratum, date and version."""
    import pandas as pd

    keys = [cells.stratum, cells.reference, cells.report]
    sums = pd.Series(cells.count, dtype=float).groupby(keys).sum().groupby(level=[0, 1]).cumsum()
    stratum, reference, report = (sums.index.get_level_values(i).to_numpy() for i in range(3))
    return Cells(stratum, reference, report, sums.to_numpy())


def _changes_of(values: Cells) -> Cells:
    """Return the changes whose `_running_sums` are these values."""
    count = values.count.astype(float)
    is_later = np.diff(pair_key(values.stratum, values.reference), prepend=-(10**7)) == 0
    return replace(values, count=count - np.where(is_later, np.roll(count, 1), 0))
