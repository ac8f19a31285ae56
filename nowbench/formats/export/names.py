"""Names that are safe as files and in spreadsheets, and still tell things apart."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.step import Step
from nowbench.store.csv_files import FORMULA

TEAM = "nowbench"
LONGEST = 60
_MODEL_ID = re.compile(rf"\w[\w+]{{0,{LONGEST}}}-[\w+]{{1,{LONGEST}}}", re.ASCII)


def hub_model_ids(ids: Sequence[str]) -> dict[str, str]:
    """Return each model's name in a hub.

    Hubs name a model team-model, in letters, digits and underscores.
    """
    names = _distinct(
        ids, lambda i: i if _MODEL_ID.fullmatch(i) else f"{TEAM}-{_plain(i)}", str.lower
    )
    _tell("Model ids", names)
    return names


def spreadsheet_labels(column: str, labels: Sequence[str]) -> dict[str, str]:
    """Return the labels, respelled where a spreadsheet would run one as a formula."""
    names = _distinct(labels, lambda x: _plain(x) if re.match(FORMULA, x) else x, str)
    _tell(f"Labels of {column}", names)
    return names


def unit_name(step: int) -> str:
    """Return the step as hubs spell it in the name of a target."""
    return "wk" if step == Step.WEEK else Step(step).noun


def refuse_reserved(columns: Iterable[str], reserved: Iterable[str]) -> None:
    for name in set(columns).intersection(reserved):
        raise InputError(
            f"The stratum column '{name}' cannot be exported: the format uses that name."
        )


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"\W+", "_", letters).strip("_")[: LONGEST - 6] or "unnamed"


def _distinct(
    names: Sequence[str], safe: Callable[[str], str], key: Callable[[str], str]
) -> dict[str, str]:
    """Names that are safe as they are go first, so that they stay. `key` says which count as one:
    some file systems ignore case."""
    chosen, taken = {}, set()
    for name in sorted(names, key=lambda name: safe(name) != name):
        candidate, number = safe(name), 1
        while key(candidate) in taken:
            number += 1
            candidate = f"{safe(name)}_{number}"
        chosen[name] = candidate
        taken.add(key(candidate))
    return chosen


def _tell(what: str, names: dict[str, str]) -> None:
    if changed := [f"'{old}' is {new}" for old, new in names.items() if old != new]:
        note(f"{what} in the export: {'; '.join(changed)}.", "repaired")
