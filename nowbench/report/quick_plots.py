"""The one figure that `Result.plot` draws."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from nowbench import plots
from nowbench._support.errors import InputError, unknown
from nowbench._support.names import normalise
from nowbench.analysis import newest
from nowbench.analysis.comparison import summary_by
from nowbench.core.step import Step
from nowbench.core.vintage import Stratum
from nowbench.plots.layout import PAGE_WIDTH, rows_height
from nowbench.plots.lines import by_column
from nowbench.plots.styles import Styles
from nowbench.store.columns import name_in_tables
from nowbench.store.record import EvaluationRecord
from nowbench.store.result import OutputFolder

MOST_STRATA, MOST_GROUPS = 12, 6


def of_nowcast(result: OutputFolder, strata: list[Stratum], *, is_chosen: bool) -> Figure:
    run = result.run
    rows = newest.newest_rows(newest.nowcast_table(result), run)
    by_size = map(tuple, rows[run["data"]["stratum_columns"]].to_numpy(object))
    wanted = [stratum for stratum in by_size if stratum in set(strata)]
    if not wanted:
        raise InputError("These strata have no nowcast.")
    shown = wanted if is_chosen else wanted[:MOST_STRATA]
    figure = nowcast_drawing(newest.band_rows(result, shown), result)()
    if len(shown) < len(wanted):
        figure.supxlabel(f"The {len(shown)} largest of {len(wanted):,} strata", fontsize=7)
    return figure


def nowcast_drawing(table: pd.DataFrame, result: OutputFolder) -> partial[Figure]:
    run, panels = result.run, table["stratum"].nunique()
    quantity, window = run["data"].get("quantity", "value"), run["task"]["window"]
    return partial(
        plots.facets,
        plots.bands,
        table,
        "stratum",
        columns=2 if panels < 5 else 3,
        height=2.5 if panels == 1 else 2.1,
        width=5 if panels == 1 else PAGE_WIDTH,
        styles=Styles.of(result),
        quantity=quantity + f" in {Step(run['data']['step']).text(window)}" * (window > 1),
    )


def of_study(
    result: OutputFolder,
    evaluation: EvaluationRecord,
    by: str | None,
    score: str,
    *,
    is_chosen: bool,
) -> Figure:
    run, styles = result.run, Styles.of(result).within(evaluation["name"])

    def own(table: pd.DataFrame) -> pd.DataFrame:
        is_shown = table["group"].isin(evaluation["groups"][:MOST_GROUPS])
        return table[(table["evaluation"] == evaluation["name"]) & is_shown]

    facets = partial(plots.facets, columns=2, height=2.8)
    if by is None:
        table = own(result.summary)
        height = rows_height(list(table["model_id"].unique()))
        return facets(plots.scores, table, columns=1, height=height, score=score, styles=styles)
    if by == "calibration":
        return facets(plots.calibration, own(result.table("calibration")), styles=styles)
    varied = {m["id"]: m["varied"] for m in run["models"] if m.get("varied")}
    if any(by in settings for settings in varied.values()):
        is_tuned = evaluation["name"] == "test" and not is_chosen
        names = ["tuning", "test"] if is_tuned else [evaluation["name"]]
        return _by_parameter(result, names, evaluation["groups"][:MOST_GROUPS], by, score)
    columns = ["horizon", "nowcast_date", "target_date", *run["data"]["stratum_columns"]]
    if (column := "nowcast_date" if by == "date" else normalise(by)) not in columns:
        parameters = {name for settings in varied.values() for name in settings}
        raise unknown("value of by", by, [*columns, *parameters, "calibration"])
    stored = f"by-{column}" in result.tables
    table = own(result.table(f"by-{column}") if stored else summary_by(result, evaluation, column))
    return facets(by_column, table, column=name_in_tables(column), score=score, styles=styles)


def _by_parameter(
    result: OutputFolder, evaluations: list[str], groups: list[str], parameter: str, score: str
) -> Figure:
    variants = [m for m in result.run["models"] if parameter in m.get("varied", {})]
    settings = pd.DataFrame(
        [{"model": str(m["grid"]).partition(" by ")[0], **m["varied"]} for m in variants]
    )
    others = [
        name for name in settings.columns if name != parameter and settings[name].nunique() > 1
    ]
    summary = result.summary.set_index(["evaluation", "group", "model_id"])[score]

    def panel(evaluation: str, group: str) -> tuple[str, partial[Figure]]:
        values = [summary.get((evaluation, group, model["id"])) for model in variants]
        table = settings.assign(**{score: pd.Series(values, dtype=float)})
        title = ", ".join([f"{evaluation} dates"] * (len(evaluations) > 1) + [group])
        draw = partial(plots.by_parameter, table, parameter=parameter, others=others, score=score)
        return title, draw

    return plots.compose([[panel(name, g) for name in evaluations] for g in groups], height=2.6)
