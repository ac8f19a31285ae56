"""The general figures of one evaluation's scores."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nowbench import plots
from nowbench.analysis.tables import rank_counts
from nowbench.core.step import Step
from nowbench.plots.axes import SCORE_NAMES
from nowbench.plots.layout import rows_height
from nowbench.plots.lines import by_column
from nowbench.plots.styles import Styles
from nowbench.report.charts import Chart
from nowbench.store.columns import name_in_tables
from nowbench.store.record import EvaluationRecord, scale_text
from nowbench.store.result import OutputFolder, table_name
from nowbench_scoring.significance import BETTER

MOST_GROUPS, MOST_ROWS, MOST_LINES, MOST_CATEGORIES = 6, 40, 12, 30


def score_charts(
    result: OutputFolder,
    evaluation: EvaluationRecord,
    styles: Styles,
    thinned: list[str],
    *,
    brief: bool,
) -> Iterator[Chart]:
    """With `brief`, only the mean scores, the grids and the pairwise comparison."""
    summary = result.summary[result.summary["evaluation"] == evaluation["name"]]
    scored = [
        s
        for s in dict.fromkeys([evaluation["basis"], "wis", "crps", "ae_median", "se_mean"])
        if s in summary and summary[s].notna().any()
    ]
    if not scored:
        return
    skill = f"pairwise_relative_{evaluation['basis']}"
    place = summary.groupby("group")[skill if summary[skill].notna().any() else scored[0]].rank(
        pct=True
    )
    models = list(place.groupby(summary["model_id"]).mean().sort_values().index)
    groups = evaluation["groups"]
    where = f"The figures of the evaluation {evaluation['name']}"
    if len(groups) > MOST_GROUPS:
        thinned.append(f"{where} show the first {MOST_GROUPS} of {len(groups)} groups.")
    if len(models) > MOST_LINES:
        rows = f", and the best {MOST_ROWS} as rows" if len(models) > MOST_ROWS else ""
        thinned.append(
            f"{where} show the best {MOST_LINES} of {len(models)} models as lines{rows}."
        )
    charts = _Charts(result, evaluation, styles, groups[:MOST_GROUPS], models, scored[0])
    yield charts.overall(charts.score)
    yield from (charts.overall(score) for score in scored[1:] if score in ("wis", "crps"))
    yield from chain(charts.parameters(), charts.pairwise())
    if not brief:
        yield from chain(
            charts.horizon(),
            charts.calibration(),
            charts.date(),
            charts.version(),
            charts.columns(),
            charts.ranks(),
        )


@dataclass(frozen=True)
class _Charts:
    """`models` are best first, and `score` is the one that ranks them."""

    result: OutputFolder
    evaluation: EvaluationRecord
    styles: Styles
    groups: list[str]
    models: list[str]
    score: str

    def overall(self, score: str) -> Chart:
        table = self._own(self.result.summary, MOST_ROWS).dropna(subset=score)
        draws: list[Callable[..., Figure]] = [partial(plots.scores, score=score)]
        caption = f"{_capital(_name(score))}. Lower is better."
        if score == "wis":
            caption = "Mean scores. The WIS is split into its parts; lower is better."
        if f"relative_{score}" in table and table[f"relative_{score}"].notna().any():
            draws.append(partial(plots.relative_wis, score=score))
            caption += (
                f" The relative score is the ratio to {self.evaluation['baseline']}, with a 95% "
                "interval where the study is long enough."
            )
        if score == "wis" and table[["coverage_50", "coverage_95"]].notna().any(axis=None):
            draws.append(plots.coverage)
            caption += " Coverage should reach the dashed lines."
        if table.groupby("group")["n"].nunique().max() > 1:
            caption += " The models did different tasks, so only relative scores compare fairly."
        panels, heights = [], []
        for group, rows in table.groupby("group", sort=False):
            models = list(rows.sort_values(score)["model_id"])
            panels.append(
                [(str(group), partial(d, rows, models=models, styles=self.styles)) for d in draws]
            )
            heights.append(rows_height(models))
        widths = [1.5, 1, 1][: len(draws)]
        draw = partial(
            plots.compose, panels, styles=self.styles, height=heights, widths=widths, sharey="row"
        )
        return self._chart(
            "scores" if score == self.score else score,
            caption + " A bar that ends in an arrow is cut.",
            draw,
            table,
        )

    def horizon(self) -> Iterator[Chart]:
        table = self._own(self.result.table("by-horizon"), MOST_LINES)
        scores = [s for s in (self.score, "coverage_50", "coverage_95") if table[s].notna().any()]
        if table["horizon"].nunique() > 1:
            log = _needs_log(table, self.score)
            panels = [
                [
                    (
                        str(group),
                        partial(plots.by_horizon, rows, score=s, log=log, styles=self.styles),
                    )
                    for s in scores
                ]
                for group, rows in table.groupby("group", sort=False)
            ]
            unit = f"{Step(self.result.run['data']['step']).noun}s"
            caption = (
                f"Scores by horizon. That is the target date minus the nowcast date, in {unit}."
            )
            yield self._chart(
                "by-horizon", caption, partial(plots.compose, panels, styles=self.styles), table
            )

    def calibration(self) -> Iterator[Chart]:
        if "calibration" not in self.result.tables:
            return
        table = self._own(self.result.table("calibration"), MOST_LINES)
        table = table[table["group"] == self.groups[0]]
        if len(others := table[table["model_id"] != self.evaluation["baseline"]]):
            table = others
        if table["lower"].nunique() > 2:
            caption = (
                "Calibration. Where the final values fell among each model's quantiles (the PIT "
                f"histogram), in the group {self.groups[0]}. A U shape means intervals that are "
                "too narrow, and a hump intervals that are too wide. A high right end means "
                "nowcasts that are too low."
            )
            options: dict[str, Any] = {"sharey": "all", "height": 1.9, "styles": self.styles}
            draw = partial(plots.facets, plots.calibration, table, "model_id", **options)
            yield self._chart("calibration", caption, draw, table)

    def date(self) -> Iterator[Chart]:
        table = self._own(self.result.table("by-nowcast_date"), MOST_LINES)
        if table["nowcast_date"].nunique() > 1:
            caption = f"Scores by nowcast date. The {_name(self.score)} over all horizons."
            yield self._chart(
                "by-date", caption, self._facets(plots.by_date, table, 1, score=self.score), table
            )

    def version(self) -> Iterator[Chart]:
        if self.evaluation["versions"] and "by-version" in self.result.tables:
            table = self._own(self.result.table("by-version"), MOST_LINES)
            caption = "Scores by the version taken as final. Late revisions can reorder the models."
            if len(table):
                yield self._chart(
                    "by-version", caption, self._facets(plots.by_version, table, 3), table
                )

    def columns(self) -> Iterator[Chart]:
        """The evaluation's own summaries by one column."""
        for by in self.evaluation["by"]:
            name = table_name(by)
            if (
                len(by) > 1
                or by[0] in ("horizon", "nowcast_date", "model_id")
                or name not in self.result.tables
            ):
                continue
            column = name_in_tables(by[0])
            table = self._own(self.result.table(name), MOST_LINES)
            dated = table[column].dtype.kind == "M"
            table = table[
                table.groupby("group")[column]
                .transform("nunique")
                .between(2, np.inf if dated else MOST_CATEGORIES)
            ]
            if len(table):
                draw = self._facets(
                    by_column, table, 1, column=column, score=self.score, height=2 if dated else 2.6
                )
                yield self._chart(
                    name,
                    f"Scores by {by[0]}. The {_name(self.score)} of each model.",
                    draw,
                    table,
                )

    def parameters(self) -> Iterator[Chart]:
        shown = {source: name for name, source in (self.evaluation["models"] or {}).items()}
        variants = [m for m in self.result.run["models"] if m.get("grid") and m["id"] in shown]
        summary = self._own(self.result.summary, len(self.models))
        summary = summary[["evaluation", "group", "model_id", "n", self.score]]
        for index, grid in enumerate(dict.fromkeys(model["grid"] for model in variants), 1):
            own = {shown[m["id"]]: m["varied"] for m in variants if m["grid"] == grid}
            settings = pd.DataFrame.from_dict(own, "index", dtype=object).map(_setting)
            # A parameter may be called `n` or `group` too.
            settings = settings.rename(columns={name: f"{name} (parameter)" for name in summary})
            table = settings.reset_index(names="model_id").merge(summary)
            table = table.sort_values(
                "group", key=lambda g: g.map(self.groups.index), kind="stable"
            )
            for name in [name for name in settings.columns if table[name].nunique() > 1]:
                yield self._parameter(
                    f"grid-{index}", str(grid), table, name, list(settings.columns.drop(name))
                )

    def _parameter(
        self, prefix: str, grid: str, table: pd.DataFrame, name: str, others: list[str]
    ) -> Chart:
        caption = f"Scores against {name}. The grid {grid}; the axis need not start at 0."
        if others and (line := table.groupby(others).ngroup()).max() >= MOST_LINES:
            place = table.groupby("group")[self.score].rank(pct=True)
            table = table[line.isin(place.groupby(line).mean().nsmallest(MOST_LINES).index)]
            caption += f" It shows the best {MOST_LINES} settings of the other parameters."
        options: dict[str, Any] = {
            "parameter": name,
            "others": others,
            "score": self.score,
            "height": 2.6,
        }
        draw = partial(plots.facets, plots.by_parameter, table.drop(columns="model_id"), **options)
        return self._chart(f"{prefix}-{name}", caption, draw, table)

    def pairwise(self) -> Iterator[Chart]:
        if "pairwise" not in self.result.tables:
            return
        table = self._own(self.result.table("pairwise"), MOST_ROWS)
        table = table[table["other"].isin(table["model_id"]) & table["ratio"].notna()]
        table = table[table["score"] == self.evaluation["basis"]]
        if (models := table["model_id"].unique()).size > 2:
            columns = 2 if len(models) <= 5 and max(map(len, models)) <= 18 else 1
            draw = self._facets(plots.pairwise, table, columns, height=rows_height(list(models)))
            caption = (
                f"Pairwise comparison. The ratio of the row's {_name(self.score)} to the column's, "
                "on shared tasks. A star marks a difference that is too large to be luck."
            )
            caption += "" if table["verdict"].eq(BETTER).any() else " Here none is."
            yield self._chart("pairwise", caption, draw, table)

    def ranks(self) -> Iterator[Chart]:
        models = [m for m in self.models if m != self.evaluation["baseline"]][:MOST_ROWS]
        table = (
            rank_counts(self.result, self.evaluation["name"], models)
            if len(models) > 2
            else pd.DataFrame()
        )
        if len(table) and len(table := self._own(table, len(self.models))):
            caption = (
                "Ranks by task. How often each model took each standardised rank, from 0 for "
                "the worst WIS to 1 for the best, without the baseline. Ties take the best rank."
            )
            columns = 3 if max(map(len, models)) <= 15 else 2
            yield self._chart(
                "ranks",
                caption,
                self._facets(
                    plots.ranks, table, columns, height=rows_height(models) + 0.05 * len(models)
                ),
                table,
            )

    def _own(self, table: pd.DataFrame, most: int) -> pd.DataFrame:
        """The rows of this evaluation, for its groups, its best models and the baseline."""
        models = [*self.models[:most], self.evaluation["baseline"]]
        own = (table["evaluation"] == self.evaluation["name"]) & table["group"].isin(self.groups)
        return table[own & table["model_id"].isin(models)]

    def _facets(
        self, plot: Callable[..., Figure], table: pd.DataFrame, columns: int, **options: Any
    ) -> Callable[[], Figure]:
        if plot in (plots.by_date, plots.by_version, by_column):
            options["log"] = _needs_log(table, options.get("score", "wis"))
        options.setdefault("height", 1.9 if columns == 1 and table["group"].nunique() > 1 else 2.6)
        return partial(plots.facets, plot, table, columns=columns, styles=self.styles, **options)

    def _chart(
        self, name: str, caption: str, draw: Callable[[], Figure], table: pd.DataFrame
    ) -> Chart:
        evaluation = self.evaluation["name"]
        if len(self.result.run["evaluations"]) > 1:
            caption = caption.replace(". ", f" ({evaluation}). ", 1)
        if self.evaluation["scale"] != "natural":
            caption += f" Scores are {scale_text(self.evaluation)}."
        return Chart(f"{evaluation}-{name}", caption, draw, self.styles.labelled(table))


def _needs_log(table: pd.DataFrame, score: str) -> bool:
    """Whether a group's scores span more than a factor of ten, and none is 0."""
    by_group = table.groupby("group")[score]
    return bool(table[score].min() > 0 and (by_group.max() > 10 * by_group.min()).any())


def _setting(value: object) -> object:
    return value if type(value) in (int, float) else str(value)


def _name(score: str) -> str:
    return SCORE_NAMES.get(score, f"mean {score}")


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
