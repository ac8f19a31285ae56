import numpy as np
import pandas as pd
import pytest
import scoringrules

from nowbench_scoring import rules, score
from nowbench_scoring.scores import rescale
from nowbench_scoring.table import Nowcasts

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])


def long(ids, values, observed, kind="quantile", model="m"):
    columns = {"output_type": kind, "output_type_id": ids, "value": values, "observed": observed}
    return pd.DataFrame({"model_id": model, "horizon": 0, **columns})


def one(*arguments, **keywords):
    return score(long(*arguments, **keywords)).iloc[0]


def test_hand_calculation():
    row = one([0.05, 0.25, 0.5, 0.75, 0.95], [70, 90, 100, 110, 140], 123)
    assert row.wis == pytest.approx(13.2)
    assert row.dispersion == pytest.approx((0.05 * 70 + 0.25 * 20) / 2.5)
    assert (row.overprediction, row.underprediction) == pytest.approx((0, 9.8))
    assert (row.ae_median, row.coverage_50, row.bias) == pytest.approx((23, 0, -0.9))
    assert np.isnan(row.coverage_95)


def test_levels_0_and_1():
    assert one([0, 0.25, 0.5, 0.75, 1], [2, 4, 6, 8, 10], 6).wis == pytest.approx(0.4)


def test_rows_in_any_order():
    row = one([0.75, 0.25, 0.5], [30, 10, 20], 15)
    assert (row.bias, row.wis) == pytest.approx((0.5, 5))


def test_unpaired_levels_have_no_parts():
    row = one([0.1, 0.5, 0.8], [10, 20, 30], 25)
    assert row.wis == pytest.approx(10 / 3)
    assert row[["dispersion", "overprediction", "underprediction"]].isna().all()


def test_no_median():
    row = one([0.25, 0.75], [10, 20], 30)
    assert (row.wis, row.dispersion, row.underprediction) == pytest.approx((12.5, 2.5, 10))
    assert np.isnan(row.ae_median)


@pytest.mark.parametrize(
    ("observed", "bias", "covered"),
    [(5, 1, 0), (10, 0.5, 1), (20, 0, 1), (25, -0.5, 1), (30, -0.5, 1), (31, -1, 0)],
)
def test_bias_and_coverage_at_the_bounds(observed, bias, covered):
    row = one([0.25, 0.5, 0.75], [10, 20, 30], observed)
    assert (row.bias, row.coverage_50) == (bias, covered)


def test_parts_equal_the_interval_decomposition():
    rng = np.random.default_rng(1)
    quantiles, y = np.sort(rng.normal(size=(500, 7))), rng.normal(size=500)
    parts = rules.wis_parts(y, quantiles, LEVELS)
    low, high, median, alpha = (
        quantiles[:, :3],
        quantiles[:, :3:-1],
        quantiles[:, 3],
        2 * LEVELS[:3],
    )
    intervals = sum(
        a * scoringrules.interval_score(y, low[:, k], high[:, k], a) for k, a in enumerate(alpha)
    )
    over = 2 * np.maximum(low - y[:, None], 0).sum(axis=1) + np.maximum(median - y, 0)
    assert parts["wis"] == pytest.approx((abs(y - median) + intervals) / 7)
    assert parts["dispersion"] == pytest.approx((high - low) @ alpha / 7)
    assert parts["overprediction"] == pytest.approx(over / 7)
    assert sum(parts.values()) == pytest.approx(2 * parts["wis"])


def test_crps_equals_its_definition_for_any_number_of_draws():
    rng = np.random.default_rng(2)
    samples, y = rng.poisson(9, (6, 20)).astype(float), rng.poisson(9, 6).astype(float)
    samples[:2, 5:], samples[5] = np.nan, np.nan
    drawn = [row[~np.isnan(row)] for row in samples[:5]]
    plain = [
        abs(x - o).mean() - abs(x[:, None] - x).mean() / 2 for x, o in zip(drawn, y, strict=False)
    ]
    assert rules.crps(y, samples) == pytest.approx([*plain, np.nan], nan_ok=True)


def test_squared_error_of_the_mean():
    assert one([np.nan], [7], 4, kind="mean").se_mean == 9


def test_scales():
    table = Nowcasts.from_frame(long([0.25, 0.5], [-3, np.e - 1], 0))
    assert rescale(table, "log").quantiles[0] == pytest.approx([0, 1])
    assert rescale(table, "per_100k", np.array([5e4])).quantiles[0, 0] == pytest.approx(-6)


def test_models_are_scored_on_shared_levels():
    few, many = long([0.5], [4], 6, model="a"), long([0.25, 0.5, 0.75], [0, 4, 90], 6, model="b")
    assert score(pd.concat([few, many]))["wis"].tolist() == [2, 2]


def test_repeats_count_once_and_conflicts_are_refused():
    assert one([0.35, 0.35000000000000003], [3, 3], 4).wis == pytest.approx(0.7)
    with pytest.raises(ValueError, match="Expected one value"):
        one([0.5, 0.5], [3, 4], 4)


def test_long_table_round_trip():
    table = pd.concat([long([0.25, 0.5], [1, 2], 0), long([1, 2], [5, 6], 0, "sample", "n")])
    back = Nowcasts.from_frame(table).to_frame()
    assert back.to_numpy().tolist() == table.drop(columns="observed").to_numpy().tolist()
