"""Random reports, and the same reports written by plain loops in each form of data."""

import datetime as dt
from collections import Counter

import numpy as np
import pandas as pd

import nowbench
from nowbench._support.notes import collect

MONDAY = dt.date(2021, 12, 20)
STRATA = [("München", "05-14"), ("01", "00+"), ("NA", "80+")]
KEYS = ["location", "age_group"]


def day(offset):
    return MONDAY + dt.timedelta(int(offset))


def random_reports(seed=0, *, step=1, rows=16, delays=4, most=6, least=0):
    """{(stratum, reference date, report date): count}, as known on the last reference date."""
    rng = np.random.default_rng(seed)
    return {
        (stratum, day(step * row), day(step * (row + delay))): int(
            rng.integers(1 if delay == 0 else least, most)
        )
        for stratum in STRATA
        for row in range(rows)
        for delay in range(min(delays, rows - row))
    }


def known_on(reports, date):
    totals = Counter()
    for (stratum, reference, report), count in reports.items():
        if report <= date:
            totals[stratum, reference] += count
    return totals


def version_dates(reports):
    return sorted({report for _, _, report in reports})


def increments(reports):
    rows = [(*stratum, *dates, count) for (stratum, *dates), count in reports.items()]
    return pd.DataFrame(rows, columns=[*KEYS, "reference_date", "report_date", "count"])


def snapshot(reports, date):
    rows = [(*s, reference, total) for (s, reference), total in known_on(reports, date).items()]
    return pd.DataFrame(rows, columns=[*KEYS, "date", "value"])


def running_totals(reports, names=("reference_date", "report_date", "confirm")):
    frames = [snapshot(reports, date).assign(version=date) for date in version_dates(reports)]
    names = dict(zip(("date", "version", "value"), names, strict=True))
    return pd.concat(frames, ignore_index=True).rename(columns=names)


def line_list(reports):
    rows = [(*s, *dates) for (s, *dates), count in reports.items() for _ in range(count)]
    return pd.DataFrame(rows, columns=[*KEYS, "onset", "notified"])


def wide_triangle(reports):
    step = min(np.diff(sorted({reference for _, reference, _ in reports}))).days
    rows = {}
    for (stratum, reference, report), count in reports.items():
        row = rows.setdefault((stratum, reference), dict(zip(KEYS, stratum, strict=True)))
        delay = (report - reference).days // step
        row.update({"date": reference, f"value_{delay}{'d' if step == 1 else 'w'}": count})
    return pd.DataFrame(rows.values())


def write_versions(reports, folder, name="{:%Y-%m-%d}.csv", write=None):
    folder.mkdir(exist_ok=True)
    for date in version_dates(reports):
        (write or write_csv)(snapshot(reports, date), folder / name.format(date))
    return folder


def write_csv(frame, path):
    frame.to_csv(path, index=False)


def reports_in(archive):
    """The archive in the shape of `random_reports`, without zeros."""
    frame = archive.to_frame().loc[:, :"count"]
    return {
        (tuple(stratum), reference.date(), report.date()): count
        for *stratum, reference, report, count in frame.itertuples(index=False)
        if count
    }


def nonzero(reports):
    return {key: count for key, count in reports.items() if count}


def loaded(data, **options):
    """The archive, and all notes as one text."""
    with collect() as notes:
        archive = nowbench.load(data, **options).archive
    return archive, "\n".join(note["text"] for note in notes)


def saved(tmp_path, *lines, name="data.csv"):
    path = tmp_path / name
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return path
