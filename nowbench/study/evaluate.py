"""Choose the nowcasts of one evaluation, and score them batch by batch."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.notes import Kind, note, warn
from nowbench.core.dataset import Dataset
from nowbench.core.delays import longest_settling, settling_steps
from nowbench.core.step import to_day, to_days
from nowbench.core.task import Target
from nowbench.core.truth import Truth, first_listed, truth
from nowbench.runner.nowcast_table import stratum_positions
from nowbench.study.experiment import Evaluation, Experiment
from nowbench.study.score_sums import ScoreSums
from nowbench_scoring import rules
from nowbench_scoring.scores import (
    levels_by_model,
    on_scale,
    rescale,
    score_nowcasts,
    shared_levels,
)
from nowbench_scoring.table import Nowcasts, row_codes, rows_by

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
        self.levels = choose_levels(experiment, evaluation)
        self.groups = group_table(experiment.dataset, evaluation)
        self.truth = self._truth(evaluation.target or Target()) if self.archive else None
        self.version_truths = {v: self._truth(Target(version=v)) for v in evaluation.versions}
        self.sums = ScoreSums(self.groups, evaluation.by)
        self._events: dict[str, Counter[str]] = defaultdict(Counter)
        self._left_out = self.unlisted = 0
        self._listed_only = bool(experiment.specs) and max(experiment.task.horizons) <= 0
        self._target_days: Counter[int] = Counter()
        self.log_offsets = log_offsets(experiment) if evaluation.scale == "log" else {}

    def score(self, batch: Nowcasts) -> Iterator[pd.DataFrame]:
        """Scores for scores.parquet."""
        evaluation, keys = self.evaluation, batch.keys
        stratum = stratum_positions(keys, self.archive) if self.archive else np.full(len(keys), -1)
        days = to_days(keys["target_date"])
        chosen = in_scope(batch.keys, evaluation)
        grouped = np.logical_or.reduce(list(self.groups.values()))[stratum]
        if evaluation.groups is not None:
            chosen &= grouped
        if evaluation.leave_out:
            rules_met = [matches(batch.keys, rule) for rule in evaluation.leave_out]
            left_out = chosen & np.any(rules_met, axis=0)
            self._left_out += _count_tasks(batch.keys[left_out])
            chosen &= ~left_out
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
        assert part.observed is not None
        levels, scale = self.levels.get(target, self.levels[None]), self.evaluation.scale
        self._count("crossing", part, np.asarray(part.crossing().any(axis=1)))
        if scale == "log":
            self._count("negative", part, (part.observed < 0) | (part.quantiles < 0).any(axis=1))
        population = self._populations(stratum) if scale == "per_100k" else None
        offset = self.log_offsets.get(target or "", 1)
        scaled = rescale(part, scale, population, offset)
        scores = score_nowcasts(scaled, levels)
        self._count("incomplete", part, (scores["wis"].isna() & scores["crps"].isna()).to_numpy())

        by_version = {}
        days, quantiles = to_days(part.keys["target_date"]), scaled.at_levels(levels)
        for version, final in self.version_truths.items():
            observed = on_scale(final.at(stratum, days), scale, population, offset)
            by_version[version] = rules.wis(observed, quantiles, levels)
        self.sums.add(scores, stratum, target, pd.DataFrame(by_version))
        scores.insert(0, "evaluation", pd.Series(self.evaluation.name, scores.index, "category"))
        return scores

    def _truth(self, target: Target) -> Truth:
        assert self.archive is not None
        known_by = self.evaluation.known_by
        return truth(
            self.archive.until(known_by) if known_by else self.archive, target, self.window
        )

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
            models = ", ".join(f"{model} {count:,}" for model, count in counts.most_common(12))
            models += ", ..." if len(counts) > 12 else ""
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


def log_offsets(experiment: Experiment) -> dict[str, float]:
    """For each target that is a rate: a hundredth of its median value, in place of the usual 1."""
    if experiment.dataset:
        vintage = experiment.dataset.archive.newest
        values, rates = vintage.counts(vintage.span), vintage.is_rate
        keys = pd.DataFrame(list(vintage.strata), columns=list(vintage.stratum_columns))
    else:
        assert experiment.submissions is not None
        keys, values = (
            experiment.submissions.keys,
            np.asarray(experiment.submissions.observed, float),
        )
        values, rates = values[:, None], np.full(len(keys), True)
    targets = keys["target"].to_numpy() if "target" in keys else np.full(len(values), "")
    offsets = {}
    for target in np.unique(targets):
        own = (targets == target) & (values > 0).any(axis=1)
        positive = values[own][values[own] > 0]
        if positive.size and rates[own].all() and (experiment.dataset or (positive % 1).any()):
            offsets[str(target)] = float(f"{np.median(positive) / 100:.1g}")
    return offsets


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


def by_target(nowcasts: Nowcasts) -> Iterator[tuple[str | None, np.ndarray]]:
    """The rows of each value of the stratum column `target`, or all rows if there is none."""
    if "target" not in nowcasts.keys:
        yield None, np.arange(len(nowcasts))
    else:
        yield from ((key[0], rows) for key, rows in rows_by(nowcasts.keys, ["target"]))


def choose_levels(experiment: Experiment, evaluation: Evaluation) -> dict[str | None, np.ndarray]:
    """Per target, the levels that all models use. The key None serves any other target."""
    if evaluation.levels is not None:
        return {None: np.unique(evaluation.levels)}
    sources = set((evaluation.models or {}).values())
    own = frozenset(experiment.task.levels)
    replayed = {spec.id: own for spec in experiment.specs if spec.id in sources}
    levels: dict[str | None, np.ndarray] = {None: np.array(experiment.task.levels)}
    submitted = experiment.submissions
    for target, rows in [] if submitted is None else by_target(submitted):
        assert submitted is not None
        used = levels_by_model(submitted if target is None else submitted.take(rows))
        used = {model: found for model, found in used.items() if model in sources} | replayed
        shared = shared_levels(list(used.values()))
        where = f"Evaluation {evaluation.name}" + (f", {target}" if target else "")
        if used and not shared:
            raise InputError(f"{where}: the models share no quantile level. Choose with --levels.")
        if len(set(used.values())) > 1:
            fewest = min(used, key=lambda model: len(used[model]))
            note(
                f"{where}: the models use different quantile levels ({fewest} has the fewest), so "
                f"all are compared on the {len(shared)} shared levels "
                f"{', '.join(f'{level:g}' for level in shared)}. --levels chooses others.",
                "left out",
            )
        levels[target] = np.array(shared)
    return levels


def group_table(dataset: Dataset | None, evaluation: Evaluation) -> dict[str, np.ndarray]:
    """For each group, whether it holds each stratum. A last entry stands for unknown strata."""
    strata = dataset.archive.strata if dataset else ()
    if dataset is None or not dataset.groups:
        return {"all": np.ones(len(strata) + 1, dtype=bool)}
    chosen = {name: set(dataset.groups[name]) for name in evaluation.groups or dataset.groups}
    return {name: np.array([*(s in held for s in strata), False]) for name, held in chosen.items()}
