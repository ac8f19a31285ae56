"""Choose the nowcasts of one evaluation, and score them batch by batch."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError, first_few
from nowbench._support.notes import Kind, note, warn
from nowbench.core.delays import longest_settling, settling_steps
from nowbench.core.step import to_day, to_days
from nowbench.core.task import Target
from nowbench.core.truth import Truth, first_listed, truth
from nowbench.runner.nowcast_table import stratum_positions
from nowbench.study.experiment import Evaluation, Experiment
from nowbench.study.score_sums import ScoreSums
from nowbench.study.settings import by_target, choose_levels, group_table, has_paths, log_offsets
from nowbench_scoring import rules
from nowbench_scoring.calibration import pit_counts
from nowbench_scoring.contributions import left_out
from nowbench_scoring.missing import with_rule
from nowbench_scoring.scales import on_scale, rescale
from nowbench_scoring.scores import from_samples, score_nowcasts
from nowbench_scoring.table import Nowcasts, row_codes, rows_by

ENSEMBLE = " the ensemble"  # no model's id starts with a space
# What can befall a nowcast, as the end of a sentence that starts with their number.
EVENTS: dict[str, tuple[Kind, str]] = {
    "no truth": ("left out", "have no truth (yet) and are left out"),
    "no group": ("left out", "are for strata in no group, so they stand in scores.parquet only"),
    "incomplete": ("left out", "lack one of the scored quantile levels and have no WIS"),
    "crossing": ("warning", "have crossing quantiles and are scored as given"),
    "negative": ("warning", "have a value or truth below 0, which this scale counts as 0"),
}


class Evaluator:
    """`entrants` are the models that take part, for each target. Until they are known, all do, and
    `done` counts their tasks; its key None counts the tasks that any did."""

    def __init__(
        self,
        experiment: Experiment,
        evaluation: Evaluation,
        entrants: Mapping[str | None, list[str]] | None = None,
    ) -> None:
        self.experiment, self.entrants = experiment, entrants
        self.evaluation, self.window = evaluation, experiment.task.window
        self.archive = experiment.dataset.archive if experiment.dataset else None
        self.levels = choose_levels(experiment, evaluation)
        self.groups = group_table(experiment, evaluation)
        self.truth = self._truth(evaluation.target or Target()) if self.archive else None
        self.version_truths = {v: self._truth(Target(version=v)) for v in evaluation.versions}
        self.sums = ScoreSums(self.groups, evaluation.by, evaluation.compared)
        self.ensemble_sums = ScoreSums(self.groups, (), ["wis"])
        self.done: dict[str | None, Counter[Any]] = defaultdict(Counter)
        self._events: dict[str, Counter[str]] = defaultdict(Counter)
        self._left_out = self.unlisted = 0
        self._listed_only = bool(experiment.specs) and max(experiment.task.horizons) <= 0
        self._target_days: Counter[int] = Counter()
        is_open = evaluation.scale == "log" and not evaluation.log_offset
        self.log_offsets = log_offsets(experiment) if is_open else {}

    def score(self, batch: Nowcasts) -> Iterator[pd.DataFrame]:
        """Scores for scores.parquet."""
        evaluation, keys = self.evaluation, batch.keys
        stratum = stratum_positions(keys, self.experiment.strata)
        days = to_days(keys["target_date"])
        chosen = in_scope(batch.keys, evaluation)
        grouped = np.logical_or.reduce(list(self.groups.values()))[stratum]
        if evaluation.groups is not None:
            chosen &= grouped
        if evaluation.leave_out:
            rules_met = [matches(batch.keys, rule) for rule in evaluation.leave_out]
            excluded = chosen & np.any(rules_met, axis=0)
            self._left_out += _count_tasks(batch.keys[excluded])
            chosen &= ~excluded
        if self.archive and self._listed_only:
            listed = first_listed(self.archive, stratum, days) <= to_days(keys["nowcast_date"])
            forecast = chosen & ~listed & (stratum >= 0) & (keys["horizon"].to_numpy() <= 0)
            self.unlisted += _count_tasks(keys[forecast])
            chosen &= ~forecast
        batch = batch.renamed(
            {source: shown for shown, source in (evaluation.models or {}).items()}
        )
        if self.truth:
            batch = replace(batch, observed=self.truth.at(stratum, days))
        known = np.zeros_like(chosen) if batch.observed is None else ~np.isnan(batch.observed)
        self._count("no truth", batch, chosen & ~known)
        self._count("no group", batch, chosen & known & ~grouped)
        self._target_days.update(
            dict(zip(*np.unique(days[chosen & known], return_counts=True), strict=True))
        )
        for target, rows in by_target(batch):
            if (rows := rows[(chosen & known)[rows]]).size:
                yield self._score_target(batch.take(rows), stratum[rows], target)

    def _score_target(
        self, part: Nowcasts, stratum: np.ndarray, target: str | None
    ) -> pd.DataFrame:
        evaluation, scale = self.evaluation, self.evaluation.scale
        levels = self.levels.get(target, self.levels[None])
        part = from_samples(part, levels, evaluation.scores)
        assert part.observed is not None
        self._count("crossing", part, np.asarray(part.crossing().any(axis=1)))
        if scale in ("log", "sqrt"):
            self._count("negative", part, (part.observed < 0) | (part.quantiles < 0).any(axis=1))
        population = self._populations(stratum) if scale == "per_100k" else np.ones(len(part))
        offset = evaluation.log_offset or self.log_offsets.get(target or "", 1)
        try:
            scaled, paths = rescale(part, scale, population, offset), has_paths(self.experiment)
            scores = score_nowcasts(scaled, levels, evaluation.scores, paths=paths)
        except ValueError as error:  # of a user's own score or scale
            raise InputError(str(error)) from error
        if evaluation.ranked_by == "wis":
            self._count("incomplete", part, scores["wis"].isna().to_numpy())

        counted = self._counted(scores, list(part.keys.columns[1:]), target)
        self.sums.add(counted, stratum[counted.index], target)
        own = (counted[counted["missing"] == 0] if "missing" in counted else counted).index
        keys = self.sums.parts(scores[["model_id"]], stratum, target).iloc[own]
        observed, quantiles = scores["observed"].to_numpy(), scaled.at_levels(levels)
        self.sums.add_calibration(pit_counts(keys, observed[own], quantiles[own], levels))

        by_version, days = {}, to_days(part.keys["target_date"])
        for version, final in self.version_truths.items():
            then = on_scale(final.at(stratum, days), scale, population, offset)
            by_version[version] = rules.wis(then, quantiles, levels)[own]
        self.sums.add_versions(keys, pd.DataFrame(by_version, keys.index))

        ensembles = []
        for member, rows, combined in self._ensembles(part, levels, target):
            wis = rules.wis(
                observed[rows], on_scale(combined, scale, population[rows], offset), levels
            )
            ensembles.append(part.keys.iloc[rows].assign(model_id=member or ENSEMBLE, wis=wis))
        if ensembles:
            stacked = pd.concat(ensembles)
            self.ensemble_sums.add(stacked, stratum[stacked.index], target)
        scores.insert(0, "evaluation", pd.Series(evaluation.name, scores.index, "category"))
        return scores

    def _counted(self, scores: pd.DataFrame, tasks: list[str], target: str | None) -> pd.DataFrame:
        """The rows that go into the summaries, under the evaluation's rules for missing tasks."""
        evaluation, basis = self.evaluation, self.evaluation.ranked_by
        if self.entrants is None:
            if needs_entrants(evaluation):
                done = scores[scores[basis].notna()]
                self.done[target].update(done["model_id"].value_counts().to_dict())
                self.done[target][None] += len(row_codes(done, tasks)[1])
            return scores
        models = self.entrants.get(target, [])
        scores = scores[scores["model_id"].isin(models)]
        return with_rule(scores, tasks, basis, evaluation.missing, evaluation.baseline, models)

    def _ensembles(
        self, part: Nowcasts, levels: np.ndarray, target: str | None
    ) -> Iterator[tuple[str | None, np.ndarray, np.ndarray]]:
        """For contributions, all models but the baseline and the run's ensembles are members."""
        evaluation = self.evaluation
        if evaluation.contributions and len(levels):
            combined = {spec.id for spec in self.experiment.specs if spec.is_ensemble}
            members = [
                shown
                for shown, source in (evaluation.models or {}).items()
                if shown != evaluation.baseline and source not in combined
                if self.entrants is None or shown in self.entrants.get(target, [])
            ]
            yield from left_out(part, levels, members, evaluation.contributions)

    def _truth(self, target: Target) -> Truth:
        assert self.archive is not None
        known_by = self.evaluation.known_by
        return truth(
            self.archive.until(known_by) if known_by else self.archive, target, self.window
        )

    def _populations(self, stratum: np.ndarray) -> np.ndarray:
        strata, known = self.experiment.strata.strata, self.experiment.populations
        population = np.array([known.get(labels, np.nan) for labels in strata])[stratum]
        for index in stratum[~(population > 0)][:1]:
            raise InputError(
                f"The scale per_100k needs the population of {', '.join(strata[index])}."
            )
        return population

    def _count(self, event: str, nowcasts: Nowcasts, rows: np.ndarray) -> None:
        if rows.any():
            self._events[event].update(
                {key[0]: len(own) for key, own in rows_by(nowcasts.keys[rows], ["model_id"])}
            )

    def tell(self) -> None:
        """Note what was left out or odd."""
        where = f"Evaluation {self.evaluation.name}"
        for target, offset in self.log_offsets.items():
            note(f"{where}: the log scale of {target or 'these rates'} is log(x + {offset:g}).")
        if self._left_out:
            note(f"{where}: {self._left_out:,} targets are left out for all models.", "left out")
        if self.unlisted:
            note(
                f"{where}: {self.unlisted:,} targets were not listed yet in the version of their "
                "nowcast date. They call for a forecast, so they are scored only with --forecast.",
                "left out",
            )
        self._warn_of_unsettled_truth(where)
        for event, counts in self._events.items():
            kind, ending = EVENTS[event]
            models = first_few((f"{model} {count:,}" for model, count in counts.most_common()), 12)
            note(f"{where}: {counts.total():,} nowcasts {ending} ({models}).", kind)

    def _warn_of_unsettled_truth(self, where: str) -> None:
        archive, target = self.archive, self.evaluation.target or Target()
        if not (archive and self._target_days) or target.delay is not None:
            return
        if len(archive.versions) == 1 or self.evaluation.known_by:  # tuning has its own warning
            return
        final, step = archive.version_on(target.version or archive.last_version), archive.step
        days, counts = np.array(list(self._target_days.items())).T
        age = step.between(days, to_day(final))
        if age.min() >= longest_settling(step):
            return
        wait = settling_steps(archive.until(final))
        if share := counts[age < wait].sum() / counts.sum():
            warn(
                f"{where}: {share:.{int(share < 0.01)}%} of the scored targets cannot have "
                f"settled. Values change for about {step.text(wait)}, and these were younger "
                f"in the version of {final}, which is taken as the truth. That favours models "
                "that correct too little. End the study earlier with --to, or give a delay "
                f"such as --target {Target(delay=wait, unit=step)}."
            )


def needs_entrants(evaluation: Evaluation) -> bool:
    return evaluation.missing != "pairwise" or bool(evaluation.min_share)


def _count_tasks(keys: pd.DataFrame) -> int:
    return len(row_codes(keys, [name for name in keys.columns if name != "model_id"])[1])


def in_scope(keys: pd.DataFrame, evaluation: Evaluation) -> np.ndarray:
    chosen = keys["model_id"].isin(list((evaluation.models or {}).values()))
    if evaluation.horizons is not None:
        chosen &= keys["horizon"].isin(evaluation.horizons)
    if evaluation.dates is not None:
        chosen &= keys["nowcast_date"].isin(pd.to_datetime(list(evaluation.dates)))
    if evaluation.start:
        chosen &= keys["nowcast_date"] >= pd.Timestamp(evaluation.start)
    if evaluation.end:
        chosen &= keys["nowcast_date"] <= pd.Timestamp(evaluation.end)
    return chosen.to_numpy(copy=True)


def matches(keys: pd.DataFrame, rule: Mapping[str, tuple[Any, ...]]) -> np.ndarray:
    matched = np.ones(len(keys), dtype=bool)
    for name, values in rule.items():
        wanted = pd.to_datetime(values) if keys[name].dtype.kind == "M" else values
        matched &= keys[name].isin(wanted).to_numpy()
    return matched
