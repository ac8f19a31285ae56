"""The same simulated reports in each format, for the benchmarks of reading."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

DAYS, LONGEST_DELAY, CASES_A_DAY = 200, 30, 25
START = np.datetime64("2024-01-01")


def line_list(strata):
    rng, cases = np.random.default_rng(0), strata * DAYS * CASES_A_DAY
    onset = rng.integers(0, DAYS, cases)
    report = onset + np.minimum(rng.geometric(0.2, cases) - 1, LONGEST_DELAY)
    region = np.array([f"region {i}" for i in range(strata)])[rng.integers(0, strata, cases)]
    columns = {"reference_date": START + onset, "report_date": START + report, "region": region}
    return pd.DataFrame(columns)[report < DAYS]


def versions(cases):
    """Each report date, with the running totals that were known then."""
    keys = ["region", "reference_date"]
    known = cases.groupby([*keys, "report_date"]).size().unstack(fill_value=0).cumsum(axis=1)
    for date, totals in known.items():
        listed = totals[totals.index.get_level_values("reference_date") <= date]
        yield date.date(), listed.rename("total").reset_index()


def r_file(cases, folder):
    rdata.write_rds(folder / "cases.rds", cases.astype(str).astype(object).reset_index(drop=True))
    return folder / "cases.rds"


def parquet(cases, folder):
    cases.to_parquet(folder / "cases.parquet", index=False)
    return folder / "cases.parquet"


def delays(cases, folder):
    delay = (cases["report_date"] - cases["reference_date"]).dt.days.rename("delay")
    counts = cases.groupby(["region", "reference_date", delay]).size().rename("count")
    counts.to_csv(folder / "delays.csv")
    return folder / "delays.csv"


def running_totals(cases, folder):
    stacked = pd.concat(table.assign(report_date=date) for date, table in versions(cases))
    stacked.to_csv(folder / "totals.csv", index=False)
    return folder / "totals.csv"


def dated_folders(cases, folder):
    for date, table in versions(cases):
        (folder / str(date)).mkdir(parents=True)
        table.to_csv(folder / str(date) / "cases.csv", index=False)
    return folder / "*" / "cases.csv"


def zip_file(cases, folder):
    dated_folders(cases, folder / "versions")
    return Path(shutil.make_archive(str(folder / "versions"), "zip", folder / "versions"))


def git_history(cases, folder):
    git = ["git", "-C", folder, "-c", "user.name=nowbench", "-c", "user.email=nowbench@example.org"]
    subprocess.run([*git, "init", "--quiet"], check=True)
    for date, table in versions(cases):
        table.to_csv(folder / "cases.csv", index=False)
        dated = os.environ | {"GIT_COMMITTER_DATE": f"{date}T12:00:00Z"}
        subprocess.run([*git, "add", "cases.csv"], check=True)
        subprocess.run([*git, "commit", "--quiet", "--message", str(date)], check=True, env=dated)
    return folder / "cases.csv"


def written(write, strata, folder):
    return write(line_list(strata), folder)


FORMATS = {
    "a line list as an R file": r_file,
    "a line list as Parquet": parquet,
    "counts by delay": delays,
    "running totals in one table": running_totals,
    "a pattern of dated folders": dated_folders,
    "a zip file of versions": zip_file,
    "a git history": git_history,
}
