"""Choose the nowcasts that one evaluation scores, find their truth, and score them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench.core.step import to_days
from nowbench.core.task import Target
from nowbench.core.truth import Truth, first_listed, truth
from nowbench.runner.nowcast_table import stratum_positions
from nowbench.study.experiment import Evaluation, Experiment
from nowbench.study.remarks import Remarks
from nowbench.study.settings import (
    by_target,
    choose_levels,
    group_table,
    has_paths,
    in_scope,
    log_offsets,
)
from nowbench_scoring import rules
from nowbench_scoring.calibration import truth_positions
from nowbench_scoring.contributions import leave_each_out
from nowbench_scoring.scales import on_scale, rescale
from nowbench_scoring.scores import from_samples, score_nowcasts
from nowbench_scoring.table import Nowcasts, row_codes

WITH, WITHOUT = "with", "without"  # an ensemble with and without one of its members


@dataclass(frozen=True, eq=False)
class Scorable:
    """Nowcasts with their truth, and the settings that they are scored with.

    target: their label in the stratum column `target`, if there is such a column
    stratum: each row's position among the experiment's strata
    population: each row's population, if the scale needs it, and otherwise 1
    """

    nowcasts: Nowcasts
    target: str | None
    stratum: np.ndarray
    levels: np.ndarray
    population: np.ndarray
    log_offset: float


class Scorer:
    """One evaluation, with its levels, groups and truth worked out."""

    def __init__(self, experiment: Experiment, evaluation: Evaluation) -> None:
        self.experiment, self.evaluation = experiment, evaluation
        self.archive = experiment.dataset.archive if experiment.dataset else None
        self.levels = choose_levels(experiment, evaluation)
        self.groups = group_table(experiment, evaluation)
        self.log_offsets: dict[str, float] = {}
        if evaluation.scale == "log" and not evaluation.log_offset:
            self.log_offsets = log_offsets(experiment)
        self._truth = self._find_truth(evaluation.target or Target()) if self.archive else None
        self._version_truths = {
            str(version): self._find_truth(Target(version=version))
            for version in evaluation.versions
        }

    def choose(self, batch: Nowcasts, remarks: Remarks) -> Iterator[Scorable]:
        """Yield the nowcasts to score, for each target. What is left out goes into `remarks`."""
        stratum = stratum_positions(batch.keys, self.experiment.strata)
        target_days = to_days(batch.keys["target_date"])
        is_in_a_group = np.logical_or.reduce(list(self.groups.values()))[stratum]
        is_wanted = in_scope(batch.keys, self.evaluation)
        if self.evaluation.groups is not None:
            is_wanted &= is_in_a_group

        is_left_out = is_wanted & _matches_any(batch.keys, self.evaluation.leave_out)
        remarks.left_out += _count_tasks(batch.keys, is_left_out)
        is_wanted &= ~is_left_out
        is_unlisted = is_wanted & self._needs_a_forecast(batch.keys, stratum, target_days)
        remarks.unlisted += _count_tasks(batch.keys, is_unlisted)
        is_wanted &= ~is_unlisted

        shown_ids = {source: shown for shown, source in (self.evaluation.models or {}).items()}
        batch = batch.renamed(shown_ids)
        if self._truth:
            batch = replace(batch, observed=self._truth.at(stratum, target_days))
        has_truth = np.zeros_like(is_wanted)
        if batch.observed is not None:
            has_truth = ~np.isnan(batch.observed)
        is_scored = is_wanted & has_truth
        remarks.count("no truth", batch, is_wanted & ~has_truth)
        remarks.count("no group", batch, is_scored & ~is_in_a_group)
        remarks.count_target_days(target_days[is_scored])

        for target, rows in by_target(batch):
            rows = rows[is_scored[rows]]
            if rows.size:
                yield self._scorable(batch.take(rows), target, stratum[rows])

    def score(self, part: Scorable, remarks: Remarks) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the rows of scores.parquet, and a table of details with the same rows.

        The details say where the truth fell among the quantiles. They also have the WIS with each
        of the evaluation's `versions` taken as final, in a column named after that version.
        """
        evaluation, nowcasts, scale = self.evaluation, part.nowcasts, self.evaluation.scale
        assert nowcasts.observed is not None
        remarks.count("crossing", nowcasts, np.asarray(nowcasts.crossing().any(axis=1)))
        if scale in ("log", "sqrt"):
            is_negative = (nowcasts.observed < 0) | (nowcasts.quantiles < 0).any(axis=1)
            remarks.count("negative", nowcasts, is_negative)
        try:
            scaled = rescale(nowcasts, scale, part.population, part.log_offset)
            paths = has_paths(self.experiment)
            scores = score_nowcasts(scaled, part.levels, evaluation.scores, paths=paths)
        except ValueError as error:  # of a user's own score or scale
            raise InputError(str(error)) from error
        if evaluation.ranked_by == "wis":
            remarks.count("incomplete", nowcasts, scores["wis"].isna().to_numpy())
        scores.insert(0, "evaluation", pd.Series(evaluation.name, scores.index, "category"))

        quantiles = scaled.at_levels(part.levels)
        details = truth_positions(scores["observed"].to_numpy(), quantiles)
        target_days = to_days(nowcasts.keys["target_date"])
        for version, final in self._version_truths.items():
            observed = self._on_scale(final.at(part.stratum, target_days), part)
            details[version] = rules.wis(observed, quantiles, part.levels)
        return scores, details

    def score_ensembles(self, part: Scorable, members: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Yield for each member the WIS of the ensemble with it and without it.

        The column `member_id` names the member, and `model_id` is WITH or WITHOUT.
        """
        nowcasts, average = part.nowcasts, self.evaluation.contributions
        assert nowcasts.observed is not None and average is not None
        if not len(part.levels):
            return
        observed = self._on_scale(nowcasts.observed, part)
        for rows, *both in leave_each_out(nowcasts, part.levels, members, average):
            keys = nowcasts.keys.iloc[rows].rename(columns={"model_id": "member_id"})
            for ensemble, quantiles in zip((WITH, WITHOUT), both, strict=True):
                wis = rules.wis(observed[rows], self._on_scale(quantiles, part, rows), part.levels)
                yield keys.assign(model_id=ensemble, wis=wis)

    def _scorable(self, nowcasts: Nowcasts, target: str | None, stratum: np.ndarray) -> Scorable:
        evaluation = self.evaluation
        levels = self.levels.get(target, self.levels[None])
        population = np.ones(len(nowcasts))
        if evaluation.scale == "per_100k":
            population = self._populations(stratum)
        offset = evaluation.log_offset or self.log_offsets.get(target or "", 1)
        nowcasts = from_samples(nowcasts, levels, evaluation.scores)
        return Scorable(nowcasts, target, stratum, levels, population, offset)

    def _on_scale(
        self, values: np.ndarray, part: Scorable, rows: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        return on_scale(values, self.evaluation.scale, part.population[rows], part.log_offset)

    def _needs_a_forecast(
        self, keys: pd.DataFrame, stratum: np.ndarray, target_days: np.ndarray
    ) -> np.ndarray:
        """Return which rows are for a date that the data did not list yet on the nowcast date.

        They are not scored, unless the task asks for forecasts or only submissions are scored.
        """
        experiment = self.experiment
        if not (self.archive and experiment.specs) or max(experiment.task.horizons) > 0:
            return np.zeros(len(keys), bool)
        listed_since = first_listed(self.archive, stratum, target_days)
        was_listed = listed_since <= to_days(keys["nowcast_date"])
        return ~was_listed & (stratum >= 0) & (keys["horizon"].to_numpy() <= 0)

    def _find_truth(self, target: Target) -> Truth:
        assert self.archive is not None
        known_by = self.evaluation.known_by
        archive = self.archive.until(known_by) if known_by else self.archive
        return truth(archive, target, self.experiment.task.window)

    def _populations(self, stratum: np.ndarray) -> np.ndarray:
        strata, known = self.experiment.strata.strata, self.experiment.populations
        population = np.array([known.get(labels, np.nan) for labels in strata])[stratum]
        lacking = stratum[~(population > 0)]
        if lacking.size:
            name = ", ".join(strata[lacking[0]])
            raise InputError(f"The scale per_100k needs the population of {name}.")
        return population


def _matches_any(keys: pd.DataFrame, entries: Sequence[Mapping[str, Any]]) -> np.ndarray:
    """Return which rows match an entry of `leave_out`, by having one of its values in each key."""
    matches_any = np.zeros(len(keys), bool)
    for entry in entries:
        matches = np.ones(len(keys), bool)
        for name, values in entry.items():
            wanted = pd.to_datetime(values) if keys[name].dtype.kind == "M" else values
            matches &= keys[name].isin(wanted).to_numpy()
        matches_any |= matches
    return matches_any


def _count_tasks(keys: pd.DataFrame, is_chosen: np.ndarray) -> int:
    """Return how many distinct tasks the chosen rows are for."""
    if not is_chosen.any():
        return 0
    tasks = [name for name in keys.columns if name != "model_id"]
    return len(row_codes(keys[is_chosen], tasks)[1])
