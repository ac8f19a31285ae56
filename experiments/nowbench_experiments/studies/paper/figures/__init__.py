"""The paper's twenty figures, composed from the general plots."""

from collections.abc import Callable, Iterator

import pandas as pd
from matplotlib.figure import Figure

from nowbench import Dataset, Result
from nowbench_experiments.studies.paper.figures import data, nowcasts, scores


def figures(
    result: Result, dataset: Dataset
) -> Iterator[tuple[str, str, Callable[[], Figure], pd.DataFrame]]:
    plans = data.plans(dataset) | nowcasts.plans(result, dataset) | scores.plans(result, dataset)
    for number, (caption, draw, numbers) in sorted(plans.items()):
        yield f"figure-{number:02}", f"Figure {number}: {caption}", draw, numbers
