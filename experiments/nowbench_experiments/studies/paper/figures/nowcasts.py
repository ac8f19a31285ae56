"""Figures 1, 3, 4, 5 and 9: nowcasts beside the data."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nowbench import Dataset, Result, plots
from nowbench.core.vintage import Stratum
from nowbench.plots import Styles
from nowbench.plots.axes import days
from nowbench_experiments.datasets.german_hub import GERMANY
from nowbench_experiments.studies.paper.figures.common import FINAL_VERSION, QUANTITY, WINDOW, Plan
from nowbench_experiments.studies.paper.recorded import column, recorded_members
from nowbench_experiments.studies.paper.sources import HUB_SUBMISSIONS
from nowbench_experiments.studies.paper.submissions import SHORT_NAMES

MEAN, MEDIAN = "MeanEnsemble", "MedianEnsemble"
BREMEN_CORRECTED = "2022-01-13"
DISRUPTIONS = [
    (("DE-SN", "00+"), "2021-11-22", [MEAN]),
    (("DE-HB", "00+"), "2022-01-11", [MEAN]),
    (GERMANY, "2022-04-19", [MEAN]),
    (("DE-NI", "00+"), "2022-04-20", ["Epiforecasts", MEAN, MEDIAN]),
]


def plans(result: Result, dataset: Dataset) -> dict[int, Plan]:
    styles = Styles.of(result)
    national = _bands(result, GERMANY, horizon=[0, -14], model_id=list(SHORT_NAMES.values()))
    return {
        1: _task(result, dataset, styles),
        3: _members(result, dataset, styles),
        4: _at_horizon(national, dataset, styles, 0),
        5: _at_horizon(national, dataset, styles, -14),
        9: _disruptions(result, dataset, styles),
    }


def _task(result: Result, dataset: Dataset, styles: Styles) -> Plan:
    dates = ["2021-12-01", "2022-02-01", "2022-04-01"]
    versions = plots.version_table(
        dataset,
        dates,
        stratum=GERMANY,
        window=WINDOW,
        final=FINAL_VERSION,
        start="2021-10-01",
        end="2022-05-15",
    )
    bands = _bands(result, GERMANY, nowcast_date=dates, model_id=MEAN)
    return (
        "the nowcasting task. Germany's seven-day hospitalisations as known on three dates fall "
        "well short of the final values of 8 August 2022. The bands are the mean ensemble's "
        "nowcasts on those dates. The grey line joins the frozen values: each day's sum as it was "
        "first reported.",
        partial(plots.compose, [[("", partial(_overlay, versions, bands, styles))]], height=3),
        pd.concat([versions, bands]),
    )


def _overlay(versions: pd.DataFrame, bands: pd.DataFrame, styles: Styles, *, ax: Axes) -> Figure:
    plots.versions(versions, ax=ax)
    return plots.bands(bands, styles=styles, quantity=QUANTITY, ax=ax)


def _members(result: Result, dataset: Dataset, styles: Styles) -> Plan:
    date = "2022-04-24"
    recorded = recorded_members(HUB_SUBMISSIONS.get() / HUB_SUBMISSIONS.paths[-1])
    models = styles.ordered([*recorded[date][column(GERMANY)], MEAN])
    table = _bands(result, GERMANY, nowcast_date=date, model_id=models)
    table = _in_order(table, models).merge(_data(dataset, GERMANY, date), how="left")
    limits = 0.9 * table["known"].min(), 1.03 * table["q0.975"].max()
    draw = partial(plots.bands, styles=styles, quantity=QUANTITY, limits=limits)
    panels = [(model, partial(draw, table[table["model_id"] == model])) for model in models]
    medians = table.drop(columns=["q0.025", "q0.25", "q0.75", "q0.975", "final"])
    panels.append(("All medians", partial(draw, medians)))
    rows = [panels[start : start + 3] for start in range(0, len(panels), 3)]
    return (
        "building the ensemble. The nowcasts for Germany of the members on 24 April 2022, and the "
        "mean ensemble, each of whose quantiles is the mean of theirs.",
        partial(plots.compose, rows, height=1.9, sharey="all"),
        table,
    )


def _at_horizon(national: pd.DataFrame, dataset: Dataset, styles: Styles, horizon: int) -> Plan:
    table = national[national["horizon"] == horizon]
    table = _in_order(table, styles.ordered(table["model_id"]))
    for name, target in (("known", f"{-horizon}d"), ("final", FINAL_VERSION)):
        series = plots.version_table(dataset, [], stratum=GERMANY, window=WINDOW, final=target)
        values = series[series["version"] == "final"].set_index("target_date")["value"]
        table[name] = values.reindex(table["target_date"]).to_numpy()
    top = min(1.4 * table["final"].max(), 1.03 * table["q0.975"].max())
    cut = " The highest values run off the axis." if table["q0.975"].max() > top else ""
    when = (
        f"{-horizon} days after the reference date" if horizon else "on the reference date itself"
    )
    return (
        f"nowcasts for Germany at horizon {horizon}. Each point of a band was issued {when}, "
        f"when the grey value was known.{cut}",
        partial(
            plots.facets,
            plots.bands,
            table,
            "model_id",
            columns=2,
            height=1.75,
            limits=(0.8 * table["known"].min(), top),
            sharey="all",
            styles=styles,
            quantity=QUANTITY,
        ),
        table,
    )


def _disruptions(result: Result, dataset: Dataset, styles: Styles) -> Plan:
    tables = []
    for letter, (stratum, date, models) in zip("abcd", DISRUPTIONS, strict=True):
        bands = _bands(result, stratum, nowcast_date=date, model_id=models)
        table = bands.merge(_data(dataset, stratum, date), how="outer")
        day = pd.Timestamp(date)
        tables.append(
            table.assign(panel=f"({letter}) {dataset.label(stratum)}, {day.day} {day:%b %Y}")
        )
    draw = partial(plots.bands, styles=styles, quantity=QUANTITY)
    panels = [(own["panel"].iloc[0], partial(draw, own)) for own in tables]
    removed = _data(dataset, DISRUPTIONS[1][0], BREMEN_CORRECTED)
    removed = removed.loc[removed["target_date"] >= tables[1]["target_date"].min()].dropna()
    panels[1] = (panels[1][0], partial(_with_version, panels[1][1], removed))
    tables[1] = tables[1].merge(
        removed[["target_date", "known"]].rename(columns={"known": f"known_on_{BREMEN_CORRECTED}"}),
        how="left",
    )
    # Closer in and on a log axis, or Epiforecasts' interval would flatten the ensembles'.
    last = tables[-1][tables[-1]["target_date"].between("2022-04-11", "2022-04-22")]
    panels[-1] = (panels[-1][0], partial(draw, last, log=True))
    return (
        "when reporting changed abruptly. (a) Overburdened hospitals in Saxony reported late, and "
        "nowcasts were too low. (b) Bremen removed faulty entries two days later, so they were "
        "too high. (c) Little was reported over Easter. (d) A day later Epiforecasts gave an "
        "extreme "
        "interval. That widened the mean ensemble's, but not the median ensemble's.",
        partial(plots.compose, [panels[:2], panels[2:]], height=2.3),
        pd.concat([*tables[:-1], last]),
    )


def _with_version(draw: Callable[..., Figure], version: pd.DataFrame, *, ax: Axes) -> Figure:
    line: dict[str, Any] = {
        "color": "#D55E00",
        "linewidth": 1.1,
        "linestyle": (0, (3, 1)),
        "zorder": 4,
    }
    x, y = days(version["target_date"]), version["known"].to_numpy()
    ax.plot(x, y, label=f"known on {BREMEN_CORRECTED}", **line)
    return draw(ax=ax)


def _bands(result: Result, stratum: Stratum, **equal: object) -> pd.DataFrame:
    location, age = stratum
    return plots.band_table(result.read("nowcasts", location=location, age_group=age, **equal))  # type: ignore[arg-type]


def _data(dataset: Dataset, stratum: Stratum, date: str) -> pd.DataFrame:
    """The values known on `date` and the final ones, for the weeks around it."""
    start, end = (pd.Timestamp(date) + pd.Timedelta(days=days) for days in (-35, 7))
    table = plots.version_table(
        dataset, [date], stratum=stratum, window=WINDOW, final=FINAL_VERSION, start=start, end=end
    )
    wide = table.pivot(index="target_date", columns="version", values="value")
    return wide[[date, "final"]].set_axis(["known", "final"], axis=1).reset_index()


def _in_order(table: pd.DataFrame, models: Sequence[str]) -> pd.DataFrame:
    return pd.concat(table[table["model_id"] == model] for model in models)
