"""The one picture at the top of a report."""

from collections.abc import Iterator
from functools import partial

from nowbench import plots
from nowbench.analysis import newest
from nowbench.analysis.verdict import leading_evaluation, ranked
from nowbench.plots.axes import SCORE_NAMES
from nowbench.plots.layout import rows_height
from nowbench.plots.styles import Styles
from nowbench.report.charts import Chart
from nowbench.report.quick_plots import nowcast_drawing
from nowbench.store.result import OutputFolder

OPENING = "at-a-glance"
MOST_MODELS = 12
WIDTH = 4.6  # inches, narrow enough to be read on a phone


def opening_chart(result: OutputFolder, styles: Styles) -> Iterator[Chart]:
    run = result.run
    if run["evaluations"]:
        yield from _ranking(result, styles)
    elif newest.is_nowcast(run) and len(
        rows := newest.newest_rows(newest.nowcast_table(result), run)
    ):
        stratum = tuple(rows[run["data"]["stratum_columns"]].iloc[0])
        table = newest.band_rows(result, [stratum])
        table = table[table["model_id"].isna() | (table["model_id"] == rows["model_id"].iloc[0])]
        caption = (
            "The nowcast. The grey line is what has been reported, and the coloured one the "
            "estimate."
        )
        yield Chart(OPENING, caption, nowcast_drawing(table, result), table)


def _ranking(result: OutputFolder, styles: Styles) -> Iterator[Chart]:
    evaluation = leading_evaluation(result.run)
    group, score, styles = (
        evaluation["groups"][0],
        evaluation["basis"],
        styles.within(evaluation["name"]),
    )
    rows = ranked(result, evaluation, group)
    shown = rows[
        [i < MOST_MODELS or m == evaluation["baseline"] for i, m in enumerate(rows["model_id"])]
    ]
    if shown.empty:
        return
    models = list(shown["model_id"])
    caption = (
        f"The models at a glance. Their {SCORE_NAMES.get(score, f'mean {score}')}; lower is better."
    )
    draw = partial(plots.scores, shown[["model_id", score]], score=score)
    if shown[f"relative_{score}"].notna().all() and len(shown) > 1:
        draw = partial(plots.relative_wis, shown, score=score)
        caption = (
            "The models at a glance. Each one's error as a multiple of that of "
            f"{evaluation['baseline']}, "
            "so further left is better. A line through a point is its 95% interval."
        )
    caption += f" These are the best of {len(rows)} models." * (len(shown) < len(rows))
    title = group if len(evaluation["groups"]) > 1 else ""
    panel = (title, partial(draw, models=models, styles=styles))
    figure = partial(
        plots.compose, [[panel]], styles=styles, height=rows_height(models), width=WIDTH
    )
    yield Chart(OPENING, caption, figure, styles.labelled(shown))
