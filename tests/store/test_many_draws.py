"""The long table of all draws is never in memory at once."""

import tracemalloc

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import nowbench
from nowbench.analysis import newest
from nowbench.store import writer
from nowbench_scoring.table import Nowcasts, numbered_draws
from support.small_study import reports


def with_peak_memory(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_draws_are_written_in_pieces_that_keep_the_rows_and_their_order(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "VALUES_PER_ROW_GROUP", 10_000)
    samples = np.random.default_rng(0).poisson(50, (500, 1000)).astype(float)
    keys = pd.DataFrame({"model_id": pd.Categorical(["m"] * 500), "horizon": np.arange(500)})
    nowcasts = Nowcasts(keys, np.array([0.5]), samples[:, :1], samples[:, 1], samples=samples)
    path = tmp_path / "nowcasts.parquet"

    def write():
        with writer.ParquetFile(path) as file:
            file.write_nowcasts(nowcasts)

    write()  # the first call also imports modules
    _, peak = with_peak_memory(write)
    assert peak < samples.nbytes / 2
    expected = nowcasts.to_frame().astype({"model_id": str, "output_type": str})
    pd.testing.assert_frame_equal(pd.read_parquet(path), expected)
    with pq.ParquetFile(path) as file:
        groups = [file.read_row_group(i, ["horizon"]) for i in range(file.num_row_groups)]
    assert max(map(len, groups)) <= 10_000
    assert sum(len(group["horizon"].unique()) for group in groups) == 500  # no task is cut


def test_a_frame_stays_one_row_group(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "VALUES_PER_ROW_GROUP", 10)
    with writer.ParquetFile(tmp_path / "scores.parquet") as file:
        file.write_frame(pd.DataFrame({"wis": np.arange(100.0)}))
    assert pq.read_metadata(tmp_path / "scores.parquet").num_row_groups == 1


@pytest.mark.slow
def test_the_trend_is_the_same_from_pieces_and_takes_little_memory(tmp_path, monkeypatch):
    def run(name):
        options = {"samples": 10_000, "max_horizon": 19, "report": False, "errors": "raise"}
        return nowbench.nowcast(reports(), "odp", out=tmp_path / name, **options)

    whole = run("whole")
    monkeypatch.setattr(writer, "VALUES_PER_ROW_GROUP", 25_000)
    monkeypatch.setattr(newest, "VALUES_AT_ONCE", 25_000)
    expected = pd.read_csv(whole.folder / "nowcast.csv")
    table, peak = with_peak_memory(nowbench.Result(run("pieces").folder).to_frame)
    assert table["probability_rising"].notna().any()
    np.testing.assert_allclose(table["probability_rising"], expected["probability_rising"])
    assert peak < 3 * len(table) * 10_000 * 8


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [4, 1, 3, 0, 2]])
def test_draws_are_numbered_alike_in_any_order(order):
    row, ids = np.array([0, 0, 2, 2, 2]), np.array([3, 7, 1, 3, 9])
    draw, lowest_id = numbered_draws(row[order], ids[order], 3)
    np.testing.assert_array_equal(draw, np.array([0, 1, 0, 1, 2])[order])
    np.testing.assert_array_equal(lowest_id, [3, np.nan, 1])
