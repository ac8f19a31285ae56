"""Steady strata whose reporting stops, pauses, keeps to some weekdays, or changes its name."""

import numpy as np
import pandas as pd

import nowbench

END = pd.Timestamp("2024-03-10")  # a Sunday, and the date of the newest version
SHARES = (0.4, 0.3, 0.2, 0.1)
forms = ("increments", "totals")


def ago(steps, step=1):
    return END - pd.Timedelta(days=int(steps * step))


def reports(levels, *, step=1, rows=90, shares=SHARES):
    """Increments that give every date of each place its level, with those still to come."""
    cells = [
        (place, ago(age, step), ago(age - delay, step), round(level * share))
        for place, level in levels.items()
        for age in range(rows)
        for delay, share in enumerate(shares)
    ]
    return pd.DataFrame(cells, columns=["place", "reference_date", "report_date", "count"])


def stopped(table, place, last):
    return table[(table["place"] != place) | (table["report_date"] <= last)]


def held_up(table, place, last, resumed):
    """The reports after `last` come at once when the place has `resumed`."""
    waits = (table["place"] == place) & table["report_date"].between(last, resumed, "neither")
    return table.assign(report_date=table["report_date"].mask(waits, resumed))


def skipped(table, place, last, resumed):
    """The place reports nothing after `last`, and then only on the dates from `resumed` on."""
    is_lost = (table["report_date"] > last) & (table["reference_date"] < resumed)
    return table[(table["place"] != place) | ~is_lost]


def with_days_off(table, place, days_off):
    weekday = table["report_date"].dt.day_of_week.to_numpy()
    wait = ((np.setdiff1d(range(7), days_off) - weekday[:, None]) % 7).min(axis=1)
    wait = pd.to_timedelta(wait * (table["place"] == place), unit="D")
    return table.assign(report_date=table["report_date"] + wait)


def replaced(table, old, new, since, *, restated):
    """From `since` on, `new` reports for `old`. If that is `restated`, it repeats the past too."""
    is_old = table["place"] == old
    past = table[is_old & (table["report_date"] < since)].assign(place=new, report_date=since)
    table = table.assign(place=table["place"].mask(is_old & (table["report_date"] >= since), new))
    return pd.concat([table, past], ignore_index=True) if restated else table


def dataset(table, form="increments", **options):
    """The data as known at the END. As totals, a version lists the values that it changes."""
    keys = ["place", "reference_date", "report_date"]
    table = table[table["report_date"] <= END].groupby(keys, as_index=False)["count"].sum()
    if form == "totals":
        table["total"] = table.groupby(keys[:2])["count"].cumsum()
        table = table.drop(columns="count")
    return nowbench.load(table, strata="place", **options)


def newest(data, models=("adaptive", "kit"), **options):
    """Today's nowcasts by place, and the warnings as one text."""
    result = nowbench.nowcast(data, list(models), jobs=1, cache=False, **options)
    return result.to_frame().set_index("place"), " ".join(result.run["warnings"])
