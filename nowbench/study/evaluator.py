"""Score the pieces of a study under one evaluation."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from nowbench.archive import Archive
from nowbench.dates import to_days
from nowbench.errors import InputError
from nowbench.notes import Kind, note
from nowbench.study import selection
from nowbench.study.experiment import Evaluation, Experiment
from nowbench.study.ledger import Ledger
from nowbench.task import Target
from nowbench.truth import Truth, truth
from nowbench_scoring import rules
from nowbench_scoring.scores import on_scale, rescale, score_nowcasts
from nowbench_scoring.table import Nowcasts, row_codes

# What can befall a nowcast, as the end of a sentence that starts with their number.
EVENTS: dict[str, tuple[Kind, str]] = {
    "no truth": ("left out", "have no truth (yet) and are left out"),
    "no group": ("left out", "are for strata in no group, so they stand in scores.parquet only"),
    "incomplete": ("left out", "lack one of the scored quantile levels and have no WIS"),
    "crossing": ("warning", "have crossing quantiles and are scored as given"),
    "negative": ("warning", "have a value or truth below 0, which the log scale counts as 0"),
}


class Evaluator:
    def __init__(self, experiment: Experiment, evaluation: Evaluation) -> None:
        self.evaluation, self.window = evaluation, experiment.task.window
        self.archive = experiment.dataset.archive if experiment.dataset else None
        self.levels = selection.choose_levels(experiment, evaluation)
        self.groups = selection.group_table(experiment.dataset, evaluation)
        self.truth = self._truth(evaluation.target or Target()) if self.archive else None
        self.version_truths = {v: self._truth(Target(version=v)) for v in evaluation.versions}
        self.ledger = Ledger(self.groups, evaluation.by)
        self._events: dict[str, Counter[str]] = defaultdict(Counter)
        self._left_out = 0

    def score(self, piece: Nowcasts, stratum: np.ndarray) -> Iterator[pd.DataFrame]:
        """Scores for scores.parquet. `stratum` is each row's position in the archive, or -1."""
        evaluation = self.evaluation
        chosen = selection.in_scope(piece.keys, evaluation)
        grouped = np.logical_or.reduce(list(self.groups.values()))[stratum]
        if evaluation.groups is not None:
            chosen &= grouped
        if evaluation.leave_out:
            rules_met = [selection.matches(piece.keys, rule) for rule in evaluation.leave_out]
            left_out = chosen & np.any(rules_met, axis=0)
            self._left_out += _count_tasks(piece.keys[left_out])
            chosen &= ~left_out
        piece = piece.renamed(
            {source: shown for shown, source in (evaluation.models or {}).items()}
        )
        if self.truth:
            piece = replace(
                piece, observed=self.truth.at(stratum, to_days(piece.keys["target_date"]))
            )
        known = np.zeros_like(chosen) if piece.observed is None else ~np.isnan(piece.observed)
        self._count("no truth", piece, chosen & ~known)
        self._count("no group", piece, chosen & known & ~grouped)
        for target, rows in selection.by_target(piece):
            if (rows := rows[(chosen & known)[rows]]).size:
                yield self._score_target(piece.take(rows), stratum[rows], target)

    def _score_target(
        self, part: Nowcasts, stratum: np.ndarray, target: str | None
    ) -> pd.DataFrame:
        assert part.observed is not None
        levels, scale = self.levels.get(target, self.levels[None]), self.evaluation.scale
        self._count("crossing", part, np.asarray(part.crossing().any(axis=1)))
        if scale == "log":
            self._count("negative", part, (part.observed < 0) | (part.quantiles < 0).any(axis=1))
        population = self._populations(stratum) if scale == "per_100k" else None
        scaled = rescale(part, scale, population)
        scores = score_nowcasts(scaled, levels)
        self._count("incomplete", part, (scores["wis"].isna() & scores["crps"].isna()).to_numpy())

        by_version = {}
        days, quantiles = to_days(part.keys["target_date"]), scaled.at_levels(levels)
        for version, final in self.version_truths.items():
            observed = on_scale(final.at(stratum, days), scale, population)
            by_version[version] = rules.wis(observed, quantiles, levels)
        self.ledger.add(scores, stratum, target, pd.DataFrame(by_version))
        scores.insert(0, "evaluation", pd.Categorical([self.evaluation.name]).repeat(len(scores)))
        return scores

    def _truth(self, target: Target) -> Truth:
        assert self.archive is not None
        archive: Archive = self.archive
        if known_by := self.evaluation.known_by:
            archive = replace(archive, versions=archive.as_of(known_by).versions)
        return truth(archive, target, self.window)

    def _populations(self, stratum: np.ndarray) -> np.ndarray:
        assert self.archive is not None
        strata, known = self.archive.strata, self.archive.populations
        population = np.array([known.get(labels, np.nan) for labels in strata])[stratum]
        for index in stratum[~(population > 0)][:1]:
            raise InputError(
                f"The scale per_100k needs the population of {', '.join(strata[index])}."
            )
        return population

    def _count(self, event: str, nowcasts: Nowcasts, rows: np.ndarray) -> None:
        if rows.any():
            self._events[event] += Counter(nowcasts.keys["model_id"][rows].value_counts().to_dict())

    def tell(self) -> None:
        """Note what was left out or odd."""
        where = f"Evaluation {self.evaluation.name}"
        if self._left_out:
            note(f"{where}: {self._left_out:,} targets are left out for all models.", "left out")
        for event, counts in self._events.items():
            kind, ending = EVENTS[event]
            models = ", ".join(f"{model} {count:,}" for model, count in counts.most_common(12))
            models += ", ..." if len(counts) > 12 else ""
            note(f"{where}: {counts.total():,} nowcasts {ending} ({models}).", kind)


def _count_tasks(keys: pd.DataFrame) -> int:
    return len(row_codes(keys, [name for name in keys if name != "model_id"])[1])
