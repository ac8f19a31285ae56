"""A column of text, kept as its distinct values and a code for each row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Labels(NamedTuple):
    """A column of text, like a factor in R: row i holds `values[codes[i]]`.

    This is not a pandas Categorical, because making one for each column of each file slows the
    reading of a folder of small files by a tenth or more.
    """

    codes: np.ndarray
    values: list[str]

    @classmethod
    def constant(cls, label: str, rows: int) -> "Labels":
        """Return a column that holds the same label in all its rows."""
        return cls(np.zeros(rows, np.int32), [label])

    @classmethod
    def merged(cls, codes: np.ndarray, values: list[str]) -> "Labels":
        """Return the column `values[codes]`, in which equal values share one code."""
        return cls.joined([cls(codes, values)])

    @classmethod
    def joined(cls, parts: Sequence["Labels"]) -> "Labels":
        """Return the parts end to end, with one code for each distinct value."""
        code_of: dict[str, int] = {}
        codes = []
        for part in parts:
            new_codes = [code_of.setdefault(value, len(code_of)) for value in part.values]
            codes.append(np.array(new_codes, np.int32)[part.codes])
        return cls(codes[0] if len(codes) == 1 else np.concatenate(codes), list(code_of))

    def take(self, rows: np.ndarray) -> "Labels":
        """Return the rows at these positions, or where this mask is true. All values stay."""
        return Labels(self.codes[rows], self.values)
