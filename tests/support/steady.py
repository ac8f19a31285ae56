"""Tables without noise, so that every right value is exact."""

import pandas as pd

import nowbench
from support.data_forms import day


def steady(delays=(400, 300, 150, 100, 50), *, step=1, rows=40, places=""):
    """Increments that give each reference date these counts, as known on the last date."""
    cells = [
        (place, day(step * row), day(step * (row + delay)), count)
        for place in places or " "
        for row in range(rows)
        for delay, count in enumerate(delays[: rows - row])
    ]
    table = pd.DataFrame(cells, columns=["place", "reference_date", "report_date", "count"])
    table = table.astype(dict.fromkeys(["reference_date", "report_date"], "datetime64[s]"))
    return table if places else table.drop(columns="place")


def as_totals(table, *, restated=True):
    """Running totals. Unless they are `restated` in every version, only changes are listed."""
    keys = [column for column in ("place", "reference_date") if column in table]
    if restated:
        grid = table[keys].drop_duplicates().merge(table["report_date"].drop_duplicates(), "cross")
        table = grid[grid["report_date"] >= grid["reference_date"]].merge(table, "left").fillna(0)
    else:
        table = table[table["count"] != 0]
    table = table.sort_values([*keys, "report_date"], ignore_index=True)
    return table.assign(total=table.groupby(keys)["count"].cumsum().astype(int)).drop(
        columns="count"
    )


def write_snapshots(totals, folder):
    for date, own in totals.groupby("report_date"):
        own.drop(columns="report_date").to_csv(folder / f"{date:%Y-%m-%d}.csv", index=False)
    return folder


def warnings_of(data, model="frozen", **options):
    """The warnings of today's nowcast, but for the one about weeks that end on a Monday."""
    found = nowbench.nowcast(data, model, jobs=1, **options).run["warnings"]
    return [text for text in found if "--week-end" not in text]
