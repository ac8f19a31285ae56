"""Real data in every form, against each other, against pandas and against published truth."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from nowbench import Target
from nowbench.core.step import to_days
from nowbench.core.truth import truth
from support.data_forms import loaded

KEYS = ["location", "age_group"]
HUB = "samples/hospitalization-nowcast-hub"
SARI = "samples/RESPINOW-Hub/data/icosari/sari/{}-icosari-sari.csv"
INFLUENZA = "samples/RESPINOW-Hub/data/survstat/influenza/{}-survstat-influenza.csv"
VERSIONS = "hospitalization-nowcast-hub/data-truth/COVID-19/deconvoluted"


@pytest.fixture(scope="module")
def daily(real_data):
    """All 119 strata of the daily versions."""
    return loaded(real_data / VERSIONS)[0]


@pytest.fixture(scope="module")
def rolling_sums(reference_data):
    return reference_data / HUB / "data-truth/COVID-19/rolling-sum"


def changes(archive, query="count != 0"):
    frame = archive.to_frame().query("count != 0")
    frame["delay"] = (frame["report_date"] - frame["reference_date"]).dt.days
    keys = [*archive.stratum_columns, "reference_date", "report_date"]
    return frame.query(query).set_index(keys)["count"].sort_index()


def truth_for(archive, rows, target="latest", window=1, date="date"):
    position = {stratum: i for i, stratum in enumerate(archive.strata)}
    labels = zip(*(rows[column] for column in archive.stratum_columns), strict=True)
    strata = np.array([position[label] for label in labels])
    return truth(archive, Target.parse(target), window).at(strata, to_days(rows[date].to_numpy()))


def test_the_wide_triangle_agrees_with_the_daily_versions(reference_data, daily):
    triangle, _ = loaded(reference_data / HUB / "data-truth/COVID-19/COVID-19_hospitalizations.csv")
    assert triangle.strata == daily.strata
    assert triangle.version_days == daily.version_days[:490]
    dated = "reference_date >= '2021-04-06' and report_date < '2022-08-08' and delay <= 80"
    pd.testing.assert_series_equal(changes(triangle, dated), changes(daily, dated))
    np.testing.assert_array_equal(*(a.as_of("2022-08-08").counts(490) for a in (triangle, daily)))


def test_seven_day_sums_turn_into_the_daily_versions(reference_data, rolling_sums, daily):
    start = reference_data / HUB / "code/resources/initial_values.csv"
    unrolled, _ = loaded(rolling_sums, rolling_sum=7, start_values=start)
    assert len(unrolled.versions) == 40
    pd.testing.assert_series_equal(changes(unrolled), changes(daily, "report_date <= '2021-05-15'"))


def test_rkis_raw_files_agree_with_the_seven_day_sums(reference_data, rolling_sums):
    raw, _ = loaded(reference_data / "samples/COVID-19-Hospitalisierungen_in_Deutschland")
    sums, _ = loaded(rolling_sums, rolling_sum=7)
    assert (raw.window, len(raw.versions), len(raw.strata)) == (7, 10, 119)
    official = "SH HH NI HB NW HE RP BW BY SL BE BB MV SN ST TH"
    code = {f"{i:02}": f"DE-{state}" for i, state in enumerate(official.split(), 1)} | {"00": "DE"}
    found = changes(raw).droplevel("bundesland").rename(code, level=0).sort_index()
    expected = changes(sums, "report_date <= '2021-04-15'")
    pd.testing.assert_series_equal(found, expected, check_names=False)


def test_truth_at_40_days_is_the_papers(real_data, daily):
    rows = pd.read_csv(real_data / "hospitalization-nowcast-hub-evaluation/data/truth_40d.csv.gz")
    rows = rows[rows["date"] <= "2022-06-29"]  # later ones need versions after 2022-08-08
    assert len(rows) == 266 * 119
    np.testing.assert_array_equal(truth_for(daily, rows, "40d", 7), rows["truth"])


def test_truth_of_a_version_is_the_papers(real_data, daily):
    rows = pd.read_csv(
        real_data / "hospitalization-nowcast-hub-evaluation/data/truth_2022-08-08.csv"
    )
    ours = truth_for(daily, rows, "2022-08-08", 7)
    # Months before the study, the paper's file is a little above the version it is named after.
    assert rows.loc[ours != rows["truth"], "date"].max() < "2021-09-01"
    version = pd.read_csv(next((real_data / VERSIONS).glob("2022-08-08*"))).sort_values("date")
    version["sum"] = version.groupby(KEYS)["value"].transform(lambda x: x.rolling(7).sum())
    np.testing.assert_array_equal(ours, rows.merge(version, how="left")["sum"])


@pytest.mark.parametrize(("files", "strata", "unended"), [(SARI, 7, 0), (INFLUENZA, 19, 1)])
def test_respinows_targets_are_reproduced(files, strata, unended, reference_data):
    archive, _ = loaded(reference_data / files.format("reporting_triangle"))
    rows = pd.read_csv(reference_data / files.format("target"))
    final, so_far = truth_for(archive, rows, "4w"), truth_for(archive, rows)
    # The published target also lists the newest weeks, which are not final yet.
    assert np.isnan(final).sum() == (4 + unended) * strata
    assert np.isnan(so_far).sum() == unended * strata
    ours = np.where(np.isnan(final), so_far, final)
    np.testing.assert_array_equal(ours[~np.isnan(ours)], rows["value"][~np.isnan(ours)])


@pytest.mark.parametrize(
    ("file", "date", "value"),
    [
        (SARI.format("latest_data"), "date", "value"),
        (INFLUENZA.format("latest_data"), "date", "value"),
        ("samples/rsv-forecast-hub/target-data/oracle-output.parquet", None, "oracle_value"),
        ("samples/example-complex-forecast-hub/target-data/time-series.csv", None, "observation"),
    ],
)
def test_final_values_are_read_as_written(file, date, value, reference_data):
    path = reference_data / file
    rows = pd.read_csv(path, dtype=str) if path.suffix == ".csv" else pd.read_parquet(path)
    found = truth_for(loaded(path)[0], rows, date=date or "target_end_date")
    np.testing.assert_array_equal(found, rows[value].astype(float))


def test_the_rsv_hubs_versions(reference_data):
    hub = reference_data / "samples/rsv-forecast-hub"
    archive, _ = loaded(hub)
    assert (archive.step, len(archive.versions), len(archive.strata)) == (7, 84, 105)
    table = pd.read_parquet(hub / "target-data/time-series.parquet")
    for date, rows in list(table.groupby("as_of"))[::10]:
        found = truth_for(archive, rows, date, date="target_end_date")
        np.testing.assert_array_equal(found, rows["observation"].round(12))


def test_the_hubs_holidays_and_populations(real_data, daily):
    other = real_data / "hospitalization-nowcast-hub/other_data"
    tables = {"holidays": "public_holidays.csv", "populations": "population_sizes.csv"}
    archive, _ = loaded(daily, **{option: other / name for option, name in tables.items()})
    vintage = archive.as_of("2022-01-06")
    free = vintage.is_holiday(vintage.reference_dates(1))[:, 0]
    assert {archive.strata[i][0] for i in np.flatnonzero(free)} == {"DE-BW", "DE-BY", "DE-ST"}
    assert len(archive.populations) == 119
    assert 83e6 < archive.populations["DE", "00+"] < 84e6


@pytest.mark.parametrize(
    "arguments",
    [
        [SARI.format("reporting_triangle")],
        [INFLUENZA.format("reporting_triangle")],
        ["samples/rsv-forecast-hub", "--where", "target=wk inc rsv hosp"],
    ],
)
def test_replays_from_the_command_line(arguments, reference_data, tmp_path):
    command = [sys.executable, "-m", "nowbench", "replay", *arguments]
    options = ["--model", "frozen", "--model", "kit", "--jobs", "1", "--no-report"]
    done = subprocess.run(
        [*command, *options, "--out", tmp_path / "out"], cwd=reference_data, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    summary = pd.read_csv(tmp_path / "out" / "summary.csv").set_index("model_id")
    assert summary.loc["kit", "n"] == summary.loc["frozen", "n"] > 1000
    assert summary.loc["kit", "wis"] < summary.loc["frozen", "wis"]
