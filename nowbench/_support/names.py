"""Columns are known by a plain form of their names, so the user's own spelling finds them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

from nowbench._support.errors import unknown

# Spaces, or a hyphen or a dot between two letters. One beside a digit stays, as in `15-34`.
_SEPARATOR = re.compile(r"\s+|(?<=[^\W\d_])[-.](?=[^\W\d_])")


@lru_cache(maxsize=4096)
def normalise(header: str) -> str:
    """Return a header's plain form.

    `Reference Date`, `reference-date` and `reference.date` all give `reference_date`.
    """
    name = unicodedata.normalize("NFKC", header)
    name = name.replace("\ufeff", "").replace("\u200b", "")  # both are invisible
    return _SEPARATOR.sub("_", name.strip().lower())


def column_among(name: str, columns: Collection[str], kind: str = "column") -> str:
    """Return the column that the user means by `name`. The error calls it a `kind`."""
    for spelled in (name, normalise(str(name))):
        if spelled in columns:
            return spelled
    raise unknown(kind, name, columns)


def with_labels(
    columns: tuple[str, ...], strata: Iterable[tuple[str, ...]], labels: Mapping[str, Any]
) -> list[tuple[str, ...]]:
    """Return the strata that have, in each named column, its label or one of its list of labels."""
    chosen = list(strata)
    for name, given in labels.items():
        column = columns.index(column_among(name, columns, "stratum column"))
        listed = given if isinstance(given, list | tuple | set) else [given]
        wanted = {str(label) for label in listed}
        present = {stratum[column] for stratum in chosen}
        if not wanted <= present:
            raise unknown(name, min(wanted - present), present)
        chosen = [stratum for stratum in chosen if stratum[column] in wanted]
    return chosen
