import numpy as np
import pytest

import nowbench
from nowbench import Task
from nowbench_models.odp import ChainLadder, Odp
from support.triangles import nowcast_of


def plain_ladder(cells):
    """The fitted value of every cell, known or not, from increments with NaN."""
    running = cells.cumsum(axis=1)
    growth = [1.0]
    for d in range(1, cells.shape[1]):
        seen = ~np.isnan(cells[:, d])
        growth.append(growth[-1] * running[seen, d].sum() / running[seen, d - 1].sum())
    last = (~np.isnan(cells)).sum(axis=1) - 1
    return np.outer(np.nansum(cells, axis=1) / np.array(growth)[last], np.diff(growth, prepend=0))


def test_it_equals_a_plain_bootstrap_on_amounts_that_also_fall():
    rng = np.random.default_rng(0)
    whole = np.outer(rng.uniform(1, 2, 8), [5, 3, -1, 0.5]) + rng.normal(0, 0.3, (8, 4))
    known = np.add.outer(np.arange(8), np.arange(4)) < 8
    fitted = plain_ladder(np.where(known, whole, np.nan))
    residuals = ((whole - fitted) / np.sqrt(np.abs(fitted)))[known]
    freedom = known.sum() - (8 + 4 - 1)
    scale, pool = residuals @ residuals / freedom, residuals * np.sqrt(known.sum() / freedom)
    finals = []
    for _ in range(4000):
        resampled = fitted + np.sqrt(np.abs(fitted)) * rng.choice(pool, whole.shape)
        mean = plain_ladder(np.where(known, resampled, np.nan))
        drawn = np.sign(mean) * rng.gamma(np.abs(mean) / scale, scale)
        finals.append(np.where(known, whole, drawn).sum(axis=1)[:-4:-1])
    task = Task(1, (0, -1, -2), (0.05, 0.5, 0.95))
    found = nowcast_of(Odp(max_delay=3, history=8, draws=4000), whole[None], task)
    np.testing.assert_allclose(
        found.quantiles[0], np.quantile(finals, task.levels, axis=0).T, atol=0.07
    )


def test_the_raa_triangle_has_its_published_reserve(reference_data):
    path = reference_data / "samples/chainladder-python/chainladder/utils/data/raa.csv"
    columns = {"reference_date": "origin", "report_date": "development", "total": "values"}
    data = nowbench.load(path, columns=columns)
    cells = data.archive.newest.triangle(9, 10)[0, ::-1]
    ladder = ChainLadder(~np.isnan(cells))
    latest, growth = ladder.fit(cells[ladder.age, ladder.delay])
    assert (latest * (growth[-1] / growth - 1)).sum() == pytest.approx(52_135, abs=1)

    result = nowbench.nowcast(data, "odp:draws=5000", max_horizon=9, samples=5000)
    paths = result.read("nowcasts", output_type="sample").groupby("output_type_id")["value"].sum()
    reserve = paths - latest.sum()
    assert reserve.mean() == pytest.approx(52_135, rel=0.06)
    assert 16_000 < reserve.std() < 21_000
