"""The general figures of nowcasts and of the data."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from nowbench import plots
from nowbench.analysis.excerpt import Excerpt
from nowbench.core.dataset import Dataset
from nowbench.core.step import Step, from_day, to_day
from nowbench.core.task import Target
from nowbench.plots.styles import Styles
from nowbench.report.charts import Chart
from nowbench.store.result import OutputFolder

MODEL_PANELS, MODELS_IN_A_PANEL = 12, 2
STRATUM_PANELS = {"nowcast": 24, "study": 6}
DELAYS_IN_DAYS, DELAYS_IN_STEPS = (0, 2, 7, 14, 28), (0, 1, 2, 4)


def data_charts(
    result: OutputFolder, dataset: Dataset | None, excerpt: Excerpt, styles: Styles
) -> Iterator[Chart]:
    panels = STRATUM_PANELS["study" if result.run["evaluations"] else "nowcast"]
    yield from _one_date(excerpt, styles, panels)
    if len(excerpt.dates) > 1:
        yield from _one_horizon(excerpt, styles)
        if dataset and excerpt.finals and excerpt.strata[0] in dataset.archive.strata:
            yield from _revisions(dataset, excerpt, result.run["task"]["window"])


def _one_date(excerpt: Excerpt, styles: Styles, panels: int) -> Iterator[Chart]:
    given = ~np.isnan(excerpt.values[:, :, :, len(excerpt.levels) // 2]).all(axis=-1)
    # The fullest date, and among equals the one nearest to the middle.
    middle = np.abs(np.linspace(-0.5, 0.5, len(excerpt.dates)))
    date = int(np.argmax(given.sum(axis=(0, 1)) - middle))
    strata = np.flatnonzero(given[:, :, date].any(axis=1))
    there = [m for m, has in zip(excerpt.models, given[:, :, date].any(axis=0), strict=True) if has]
    if not there:
        return
    models = ([model for model in there if model != styles.baseline] or there)[:MODELS_IN_A_PANEL]
    horizons = range(len(excerpt.horizons))
    table = pd.concat(
        part
        for stratum in strata[:panels]
        for part in (
            excerpt.rows(stratum, models, [date], horizons),
            excerpt.history(stratum, date),
        )
    )
    draw = partial(
        plots.facets,
        plots.bands,
        table,
        "stratum",
        columns=3 if len(strata[:panels]) <= 9 else 4,
        height=1.9 if len(strata) > 2 else 2.8,
        styles=styles,
        quantity=excerpt.quantity,
    )
    caption = (
        f"Nowcasts made on {from_day(excerpt.dates[date])}. Medians and intervals, with the data."
    )
    caption += _some(models, there, "models") + _some(strata[:panels], strata, "strata")
    yield Chart("nowcast", caption, draw, styles.labelled(table))


def _one_horizon(excerpt: Excerpt, styles: Styles) -> Iterator[Chart]:
    given = ~np.isnan(excerpt.values[0, :, :, len(excerpt.levels) // 2])
    if not given.any():
        return
    horizon = int(np.argmin(np.where(given.any(axis=(0, 1)), np.abs(excerpt.horizons), np.inf)))
    there = [
        m for m, has in zip(excerpt.models, given[..., horizon].any(axis=1), strict=True) if has
    ]
    models = ([model for model in there if model != styles.baseline] or there)[:MODEL_PANELS]
    table = excerpt.rows(0, styles.ordered(models), range(len(excerpt.dates)), [horizon])
    # One wild nowcast must not flatten all the rest.
    values = table[[f"q{level:g}" for level in excerpt.levels]]
    top = 1.6 * np.nanmax(
        [table.filter(["known", "final"]).max(axis=None), values.max(axis=1).median()]
    )
    cut = np.nanmax(values) > top > 0 <= np.nanmin(values)
    draw = partial(
        plots.facets,
        plots.bands,
        table,
        "model_id",
        columns=2 if len(models) < 5 else 3,
        height=1.9 if len(models) > 2 else 2.8,
        sharey="all",
        limits=(0, top) if cut else None,
        styles=styles,
        quantity=excerpt.quantity,
    )
    caption = (
        f"Nowcasts at horizon {excerpt.horizons[horizon]}: {excerpt.names[0]}. Each point of a "
        "band was made on another nowcast date, from the data known then."
    )
    caption += " The highest values run off the axis." if cut else ""
    others = [model for model in there if model != styles.baseline]
    yield Chart(
        "nowcasts-by-model", caption + _some(models, others, "models"), draw, styles.labelled(table)
    )


def _revisions(dataset: Dataset, excerpt: Excerpt, window: int) -> Iterator[Chart]:
    archive, stratum, final = dataset.archive, excerpt.strata[0], next(iter(excerpt.finals))
    archive = archive.select([stratum])
    dates = [from_day(day) for day in excerpt.dates if day >= archive.versions[0].day]
    if len(dates) < 2:
        return
    start, end = (
        from_day(archive.step.shift(excerpt.newest[0], -(excerpt.known.shape[-1] // 2))),
        dates[-1],
    )
    shown = sorted({dates[round(share * (len(dates) - 1))] for share in (0.2, 0.5, 0.8)})
    versions = plots.version_table(archive, shown, window=window, final=final, start=start, end=end)
    yield Chart(
        "versions",
        f"Versions of the data: {excerpt.names[0]}. The series as it was known on some nowcast "
        f"dates, as first reported, and finally (target {final}).",
        partial(
            plots.compose,
            [[("", partial(plots.versions, versions, quantity=excerpt.quantity))]],
            height=2.6,
        ),
        versions,
    )
    waited = archive.step.between(to_day(dates[len(dates) // 2]), archive.versions[-1].day)
    longest = min(waited, Target.parse(final).delay_steps(archive.step) or waited)
    usual = DELAYS_IN_DAYS if archive.step is Step.DAY else DELAYS_IN_STEPS
    delays = [delay for delay in usual if delay <= longest] or [0]
    shares = plots.completeness_table(
        archive, delays, window=window, final=final, start=dates[0], end=end
    )
    if shares["share"].count() > len(delays):
        yield Chart(
            "completeness",
            f"Completeness of reporting: {excerpt.names[0]}. The share of each final value (target "
            f"{final}) that was known after each delay.",
            partial(plots.compose, [[("", partial(plots.completeness, shares))]], height=2.4),
            shares,
        )


def _some(
    shown: Sequence[object] | np.ndarray, whole: Sequence[object] | np.ndarray, what: str
) -> str:
    if len(shown) >= len(whole):
        return ""
    return f" It shows {len(shown)} of the explorer's {len(whole):,} {what}."
