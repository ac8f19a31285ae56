"""Count what an evaluation leaves out or finds odd while it scores, and tell the user once."""

from collections import Counter, defaultdict

import numpy as np

from nowbench._support.errors import first_few
from nowbench._support.notes import NoteKind, note, warn
from nowbench.core.archive import Archive
from nowbench.core.delays import longest_settling, settling_steps
from nowbench.core.step import to_day
from nowbench.core.task import Target
from nowbench.study.experiment import Evaluation
from nowbench_scoring.table import Nowcasts, rows_by

# What can befall a nowcast, as the end of a sentence that starts with their number.
EVENTS: dict[str, tuple[NoteKind, str]] = {
    "no truth": ("left out", "have no truth (yet) and are left out"),
    "no group": ("left out", "are for strata in no group, so they stand in scores.parquet only"),
    "incomplete": ("left out", "lack one of the scored quantile levels and have no WIS"),
    "crossing": ("warning", "have crossing quantiles and are scored as given"),
    "negative": ("warning", "have a value or truth below 0, which this scale counts as 0"),
}


class Remarks:
    """The counts of one evaluation.

    left_out: the tasks that the evaluation's `leave_out` names
    unlisted: the tasks for dates that the data did not list yet on the nowcast date
    """

    def __init__(self) -> None:
        self.left_out = 0
        self.unlisted = 0
        self._nowcasts_by_event: dict[str, Counter[str]] = defaultdict(Counter)
        self._nowcasts_by_target_day: Counter[int] = Counter()

    def count(self, event: str, nowcasts: Nowcasts, is_affected: np.ndarray) -> None:
        """Count for each model the nowcasts that one of the EVENTS has befallen."""
        if is_affected.any():
            for (model_id,), rows in rows_by(nowcasts.keys[is_affected], ["model_id"]):
                self._nowcasts_by_event[event][model_id] += len(rows)

    def count_target_days(self, days: np.ndarray) -> None:
        """Count the scored nowcasts by their target date."""
        distinct, counts = np.unique(days, return_counts=True)
        self._nowcasts_by_target_day.update(dict(zip(distinct, counts, strict=True)))

    def tell(self, evaluation: Evaluation, archive: Archive | None) -> None:
        """Give the notes and warnings."""
        where = f"Evaluation {evaluation.name}"
        if self.left_out:
            note(f"{where}: {self.left_out:,} targets are left out for all models.", "left out")
        if self.unlisted:
            note(
                f"{where}: {self.unlisted:,} targets were not listed yet in the version of their "
                "nowcast date. They call for a forecast, so they are scored only with --forecast.",
                "left out",
            )
        if archive and self._nowcasts_by_target_day:
            self._warn_of_unsettled_truth(evaluation, archive)
        for event, counts in self._nowcasts_by_event.items():
            kind, ending = EVENTS[event]
            models = first_few((f"{model} {count:,}" for model, count in counts.most_common()), 12)
            note(f"{where}: {counts.total():,} nowcasts {ending} ({models}).", kind)

    def _warn_of_unsettled_truth(self, evaluation: Evaluation, archive: Archive) -> None:
        """Warn if the version that is taken as final came too soon after some target dates."""
        target, step = evaluation.target or Target(), archive.step
        if target.delay is not None or len(archive.versions) == 1:
            return
        if evaluation.known_by:  # tuning has a warning of its own
            return
        final = archive.version_on(target.version or archive.last_version)
        days, nowcasts = np.array(list(self._nowcasts_by_target_day.items())).T
        age = step.between(days, to_day(final))
        if age.min() >= longest_settling(step):
            return
        wait = settling_steps(archive.until(final))
        share = nowcasts[age < wait].sum() / nowcasts.sum()
        if not share:
            return
        percent = f"{share:.1%}" if share < 0.01 else f"{share:.0%}"
        warn(
            f"Evaluation {evaluation.name}: {percent} of the scored targets cannot have "
            f"settled. Values change for about {step.text(wait)}, and these were younger "
            f"in the version of {final}, which is taken as the truth. That favours models "
            "that correct too little. End the study earlier with --to, or give a delay "
            f"such as --target {Target(delay=wait, unit=step)}."
        )
