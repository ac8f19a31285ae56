import numpy as np

from nowbench_models.blocks.totals import disjoint_strata, hierarchy
from support.triangles import TODAY, archive_of

# 0 is split into 1 and 2, and into 3, 4 and 5; 2 is split into 6 and 7; 8 stands alone.
TOTALS = [(0, (1, 2)), (0, (3, 4, 5)), (2, (6, 7))]
VINTAGE = archive_of(np.ones((9, 3, 1)), totals=TOTALS).as_of(TODAY)


def test_the_coarsest_split_sums_inner_totals_first():
    splits, siblings, alone = hierarchy(VINTAGE, finest=False)
    assert list(splits.items()) == [(2, [6, 7]), (0, [1, 2])]
    assert [group.tolist() for group in siblings] == [[1], [6, 7], [3, 4, 5]]
    assert alone.tolist() == [8]


def test_the_finest_split():
    assert hierarchy(VINTAGE, finest=True).splits == {0: [3, 4, 5], 2: [6, 7]}


def test_disjoint_strata_count_everything_once():
    assert disjoint_strata(VINTAGE) == [3, 4, 5, 8]
