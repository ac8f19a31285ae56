"""Figures 2, 13 and 14: how complete the data were."""

from functools import partial
from typing import Any

import pandas as pd

from nowbench import Dataset, plots
from nowbench_experiments.datasets.german_hub import AGES, GERMANY, STATES
from nowbench_experiments.studies.paper.figures.common import FINAL_VERSION, WINDOW, Plan

DELAYS = (0, 2, 7, 14, 28, 49, 70)
SHARE = "The share of the seven-day sum of 8 August 2022 that was known after each delay"


def _shares(dataset: Dataset, **options: Any) -> pd.DataFrame:
    """With a last class for the rest, which came later than the longest of the delays."""
    span: dict[str, Any] = {"final": FINAL_VERSION, "start": dataset.start, "end": dataset.end}
    table = plots.completeness_table(dataset, DELAYS, window=WINDOW, **span, **options)
    rest = table[table["delay"] == DELAYS[-1]]
    rest = rest.assign(delay=DELAYS[-1] + 1, after=f"over {DELAYS[-1]} days", share=1.0)
    return pd.concat([table, rest]).sort_index(kind="stable").reset_index(drop=True)


def plans(dataset: Dataset) -> dict[int, Plan]:
    shares = partial(_shares, dataset)
    states = shares(by="stratum", strata=STATES)
    at_once = states.groupby("stratum")["share"].transform("first")
    tables = {
        "Over time": shares(strata=[GERMANY]),
        "By state": states.iloc[(-at_once).argsort(kind="stable")],
        "By age group": shares(by="stratum", strata=AGES),
        "By weekday": shares(by="weekday", strata=[GERMANY]),
    }
    panels = [(title, partial(plots.completeness, table)) for title, table in tables.items()]
    numbers = pd.concat(tables, names=["panel"]).reset_index("panel")
    by_state = shares(by=["stratum", "reference_date"], strata=STATES).sort_values(
        "stratum", kind="stable"
    )
    by_age = shares(by=["stratum", "reference_date"], strata=AGES)
    facets = partial(plots.facets, plots.completeness, by="stratum")
    return {
        2: (
            f"completeness of reporting. {SHARE}: in Germany over time and by weekday of the "
            "reference date, and over the whole study by state and age group. The paper's text "
            "gives slightly lower shares, which fit a later version as the final one.",
            partial(plots.compose, [panels[:2], panels[2:]], height=[2.9, 1.8]),
            numbers[["panel", "reference_date", "stratum", "weekday", "delay", "after", "share"]],
        ),
        13: (
            f"completeness in each state. {SHARE}. Entries that were removed lift it above 100%.",
            partial(facets, by_state, columns=4, height=1.7),
            by_state,
        ),
        14: (
            f"completeness in each age group. {SHARE}.",
            partial(facets, by_age, height=2),
            by_age,
        ),
    }
