"""The second stage of a run: write the nowcasts, and score each of them against its truth.

An evaluation is one way of scoring, such as on the log scale. A run may have several.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from nowbench._support.notes import note
from nowbench.analysis.counted_scores import CountedScores
from nowbench.runner.fits import Fits
from nowbench.store.record import EvaluationRecord
from nowbench.store.result import OutputFolder, period_attributes
from nowbench.store.spool import Spool
from nowbench.store.writer import ParquetFile
from nowbench.study.batches import batches
from nowbench.study.experiment import Experiment
from nowbench.study.recording import describe_evaluation
from nowbench.study.remarks import Remarks
from nowbench.study.scorer import Scorer


@dataclass(frozen=True, eq=False)
class Scored:
    """What the summaries need of one evaluation, beside its rows in scores.parquet.

    details: a table for each of its row groups there, which says where each truth fell among the
        quantiles, and has the WIS against other versions of the data
    ensembles: the scores of the ensemble with and without each member, if they were asked for
    remarks: the counts of what was left out or is odd
    targets: the labels of the stratum column `target` that were scored, or just None
    """

    scorer: Scorer
    details: Spool
    ensembles: Spool
    remarks: Remarks = field(default_factory=Remarks)
    targets: list[str | None] = field(default_factory=list)


def scorers_of(experiment: Experiment) -> list[Scorer]:
    """Return a scorer for each evaluation. Make them before the fits, so that faults show early."""
    return [Scorer(experiment, evaluation) for evaluation in experiment.evaluations]


def score(
    experiment: Experiment,
    scorers: Sequence[Scorer],
    fits: Fits,
    result: OutputFolder,
    scratch: Path,
) -> list[Scored]:
    """Write nowcasts.parquet and scores.parquet, and add the evaluations to the result's record."""
    evaluations = [
        Scored(scorer, Spool(scratch / f"details-{index}"), Spool(scratch / f"ensembles-{index}"))
        for index, scorer in enumerate(scorers)
    ]
    # All evaluations share the file's columns, so each gets the further scores of the others too.
    further = list(dict.fromkeys(name for each in experiment.evaluations for name in each.scores))
    with (
        ParquetFile(result.folder / "nowcasts.parquet") as nowcast_file,
        ParquetFile(result.folder / "scores.parquet", period_attributes(result.run)) as score_file,
    ):
        for nowcasts, _ in batches(experiment, fits):
            nowcast_file.write_nowcasts(nowcasts)
            for scored in evaluations:
                for part in scored.scorer.choose(nowcasts, scored.remarks):
                    scores, details = scored.scorer.score(part, scored.remarks)
                    usual = [name for name in scores if name not in further]
                    score_file.write_frame(scores.reindex(columns=[*usual, *further]))
                    scored.details.append(details)
                    if part.target not in scored.targets:
                        scored.targets.append(part.target)

    for scored in evaluations:
        _finish_evaluation(scored, fits, result)
    return evaluations


def _finish_evaluation(scored: Scored, fits: Fits, result: OutputFolder) -> None:
    """Record an evaluation, give its notes, and score the ensembles for its contributions."""
    scorer = scored.scorer
    record = describe_evaluation(scorer, scored.targets, scored.remarks.unlisted)
    result.run["evaluations"].append(record)
    for target, offset in scorer.log_offsets.items():
        scale = f"the log scale of {target or 'these rates'} is log(x + {offset:g})"
        note(f"Evaluation {record['name']}: {scale}.")
    scored.remarks.tell(scorer.evaluation, scorer.archive)
    if scorer.evaluation.contributions:
        _score_ensembles(scored, record, fits, result)


def _score_ensembles(
    scored: Scored, record: EvaluationRecord, fits: Fits, result: OutputFolder
) -> None:
    """Score the ensemble of all models that take part, with and without each of them.

    This reads the nowcasts again, since only all the scores tell who did enough tasks to take
    part. The baseline and the run's own ensembles are no members.
    """
    scorer = scored.scorer
    counted = CountedScores(result, record)
    ensemble_ids = {spec.id for spec in scorer.experiment.specs if spec.is_ensemble}
    candidates = [
        shown
        for shown, source in record["models"].items()
        if shown != record["baseline"] and source not in ensemble_ids
    ]
    for nowcasts, _ in batches(scorer.experiment, fits):
        for part in scorer.choose(nowcasts, Remarks()):  # the remarks have been counted already
            members = [model for model in candidates if model in counted.models(part.target)]
            scores = list(scorer.score_ensembles(part, members))
            if scores:
                scored.ensembles.append(pd.concat(scores, ignore_index=True))
