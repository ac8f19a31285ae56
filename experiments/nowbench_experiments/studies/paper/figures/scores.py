"""The figures of scores."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nowbench import Dataset, Result, plots
from nowbench.analysis.tables import rank_counts
from nowbench.plots import Styles
from nowbench.plots.axes import SMALL_FONT_SIZE, remarks
from nowbench.plots.layout import Panel, rows_height
from nowbench_experiments.datasets.german_hub import GERMANY
from nowbench_experiments.studies.paper import published
from nowbench_experiments.studies.paper.figures.common import (
    FINAL_VERSION,
    GROUP_TITLES,
    QUANTITY,
    WINDOW,
    Plan,
)

BASELINE = "FrozenBaseline"
KEYS = ["evaluation", "group", "model_id"]
REVISIONS = [
    *("ILM", "ILM-stand-in", "KIT", "KIT-revised", "KIT-replayed"),
    *("LMU", "LMU-revised", "RKI", "RKI-stand-in"),
]
VARIANTS = {"7d": ", 7d", "100k": ", per 100,000", "40d": ", 40d"}
LAYOUT = (
    "Left: over all horizons; a bar that ends in an arrow is cut. Middle: by horizon. Right: the "
    "same as a ratio to the baseline's."
)
PARTS = "The WIS is split into its three parts, and the diamond is the median's absolute error."
NOMINAL = "Dashed lines mark the nominal coverage."


def plans(result: Result, dataset: Dataset) -> dict[int, Plan]:
    styles, summary = Styles.of(result), result.summary
    horizons, versions = result.table("by-horizon"), result.table("by-version")
    dates = _of(result.table("by-nowcast_date"), "main")
    dates = dates.loc[dates["model_id"] != BASELINE, [*KEYS, "nowcast_date", "n", "relative_wis"]]
    ranks = rank_counts(
        result, "main", [m for m in _of(summary, "main")["model_id"].unique() if m != BASELINE]
    )
    panels = partial(_by_horizon, summary, horizons, styles)
    revised = _revised(summary)
    reversal = _reversal(revised)
    return {
        6: (f"weighted interval scores. {LAYOUT} {PARTS}", *panels("main", "wis")),
        7: (
            "coverage of the 50% and 95% intervals. Left: over all horizons. Middle and right: by "
            f"horizon. {NOMINAL}",
            *_coverage(_of(summary, "main"), _of(horizons, "main"), styles),
        ),
        8: (
            f"scores and coverage at horizons 0 to -7 (7d). {PARTS} {NOMINAL}",
            *_overall(_of(summary, "7d"), styles),
        ),
        10: (
            "revised against real-time models. Each real-time submission is followed by its "
            "revisions. The stand-ins and the replay cannot match the paper: crosses mark the WIS "
            f"that it published for the revised submissions. {reversal} {PARTS}",
            *_overall(revised, styles, REVISIONS, reversal),
        ),
        11: (
            "scores by the version taken as final. The study chose 8 August 2022. The last panel "
            "shows how much was added to Germany's series after that. The versions at hand end on "
            "15 December, and the paper's on 31 December.",
            *_by_version(_of(versions, "main"), styles, dataset),
        ),
        12: (
            "scores and coverage for the target 40d. Only reports with a delay of up to 40 "
            "days count. The stand-ins cannot match the paper: crosses mark the WIS that it "
            f"published. {PARTS}",
            *_overall(_with_published(_of(summary, "40d")), styles),
        ),
        15: (f"absolute errors of the medians. {LAYOUT}", *panels("main", "ae_median")),
        16: (f"squared errors of the means. {LAYOUT}", *panels("main", "se_mean")),
        17: (
            "scores at horizons 0 to -7 (7d), by the version taken as final. The versions at hand "
            "end on 15 December 2022, and the paper's on 31 December.",
            *_by_version(_of(versions, "7d"), styles, None),
        ),
        18: (
            "ranks by task. How often each model took each standardised rank of the WIS, from 0 "
            "for the worst to 1 for the best. Ties take the best rank. The baseline is left out.",
            partial(plots.compose, [_panels(ranks, plots.ranks, styles=styles)], height=3.4),
            ranks,
        ),
        19: (
            "relative WIS by nowcast date. Each model's mean WIS over all horizons, as a ratio to "
            "the baseline's on that date.",
            partial(
                plots.compose,
                [
                    [p]
                    for p in _panels(
                        dates, plots.by_date, score="relative_wis", log=True, styles=styles
                    )
                ],
                height=2.1,
            ),
            dates,
        ),
        20: (
            "weighted interval scores per 100,000 inhabitants. Small strata now weigh as much as "
            f"large ones. {LAYOUT} {PARTS}",
            *panels("100k", "wis"),
        ),
    }


Drawing = tuple[Callable[[], Figure], pd.DataFrame]


def _by_horizon(
    summary: pd.DataFrame, horizons: pd.DataFrame, styles: Styles, evaluation: str, score: str
) -> Drawing:
    summary, horizons = _of(summary, evaluation), _of(horizons, evaluation)
    relative = f"relative_{score}"
    if score != "wis":  # all models of a group did the same tasks, so their means compare
        baseline = horizons[score].where(horizons["model_id"] == BASELINE)
        baseline = baseline.groupby([horizons["group"], horizons["horizon"]]).transform("max")
        horizons = horizons.assign(**{relative: horizons[score] / baseline})
    columns = [
        _panels(summary, _scores, score=score, styles=styles),
        _panels(horizons, plots.by_horizon, score=score, log=True, styles=styles),
        _panels(
            horizons[horizons["model_id"] != BASELINE],
            plots.by_horizon,
            score=relative,
            log=score == "se_mean",
            styles=styles,
        ),
    ]
    parts = ["dispersion", "overprediction", "underprediction", "ae_median"] * (score == "wis")
    return _rows(columns, summary), _stacked(summary, horizons, [score, *parts, relative])


def _coverage(summary: pd.DataFrame, horizons: pd.DataFrame, styles: Styles) -> Drawing:
    summary, horizons = (table[table["model_id"] != BASELINE] for table in (summary, horizons))
    scores = ["coverage_50", "coverage_95"]
    columns = [
        _panels(summary, plots.coverage, styles=styles),
        *(_panels(horizons, plots.by_horizon, score=score, styles=styles) for score in scores),
    ]
    return _rows(columns, summary), _stacked(summary, horizons, scores)


def _reversal(revised: pd.DataFrame) -> str:
    national = revised[revised["group"] == "national"].set_index("model_id")
    real_time, stand_in = national["wis"][["ILM", "ILM-stand-in"]]
    theirs = national["published_wis"]["ILM-stand-in"]
    effect = (
        "reverses the paper's finding" if stand_in < real_time < theirs else "is not the paper's"
    )
    return (
        f"The stand-in for the revised ILM {effect}. For Germany it scores {stand_in:.0f}, against "
        f"{real_time:.1f} for the real-time ILM, whereas the paper's revised ILM was worse, "
        f"with {theirs:.1f}."
    )


def _overall(
    summary: pd.DataFrame, styles: Styles, models: list[str] | None = None, remark: str = ""
) -> Drawing:
    """The groups side by side, with their models in one order."""
    models = models or list(summary["model_id"].unique())
    draws = partial(_scores, remark=remark), plots.coverage
    rows = [_panels(summary, plot, models=models, styles=styles) for plot in draws]
    heights = [rows_height(models) + 0.4, rows_height(models) + 0.1]
    draw = partial(plots.compose, rows, styles=styles, height=heights, sharey="row")
    return draw, styles.labelled(summary)


def _scores(
    summary: pd.DataFrame,
    *,
    styles: Styles,
    ax: Axes,
    models: list[str] | None = None,
    score: str = "wis",
    remark: str = "",
) -> Figure:
    """With a second axis of relative WIS. All models did the same tasks, so one factor gives it."""
    figure = plots.scores(summary, score=score, models=models, styles=styles, ax=ax)
    remarks(ax)[:0] = filter(None, [remark])
    if score == "wis":
        baseline = (summary["wis"] / summary["relative_wis"]).median()
        top = ax.secondary_xaxis("top", (lambda wis: wis / baseline, lambda x: x * baseline))
        top.set_xlabel("relative WIS", fontsize=SMALL_FONT_SIZE, labelpad=2)
        top.tick_params(labelsize=SMALL_FONT_SIZE, width=0.6, length=2.5, pad=1)
        top.spines["top"].set_linewidth(0.6)
    if models and "published_wis" in summary:
        values = summary.set_index("model_id")["published_wis"].reindex(models).to_numpy()
        ax.plot(
            values,
            range(len(models)),
            "X",
            ms=4.5,
            color="black",
            mec="white",
            mew=0.4,
            label="published WIS",
        )
    return figure


def _by_version(table: pd.DataFrame, styles: Styles, dataset: Dataset | None) -> Drawing:
    table = table[table["model_id"] != BASELINE]
    panels = _panels(table, plots.by_version, chosen=FINAL_VERSION, styles=styles)
    if dataset is None:
        return partial(plots.compose, [panels], height=2.7), table
    series = plots.version_table(
        dataset,
        [FINAL_VERSION],
        stratum=GERMANY,
        window=WINDOW,
        start=dataset.start,
        end=dataset.end,
    )
    series = series[series["version"].isin([FINAL_VERSION, "final"])]
    series = series.replace({"version": {"final": str(dataset.archive.last_version)}})
    panels.append(("Late revisions in Germany", partial(_late_revisions, series)))
    numbers = pd.concat([table, series.assign(version=pd.to_datetime(series["version"]))])
    return partial(plots.compose, [panels[:2], panels[2:]], height=2.4), numbers


def _late_revisions(series: pd.DataFrame, *, ax: Axes) -> Figure:
    figure = plots.versions(series, quantity=QUANTITY, ax=ax)
    ax.set_ylim(bottom=0.92 * series["value"].min())
    return figure


def _revised(summary: pd.DataFrame) -> pd.DataFrame:
    revised = _with_published(_of(summary, "updated"))
    revised = revised.replace({"model_id": {"KIT": "KIT-revised", "LMU": "LMU-revised"}})
    table = pd.concat([_of(summary, "main"), revised])
    return table[table["model_id"].isin(REVISIONS)]


def _with_published(summary: pd.DataFrame) -> pd.DataFrame:
    """With the paper's WIS for the models that stand in for one of its own."""
    theirs = published.scores().set_index(KEYS)["wis"]
    originals = {(evaluation, new): old for (evaluation, old), new in published.STAND_INS.items()}
    originals["updated", "KIT-replayed"] = "KIT"
    rows = summary[KEYS].itertuples(index=False)
    keys = [
        (evaluation, group, originals.get((evaluation, model), ""))
        for evaluation, group, model in rows
    ]
    return summary.assign(published_wis=theirs.reindex(keys).to_numpy())


def _of(table: pd.DataFrame, evaluation: str) -> pd.DataFrame:
    return table[table["evaluation"] == evaluation]


def _panels(table: pd.DataFrame, plot: Callable[..., Figure], **options: Any) -> list[Panel]:
    evaluation = table["evaluation"].iloc[0]
    return [
        (
            title + VARIANTS.get(evaluation, ""),
            partial(plot, table[table["group"] == group], **options),
        )
        for group, title in GROUP_TITLES.items()
    ]


def _rows(columns: list[list[Panel]], summary: pd.DataFrame) -> Callable[[], Figure]:
    height = max(rows_height(list(summary["model_id"].unique())) + 0.1, 2.35)
    return partial(
        plots.compose, list(zip(*columns, strict=True)), height=height, widths=[1, 1.1, 1.1]
    )


def _stacked(summary: pd.DataFrame, horizons: pd.DataFrame, scores: list[str]) -> pd.DataFrame:
    """Rows over all horizons have no horizon."""
    table = pd.concat([summary, horizons]).astype({"horizon": "Int64"})
    return table[[*KEYS, "horizon", "n", *scores]]
