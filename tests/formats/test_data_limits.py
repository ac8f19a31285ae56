"""Input past the limits is refused before memory is spent on it."""

import gzip
import tracemalloc

import pandas as pd
import pytest

from nowbench import InputError
from nowbench._support import limits
from support.data_forms import day, increments, loaded, random_reports, saved

ROWS = [f"{day(i)},{day(i + 1)}" for i in range(10)]


def refused(path, message):
    """The peak of memory, in bytes, on the way to this message."""
    loaded(increments(random_reports(rows=2)))  # so that imports do not count
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            loaded(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2021-12-20,2202-01-01", "in the years 1900 to 2099 .* got '2202-01-01'"),
        ("0202-12-20,2022-01-01", "in the years 1900 to 2099"),
        ("2021-12-20,2052-01-01", "within 5 years of the others, got 2052-01-01"),
        ("1970-01-01,2022-01-01", "within 5 years of the others, got 1970-01-01"),
    ],
)
def test_one_date_far_off(row, message, tmp_path):
    path = saved(tmp_path, "onset,reported", *ROWS, row)
    assert refused(path, f"line 12: .*{message}") < 10**6


def test_a_huge_file_is_not_opened(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert refused(tmp_path / "huge.csv", "at most 2,000,000,000 bytes") < 10**6


@pytest.mark.slow
def test_a_huge_gzip_file_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2 * 10**8)
    (tmp_path / "huge.gz").write_bytes(gzip.compress(b"0" * 10**6) * 300)
    assert refused(tmp_path / "huge.gz", "bytes unpacked") < 10**8


def test_too_many_strata(tmp_path):
    rows = (f"place {i},2022-01-01,1" for i in range(limits.MAX_STRATA + 1))
    refused(saved(tmp_path, "location,date,value", *rows), "at most 20,000 strata.*--strata")


@pytest.mark.slow
@pytest.mark.parametrize("header", ["date,as_of,value", "reference_date,report_date,count"])
def test_too_many_strata_for_so_long_a_time(header, tmp_path):
    rows = (f"p{i},{day(-i)},{day(0)},1" for i in range(15_000))
    path = saved(tmp_path, f"location,{header}", *rows)
    assert refused(path, "pairs of a stratum and a reference date") < 5 * 10**7


def test_too_many_columns_or_too_long_a_delay(tmp_path):
    names = ",".join(f"c{i}" for i in range(limits.MAX_COLUMNS + 1))
    refused(saved(tmp_path, names, names), "at most 5,000 columns")
    path = saved(tmp_path, "date,value_0w,value_9999w", "2022-01-01,1,1")
    refused(path, "delays of at most 5 years, got value_9999w")


def test_too_large_a_value(tmp_path):
    refused(saved(tmp_path, "date,value", "2022-01-01,1e300"), "line 2: expected a number up to")


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_TABLE_CELLS"])
@pytest.mark.parametrize("writer", ["to_csv", "to_parquet", "to_excel", "to_feather", None])
def test_too_many_rows_or_cells(writer, limit, tmp_path, monkeypatch):
    source = pd.DataFrame({"date": [day(i) for i in range(9)], "value": 1})
    if writer:
        keywords = {} if writer == "to_feather" else {"index": False}
        getattr(source, writer)(source := tmp_path / "data.xlsx", **keywords)
    monkeypatch.setattr(limits, limit, 8)
    with pytest.raises(InputError, match="too large: expected at most 8"):
        loaded(source)
