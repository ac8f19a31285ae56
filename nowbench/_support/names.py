"""Columns are known by a plain form of their names, so the user's own spelling finds them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

from nowbench._support.errors import unknown


@lru_cache(maxsize=4096)
def normalise(header: str) -> str:
    """`Reference Date`, `reference-date` and `reference.date` all give `reference_date`."""
    name = unicodedata.normalize("NFKC", header).replace("\ufeff", "").replace("\u200b", "")
    return re.sub(r"\s+|(?<=[^\W\d_])[-.](?=[^\W\d_])", "_", name.strip().lower())


def column_among(name: str, columns: Collection[str], kind: str = "column") -> str:
    for spelled in (name, normalise(str(name))):
        if spelled in columns:
            return spelled
    raise unknown(kind, name, columns)


def with_labels(
    columns: tuple[str, ...], strata: Iterable[tuple[str, ...]], labels: Mapping[str, Any]
) -> list[tuple[str, ...]]:
    """The strata that have, in each named column, its label or one of its list of labels."""
    chosen = list(strata)
    for name, given in labels.items():
        at = columns.index(column_among(name, columns, "stratum column"))
        wanted = [str(x) for x in (given if isinstance(given, list | tuple | set) else [given])]
        for label in sorted(set(wanted) - (there := {stratum[at] for stratum in chosen})):
            raise unknown(name, label, there)
        chosen = [stratum for stratum in chosen if stratum[at] in wanted]
    return chosen
