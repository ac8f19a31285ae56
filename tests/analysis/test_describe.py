import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from support.small_study import FIRST, contents


def steady(step=1, rows=40):
    """Each date has 6, 3 and 1 reports at delays 0, 1 and 2 in north, and 10 at 2 in =south."""
    cells = [("north", 0, 6), ("north", 1, 3), ("north", 2, 1), ("=south", 0, 0), ("=south", 2, 10)]
    day = pd.Timedelta(days=step)
    return pd.DataFrame(
        [
            (FIRST + row * day, FIRST + (row + delay) * day, place, count)
            for row in range(rows)
            for place, delay, count in cells
            if row + delay < rows
        ],
        columns=["reference_date", "report_date", "place", "count"],
    )


def summed(table):
    return table.groupby(["reference_date", "report_date", "place"], as_index=False).sum()


@pytest.mark.parametrize(("step", "unit"), [(1, "days"), (7, "weeks")])
def test_known_delays_are_recovered(step, unit):
    described = nowbench.describe(steady(step))
    assert described.max_delay == 2
    assert described.settled == (FIRST.date(), FIRST.date() + dt.timedelta(37 * step))
    np.testing.assert_allclose(described.delays["share"], [0.3, 0.15, 0.55])
    shares = described.by_stratum.groupby("stratum")["share"].agg(list)
    assert shares.to_dict() == {"north": [0.6, 0.9, 1], "=south": [0, 0, 1]}
    np.testing.assert_allclose(described.by_date["share"], [0.3, 0.45, 1] * 38)
    assert len(described.by_weekday) == (21 if step == 1 else 0)
    assert f"Suggested maximum delay: 2 {unit}" in str(described)
    assert f"50% of the latest total is in after 2 {unit}" in str(described)


def test_corrections_and_gaps_are_counted():
    table = steady()
    table.loc[len(table)] = (FIRST, pd.Timestamp("2023-01-06"), "north", -4)
    table.loc[len(table)] = (FIRST, pd.Timestamp("2023-01-09"), "north", -1)
    late = table["report_date"].between("2023-01-20", "2023-01-21")
    table.loc[late, "report_date"] = pd.Timestamp("2023-01-22")
    described = nowbench.describe(summed(table))
    north = described.corrections.set_index("stratum").loc["north"]
    assert north[["downward", "added", "removed", "largest"]].tolist() == [2, 395, 5, 4]
    assert north["largest_on"] == pd.Timestamp("2023-01-06")
    assert described.missing_versions["report_date"].dt.day.tolist() == [20, 21]
    assert "Missing versions: 2\n  2023-01-20 to 2023-01-21" in str(described)


def test_dates_older_than_the_first_version_show_no_delays():
    table = steady()
    table["report_date"] = table["report_date"].clip(lower=pd.Timestamp("2023-01-15"))
    np.testing.assert_allclose(nowbench.describe(summed(table)).delays["share"], [0.3, 0.15, 0.55])


def test_one_version_has_no_delays(tmp_path):
    described = nowbench.describe(
        summed(steady().assign(report_date=pd.Timestamp("2023-03-01"))), out=tmp_path
    )
    assert described.max_delay is None and described.delays.empty
    assert "No delays can be measured" in (tmp_path / "description.txt").read_text()


@pytest.mark.slow
def test_out_replaces_only_an_earlier_description(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    nowbench.describe(steady(), out=tmp_path)
    assert (tmp_path / "completeness-by-weekday.png").exists()
    assert "'=south" in (tmp_path / "completeness-by-stratum.csv").read_text()
    nowbench.describe(steady(7), out=tmp_path)
    record = json.loads((tmp_path / "description.json").read_text())
    assert (record["format_version"], record["step"], record["max_delay"]) == (1, 7, 2)
    assert {path.name for path in tmp_path.iterdir()} == {*record["files"], "mine.txt"}
    assert "completeness-by-weekday.png" not in record["files"]


def test_out_keeps_the_users_file_of_the_same_name(tmp_path):
    one_version = summed(steady().assign(report_date=pd.Timestamp("2023-03-01")))
    (tmp_path / "corrections.csv").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"corrections\.csv is not nowbench's"):
        nowbench.describe(one_version, out=tmp_path)
    with pytest.raises(InputError, match="Expected --out to be a folder"):
        nowbench.describe(one_version, out=tmp_path / "corrections.csv")
    assert contents(tmp_path) == before
