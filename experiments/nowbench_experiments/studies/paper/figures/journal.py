"""The five figures that only the journal's version has."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nowbench import Dataset, Result, plots
from nowbench.core.step import WEEKDAYS
from nowbench.plots import Styles
from nowbench.plots.axes import (
    INK,
    SMALL_FONT_SIZE,
    boxes,
    category_axis,
    date_axis,
    days,
    guide,
    row_axis,
    value_axis,
    whole_axis,
)
from nowbench.plots.hover import tell
from nowbench.plots.layout import figure_of
from nowbench.plots.styles import PALETTE
from nowbench_experiments.datasets.german_hub import GERMANY
from nowbench_experiments.studies.paper.figures.common import FINAL_VERSION, QUANTITY, WINDOW, Plan

DAY_NAMES = [name.title() for name in WEEKDAYS]
# Made-up patients: the days of their test, admission and report, counted from the date t.
PATIENTS = [(-10, -5, -3), (-8, -2, 1), (-6, -5, -2), (-4, -1, 4), (-3, 3, 5), (0, 2, 8), (2, 3, 4)]
EVENTS = {"test": "o", "admission": "s", "report": "^"}
EXAMPLE_DATES = ("2021-12-01", "2022-03-01")
series_of = partial(plots.version_table, stratum=GERMANY, window=WINDOW)


def plans(result: Result, dataset: Dataset) -> dict[str, Plan]:
    styles = Styles.of(result)
    return {
        "02": _patients(),
        "A03": _targets(dataset),
        "A08": _by_weekday(result, styles),
        "A09": _all_medians(result, dataset, styles, "KIT"),
        "A10": _all_medians(result, dataset, styles, "ILM"),
    }


def _patients() -> Plan:
    table = pd.DataFrame(PATIENTS, columns=list(EVENTS))
    table.insert(0, "patient", range(1, len(table) + 1))
    table["counts"] = table["test"].between(1 - WINDOW, 0)
    table["known_on_t"] = table["counts"] & (table["report"] <= 0)
    return (
        "which patients count. These made-up patients count for the date t if their positive test "
        "falls in the seven days up to t, however late they are admitted or reported. Of the "
        f"{table['counts'].sum()} who count, {table['known_on_t'].sum()} is known on t itself.",
        partial(plots.compose, [[("", partial(_time_line, table))]], height=2.8),
        table,
    )


def _time_line(table: pd.DataFrame, *, ax: Axes) -> Figure:
    row, colours = np.arange(len(table)), np.where(table["counts"], PALETTE[0], PALETTE[1])
    ax.axvspan(0.5 - WINDOW, 0.5, color="#E3EEF6", label="the seven days up to t", zorder=0)
    ax.hlines(row, table["test"], table["report"], colours.tolist(), linewidth=1.2)
    for event, marker in EVENTS.items():
        ax.scatter(table[event], row, s=26, c=colours.tolist(), marker=marker, zorder=3)
        ax.plot([], [], marker, color=INK, ms=4.5, label=event)
    for label, colour in (("counts for t", PALETTE[0]), ("does not count", PALETTE[1])):
        ax.plot([], [], color=colour, linewidth=1.2, label=label)
    row_axis(ax, [f"patient {number}" for number in table["patient"]])
    whole_axis(ax, "day")
    ax.set_xticks(range(-10, 9, 2), [f"t{day:+}" if day else "t" for day in range(-10, 9, 2)])
    return figure_of(ax)


def _targets(dataset: Dataset) -> Plan:
    span: dict[str, Any] = {"start": dataset.start, "end": dataset.end}
    final, delayed = (series_of(dataset, [], final=t, **span) for t in (FINAL_VERSION, "40d"))
    delayed = delayed[delayed["version"] == "final"].assign(version="within 40 days")
    tables = {
        "The two targets": pd.concat([final.replace("final", "known on 2022-08-08"), delayed])
    }
    for date in map(pd.Timestamp, EXAMPLE_DATES):
        dates = [date, date + pd.Timedelta(days=40)]
        own = series_of(
            dataset, dates, final=None, start=date - pd.Timedelta(days=35), end=dates[1]
        )
        names = {f"{dates[0]:%Y-%m-%d}": "known on t", f"{dates[1]:%Y-%m-%d}": "known on t + 40"}
        own = own[own["version"].isin(names)].replace({"version": names})
        tables[f"t = {date.day} {date:%B %Y}"] = own
    return (
        "the two targets. Above: Germany's series as first reported, with the reports of up to 40 "
        "days, and as known on 8 August 2022. Below: the data as known on a date t and 40 days "
        "later. The later version's value at t is the 40-day target.",
        partial(_target_panels, tables),
        pd.concat(tables, names=["panel"]).reset_index("panel"),
    )


def _target_panels(tables: dict[str, pd.DataFrame]) -> Figure:
    (title, whole), *examples = tables.items()
    below = [
        (name, partial(_lines, table, date))
        for (name, table), date in zip(examples, EXAMPLE_DATES, strict=True)
    ]
    return plots.compose([[(title, partial(_lines, whole, None))], below], height=2.2, fill=True)


def _lines(table: pd.DataFrame, date: str | None, *, ax: Axes) -> Figure:
    colours = {"as first reported": "#9A9A9A", "within 40 days": PALETTE[0]}
    colours |= {"known on t": PALETTE[1], "known on t + 40": PALETTE[2]}
    for name, rows in table.groupby("version", sort=False):
        colour = colours.get(str(name), INK)
        ax.plot(days(rows["target_date"]), rows["value"].to_numpy(), c=colour, lw=1.1, label=name)
    if date:
        guide(ax, "x", float(days(date)), "t")
    date_axis(ax, "reference date")
    value_axis(ax, "y", QUANTITY)
    return figure_of(ax)


def _by_weekday(result: Result, styles: Styles) -> Plan:
    columns = ["model_id", "nowcast_date", "wis"]
    location, age = GERMANY
    scores = result.read(
        "scores", columns=columns, evaluation="main", location=location, age_group=age
    )
    scores = scores[scores["model_id"] != styles.baseline].astype({"model_id": str})
    means = scores.groupby(["model_id", scores["nowcast_date"].dt.day_of_week])["wis"].agg(
        ["size", "mean"]
    )
    table = means.loc[styles.ordered(scores["model_id"])].reset_index()
    table.columns = pd.Index(["model_id", "weekday", "n", "wis"])
    table["weekday"] = np.array(DAY_NAMES)[table["weekday"]]
    options: dict[str, Any] = {"columns": 4, "height": 1.8, "sharey": "all", "styles": styles}
    return (
        "scores by weekday. Each model's mean WIS for Germany, by the weekday of the nowcast date.",
        partial(plots.facets, _weekday_bars, table, "model_id", **options),
        table,
    )


def _weekday_bars(table: pd.DataFrame, *, styles: Styles, ax: Axes) -> Figure:
    x, wis = np.arange(len(table)), table["wis"].to_numpy()
    boxes(ax, x - 0.38, x + 0.38, 0, wis, styles.colour(table["model_id"].iloc[0]))
    tell(
        ax,
        x,
        wis,
        [f"{day}: {value:.1f}" for day, value in zip(table["weekday"], wis, strict=True)],
    )
    category_axis(ax, "weekday of the nowcast date", [day[:2] for day in table["weekday"]])
    ax.tick_params(axis="x", rotation=0, labelsize=SMALL_FONT_SIZE)
    value_axis(ax, "y", "mean WIS")
    return figure_of(ax)


def _all_medians(result: Result, dataset: Dataset, styles: Styles, model: str) -> Plan:
    location, age = GERMANY
    rows = {"model_id": model, "location": location, "age_group": age, "output_type_id": 0.5}
    table = result.read("nowcasts", columns=["nowcast_date", "target_date", "value"], **rows)
    table = table.assign(weekday=table["nowcast_date"].dt.day_of_week).sort_values(
        ["weekday", "target_date"]
    )
    table["weekday"] = np.array(DAY_NAMES)[table["weekday"]]
    first, last = table["target_date"].min(), table["target_date"].max()
    series = series_of(dataset, [], final=FINAL_VERSION, start=first, end=last)
    final = series[series["version"] == "final"].set_index("target_date")["value"]
    table["final"] = final.reindex(table["target_date"]).to_numpy()
    draw = partial(_medians, final=final, model=model, colour=styles.colour(model))
    return (
        f"all of {model}'s nowcasts. Each thin line is the median of one nowcast for Germany, from "
        "28 days back to its nowcast date. There is a panel for each weekday of that date.",
        partial(plots.facets, draw, table, "weekday", columns=2, height=1.7, sharey="all"),
        table,
    )


def _medians(table: pd.DataFrame, *, final: pd.Series, model: str, colour: str, ax: Axes) -> Figure:
    ax.plot(days(final.index), final.to_numpy(), color=INK, linewidth=1, label="final")
    for _, own in table.groupby("nowcast_date"):
        x, y = days(own["target_date"]), own["value"].to_numpy()
        ax.plot(x, y, color=colour, linewidth=0.6, label=f"{model}, median")
    date_axis(ax, "reference date")
    value_axis(ax, "y", QUANTITY)
    return figure_of(ax)
