"""The paper's figures, composed from the general plots: the preprint's twenty under its numbers,
and the five that only the journal's version has."""

from collections.abc import Callable, Iterator

import pandas as pd
from matplotlib.figure import Figure

from nowbench import Dataset, Result
from nowbench_experiments.studies.paper.figures import data, journal, nowcasts, scores

APPENDIX = {13: "A1", 14: "A2", 15: "A4", 16: "A5", 17: "A6", 18: "A7", 19: "A11", 20: "A12"}


def figures(
    result: Result, dataset: Dataset
) -> Iterator[tuple[str, str, Callable[[], Figure], pd.DataFrame]]:
    plans = data.plans(dataset) | nowcasts.plans(result, dataset) | scores.plans(result, dataset)
    for number, (caption, draw, numbers) in sorted(plans.items()):
        in_journal = APPENDIX.get(number, number + (number > 1))
        title = f"Figure {number} of the preprint, {in_journal} of the journal"
        yield f"figure-{number:02}", f"{title}: {caption}", draw, numbers
    for name, (caption, draw, numbers) in journal.plans(result, dataset).items():
        title = f"Figure {name.replace('A0', 'A').lstrip('0')} of the journal"
        yield f"journal-{name}", f"{title}: {caption}", draw, numbers
