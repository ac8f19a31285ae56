"""A benchmark's result as users hold it."""

from collections.abc import Iterator

import pandas as pd

from nowbench._support.errors import unknown
from nowbench.analysis.text import Block, PrintedTable, as_html, as_text
from nowbench.analysis.views import alerts, intervals_as_text, numbers_as_text
from nowbench.benchmarking.folder import BenchmarkFolder, dataset_folder
from nowbench.result import Result

SHARES = {
    "win_rate": "win rate",
    "coverage_50": "cov. 50",
    "coverage_95": "cov. 95",
    "missing": "missing",
}


class BenchmarkResult(BenchmarkFolder):
    """The outcome of `benchmark`. Printing it shows the leaderboard.

    `run` is the content of benchmark.json.

    Parameters
    ----------
    folder : path
        A benchmark's folder, to open a result that was written before.

    Examples
    --------
    >>> _ = nb.benchmark("kit", "hus-de", field="none", out="ranking", report=False)
    >>> nb.BenchmarkResult("ranking").leaderboard["model_id"].tolist()
    ['kit', 'frozen']
    """

    def _blocks(self) -> list[Block]:
        return [*alerts(self.run), *printed_leaderboard(self)]

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def result(self, dataset: str) -> Result:
        """Open the result on the data set named `dataset`, with the models that were run on it."""
        names = [each["name"] for each in self.run["datasets"]]
        if dataset not in names:
            raise unknown("data set", dataset, names)
        self._own_folder()  # raises an error if a later run has replaced this result
        return Result(self._location / dataset_folder(dataset))


def printed_leaderboard(result: BenchmarkFolder) -> Iterator[Block]:
    """Yield the leaderboard as it is printed, and a sentence if it lacks data sets."""
    board, run = result.leaderboard, result.run
    count = len(run["datasets"])
    table = {
        "model": board["model_id"],
        "rel. WIS": numbers_as_text(board["relative_wis"], significant=False),
        "95% interval": intervals_as_text(board, "wis").fillna(""),
        **{title: board[name].map("{:.0%}".format, "ignore") for name, title in SHARES.items()},
        "CPU s": board["seconds"].map("{:,.1f}".format),
    }
    data = "1 data set" if count == 1 else f"{count} data sets"
    title = f"Benchmark on {data} (baseline {run['baseline']})"
    yield PrintedTable(pd.DataFrame(table).fillna(""), 1, title)
    if run["partial"]:
        yield run["partial"]
