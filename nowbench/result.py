"""Results as users hold them: they print their answer, and draw, compare and save themselves."""

import copy
import shutil
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from nowbench._support.errors import InputError, unknown
from nowbench._support.names import column_among, with_labels
from nowbench._support.publishing import staged
from nowbench.analysis import newest, verdict, views
from nowbench.analysis.choice import chosen_variant
from nowbench.analysis.comparison import comparisons
from nowbench.analysis.text import Block, as_html, as_text
from nowbench.catalog.specs import one
from nowbench.runner.options import RunOptions
from nowbench.store.location import Location
from nowbench.store.record import RECORDS, EvaluationRecord, bring_up_to_date, write_record
from nowbench.store.result import OutputFolder
from nowbench.study.experiment import ReportSources
from nowbench_scoring.scores import score_columns
from nowbench_scoring.summary import as_list

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(OutputFolder):
    """The outcome of `nowcast`, `replay`, `score` or `run`. Printing it shows the answer.

    Its tables are pandas frames, which are read when they are first used. `run` is the content of
    run.json, with the settings, notes and warnings.

    Parameters
    ----------
    folder : path
        An output folder, to open a result that was saved before.

    Examples
    --------
    >>> _ = nb.nowcast("simulated", "kit").save("today", report=False)
    >>> nb.Result("today").run["name"]
    'nowcast'
    """

    # What a report needs, and what saving must not overwrite. A folder that is opened has neither.
    _report_sources = ReportSources()
    _inputs: Collection[Path] = ()

    def _blocks(self) -> list[Block]:
        """Return the tables and sentences that are shown, as text or in a notebook."""
        return [views.answer(self), *views.alerts(self.run), *views.of_result(self)]

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def to_frame(self) -> pd.DataFrame:
        """Give the table that is printed, in full: the nowcast, or a study's leaderboard.

        Returns
        -------
        DataFrame
            For a nowcast, each model, stratum and date has the `known` value, the `median`, the
            interval from `lower` to `upper`, the `probability_rising` and the `trend`. Where
            populations are known, it also has these values per 100,000.

        Examples
        --------
        >>> table = nb.nowcast("simulated", "kit").to_frame()
        >>> bool((table["median"] >= table["known"]).all())
        True
        """
        return self.summary.copy() if self.run["evaluations"] else newest.nowcast_table(self)

    def plot(
        self,
        by: str | None = None,
        *,
        score: str | None = None,
        evaluation: str | None = None,
        **labels: Any,
    ) -> "Figure":
        """Draw the nowcast with the reported values, or the scores of a study.

        Parameters
        ----------
        by : str, optional
            For a study: "horizon", "nowcast_date", "target_date", a stratum column, a parameter
            of a grid, or "calibration". Without it, the mean scores are drawn.
        score : str, optional
            The score to draw, such as "coverage_95". By default, the one that ranks the models.
        evaluation : str, optional
            Which of several evaluations to draw, such as "tuning" or "test".
        **labels
            For a nowcast: the strata to draw, by their columns. By default, the twelve largest.

        Returns
        -------
        matplotlib Figure
            It shows in a notebook. Its method `savefig` writes it to a file.

        Examples
        --------
        >>> nb.nowcast("simulated", "kit").plot(region="total").savefig("nowcast.png")
        """
        from nowbench.report import quick_plots

        if newest.is_nowcast(self.run):
            if by or score or evaluation:
                raise InputError("A single nowcast has no scores to draw. `replay` gives them.")
            data = self.run["data"]
            strata = with_labels(tuple(data["stratum_columns"]), map(tuple, data["strata"]), labels)
            return quick_plots.of_nowcast(self, strata, is_chosen=bool(labels))
        if labels:
            raise unknown("option", next(iter(labels)), ["by", "score", "evaluation"])
        chosen = self._evaluation(evaluation)
        score = column_among(
            score or chosen["basis"], self.summary.select_dtypes("number").columns, "score"
        )
        return quick_plots.of_study(self, chosen, by, score, is_chosen=bool(evaluation))

    def compare(
        self,
        model: Any = None,
        other: Any = None,
        *,
        by: str | Sequence[str] = (),
        score: str | None = None,
        evaluation: str | None = None,
    ) -> pd.DataFrame:
        """Say whether a model is better than each of the others, or that it could be luck.

        Parameters
        ----------
        model : str or Model, optional
            A model or its id. Without it, all pairs are compared.
        other : str or Model, optional
            Compare it with this model only.
        by : str or list
            Compare separately for each "horizon", or for each label of a stratum column.
        score : str, optional
            By default, the score that ranks the models.
        evaluation : str, optional
            Which of several evaluations to use. After tuning, the default is "test".

        Returns
        -------
        DataFrame
            The `ratio` of the mean scores, its 95% interval from `lower` to `upper`, the `p_value`
            and the `verdict`. A ratio below 1 favours `model`.

        Examples
        --------
        >>> result = nb.replay("simulated", ["kit", "frozen"], max_horizon=2)
        >>> set(result.compare("kit", by="horizon")["verdict"])
        {'better'}
        """
        chosen = self._evaluation(evaluation)
        columns = ["horizon", *self.run["data"]["stratum_columns"]]
        split = [column_among(name, columns) for name in as_list(by)]
        compared = score_columns(self.summary, chosen["own_scores"])
        score = column_among(score or chosen["basis"], compared, "score")
        table = comparisons(self, chosen, split, score)
        for column, given in (("model_id", model), ("other", other)):
            if given is not None:
                name = given if isinstance(given, str) else one(given).id
                if name not in chosen["models"]:
                    raise unknown("model", name, chosen["models"])
                table = table[table[column] == name]
        return table.drop(columns="evaluation").reset_index(drop=True)

    def best(self, group: str | None = None) -> str:
        """Give the id of the best model. After tuning, it is the one that the tuning dates chose.

        Parameters
        ----------
        group : str, optional
            The group of strata to go by. By default, the first.

        Examples
        --------
        >>> variants = nb.grid("kit", max_delay=[2, 30])
        >>> nb.replay("simulated", variants, end="2024-08-07").best()
        'kit:max_delay=30'
        """
        evaluation = self._evaluation(None)
        group = group or evaluation["groups"][0]
        if group not in evaluation["groups"]:
            raise unknown("group", group, evaluation["groups"])
        if chosen := chosen_variant(self, group):
            return chosen
        return str(verdict.ranked(self, evaluation, group)["model_id"].iloc[0])

    def save(self, folder: str | Path, *, report: bool = True) -> "Result":
        """Write the result to a folder, as the keyword `out` would have.

        Parameters
        ----------
        folder : path
            An earlier result in it is replaced. Your own files there stay.
        report : bool
            Also make report.html and the figures, if the result has none yet. For a result that
            was opened from its folder, the report lacks the figures of the data.

        Returns
        -------
        Result
            The saved result.

        Examples
        --------
        >>> saved = nb.nowcast("simulated", "kit").save("out")
        >>> (saved.folder / "report.html").exists()
        True
        """
        out = Location.of(folder)
        source = self._own_folder()
        files = self._files_to_save()
        with staged(out.path, RECORDS, files, self._inputs) as (new, _):
            for name in files:
                (new / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source / name, new / name)
            run = copy.deepcopy(self.run)
            if report and "report.html" not in files:
                Result._unfinished(new, run)._add_report(self._report_sources, RunOptions())
            write_record(new, run)
        return Result(out)._made_from(self._report_sources, self._inputs)

    def _files_to_save(self) -> list[str]:
        """Return the result's files. A report that has lost some of its own is left out."""
        files = self.run["files"]
        of_report = [name for name in files if name == "report.html" or name.startswith("figures/")]
        others = [name for name in files if name not in of_report]
        for name in others:
            self._existing(name)  # raises an error if it has been deleted
        if all((self.folder / name).exists() for name in of_report):
            return files
        return others

    def _add_report(self, sources: ReportSources, options: RunOptions) -> None:
        """Give an unfinished result its report, unless all its fits have failed."""
        if (self.folder / "nowcasts.parquet").exists():
            from nowbench.report import add_report  # Matplotlib is slow to import

            bring_up_to_date(self.folder, self.run)
            add_report(self, sources, options)

    def _made_from(self, sources: ReportSources, inputs: Collection[Path]) -> "Result":
        """Return this result, which now remembers what `save` needs of the run that made it."""
        self._report_sources, self._inputs = sources, inputs
        return self

    def _evaluation(self, name: str | None) -> EvaluationRecord:
        """Return the record of the evaluation with this name, or of the leading one for None."""
        self._existing("summary.csv")  # raises an error if nothing was scored
        named = {each["name"]: each for each in self.run["evaluations"]}
        if name is not None and name not in named:
            raise unknown("evaluation", name, named)
        return named[name] if name else verdict.leading_evaluation(self.run)
