"""A regression's design matrix and penalties, put together from named terms."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from nowbench_models.fitting.likelihoods import Design
from nowbench_models.fitting.penalties import Penalty, normal, random_effect


@dataclass(eq=False)
class Terms:
    """Each term is one column or several, over the cells. `index` holds its coefficients."""

    columns: list[sparse.csr_array] = field(default_factory=list)
    penalties: list[Penalty] = field(default_factory=list)
    index: dict[str, np.ndarray] = field(default_factory=dict)

    def fixed(self, name: str, columns: Design, *, sd: float) -> None:
        """A term with a weak normal prior, which only matters where counts are few."""
        self.penalties.append(normal(self._add(name, columns), sd))

    def random(self, name: str, columns: Design, *, prior_scale: float = 1.0) -> None:
        """A term with a normal prior whose sd is estimated."""
        index = self._add(name, columns)
        self.penalties.append(random_effect(index, sd=prior_scale / 4, prior_scale=prior_scale))

    @cached_property
    def design(self) -> Design:
        """All columns, once every term is added. Sparse if that saves work."""
        design = sparse.hstack(self.columns, format="csr")
        return design if design.nnz < 0.1 * np.prod(design.shape) else design.toarray()

    def _add(self, name: str, columns: Design) -> np.ndarray:
        start = sum(c.shape[1] for c in self.columns)
        columns = sparse.csr_array(columns[:, None] if columns.ndim == 1 else columns, dtype=float)
        self.columns.append(columns)
        self.index[name] = start + np.arange(columns.shape[1])
        return self.index[name]


def indicators(level: np.ndarray, levels: int) -> sparse.csr_array:
    """One column for each level of a factor."""
    return sparse.eye_array(levels, format="csr")[level]


def by_level(columns: np.ndarray, level: np.ndarray, levels: int) -> sparse.csr_array:
    """A copy of `columns` for each level of a factor, which is 0 for the other levels."""
    cell, column = np.indices(columns.shape).reshape(2, -1)
    position = (cell, level[cell] * columns.shape[1] + column)
    return sparse.csr_array((columns.ravel(), position), (len(level), levels * columns.shape[1]))
