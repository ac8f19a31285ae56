"""The public data sets in the form in which they were published, read by options alone."""

import pytest

import nowbench
from support.data_writers import repository
from support.suite import SUITE

CHRISTMAS = "2023-12-28,2024-12-26,2025-01-02,2025-12-25,2026-01-01"
ORIGINALS = {
    "ari-de": (
        "GrippeWeb_Daten_des_Wochenberichts-history",
        {
            "where": ["Erkrankung=ARE", "Region=Bundesweit"],
            "columns": "total=Inzidenz",
            "kind": "rate",
        },
    ),
    "covid-cases-co": (
        "diseasenowcasting/data/covid_colombia.rda",
        {"columns": "count=n", "strata": "none"},
    ),
    "covid-cases-ma": ("DelphiRF/data/ma_dph.rda", {"columns": "total=new_positive"}),
    "covid-deaths-br": (
        "GP_nowcasting/data/df_SIVEP_nowcast_Brazil_31-05-2021.csv",
        {"columns": "total=Deaths", "step": "week", "absent_is_zero": True},
    ),
    "covid-hosp-nyc": ("coronavirus-data-history", {"wide_strata": "borough=*_HOSPITALIZED_COUNT"}),
    "dengue-br": (
        "dengue-tracker/data/weekly_data/infodengue/*/{state}_*_infodengue.csv",
        {"week_end": "saturday"},
    ),
    "dengue-pr": ("NobBS/data/denguedat.RData", {"strata": "none", "week_end": "sunday"}),
    "flu-hosp-us": ("FluSight-forecast-hub-history", {"where": "location!=US"}),
    "hus-de": ("surveillance/data/husO104Hosp.RData", {}),
    "ili-eu": (
        "RespiCast-SyndromicIndicators/target-data/ERVISS/snapshots/*-ILI_incidence.csv",
        {"where": "location=BE,DK,EE,FR,NO"},
    ),
    "ili-us": (
        "cdcfluutils/data/nat_reg_flu_data_with_backfill.rdata",
        {"columns": ["reference_date=epiweek", "total=wili"], "publication_lag": 6},
    ),
    "measles-nl": ("Nowcasting/data/measles_NL_2013_2014.dat", {}),
    "mpox-nyc": (
        "NobBS/data/mpoxdat.RData",
        {"columns": ["reference_date=dx_date", "report_date=dx_report_date"]},
    ),
    "rsv-hosp-us": (
        "rsv-forecast-hub/target-data/time-series.parquet",
        {"where": ["target=wk inc rsv hosp", "location!=US"]},
    ),
    "salmonella-de": (
        "surveillance/data/salmAllOnset.RData",
        {"r_object": "salmAllOnset@control$reportingTriangle$n", "week_end": "sunday"},
    ),
    "sari-de": (
        "RESPINOW-Hub/data/icosari/sari/reporting_triangle-icosari-sari.csv",
        {"publication_lag": 4, "skip_version": CHRISTMAS},
    ),
}


def assert_reference_score(name, source, options):
    study = SUITE[name]
    task = {"start": study.start, "end": study.end, "horizons": study.horizons, "dates": "versions"}
    result = nowbench.replay(
        source, "frozen", target=study.target, data_options=options, jobs=1, **task
    )
    assert result.summary["n"].item() == study.n
    assert result.summary["wis"].item() == pytest.approx(study.frozen_wis, rel=1e-5)


@pytest.mark.parametrize("name", ORIGINALS)
def test_frozen_has_its_reference_score(name, real_data):
    path, options = ORIGINALS[name]
    assert_reference_score(name, real_data / path, options)


def test_a_line_list_with_daily_reports_has_the_plain_tables_weekly_values(real_data):
    path, date = real_data / "nowcaster/data/sragBH.rda", "2021-06-05"
    own = nowbench.load(path, form="line-list", week_end="saturday").archive.as_of(date)
    plain = nowbench.load(real_data / "samples/suite/sari-bh.parquet").archive.as_of(date)
    # The plain table drops the 30 cases that were reported before their onset.
    difference = own.counts(40).sum(axis=0) - plain.counts(40).sum(axis=0)
    assert len(own.strata) == 9 and difference.min() >= 0 and difference.sum() <= 30


def test_a_real_history_in_a_repository(real_data, tmp_path):
    path, options = ORIGINALS["flu-hosp-us"]
    files = sorted((real_data / path).glob("*/target-data/*.csv"))
    commits = [(f"{file.parts[-3]} 12:00", {"data.csv": file.read_text()}) for file in files]
    clone = repository(tmp_path, commits)
    assert_reference_score("flu-hosp-us", clone / "data.csv", options | {"git_history": True})
