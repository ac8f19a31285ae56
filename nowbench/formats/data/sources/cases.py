"""Case counts as a covariate, in the strata and steps of the data."""

from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import warn
from nowbench.core.archive import Archive
from nowbench.core.step import Step
from nowbench.core.version import Cells
from nowbench.formats.data.changes import Changes
from nowbench.formats.data.sources.finding import name_of, read_beside
from nowbench.formats.data.sources.side_tables import note_missing, warn_of_old_labels
from nowbench.formats.data.transforms.periods import in_steps_of
from nowbench.formats.options import SHARED_WITH_SIDE_FILES, DataOptions


def read_cases(archive: Archive, options: DataOptions) -> Archive:
    assert options.cases is not None
    source = name_of(options.cases)
    own = replace(
        options.for_side_file(),
        columns=options.cases_columns,
        rolling_sum=options.cases_rolling_sum,
        week_end=options.week_end,
    )
    try:
        cases = read_beside(archive, options.cases, own)
    except InputError as error:
        # Any other option would change how the data are read, and not the cases.
        usable = [options.flag(name) for name in (*SHARED_WITH_SIDE_FILES, "week_end")]
        if error.option is None or error.option in usable:
            raise InputError(str(error), option=error.option) from None
        raise InputError(
            f"{error} But such options do not apply to the cases. Mend their file, or name their "
            "column as count (new) or total (running) with --cases-columns.",
            option="--cases-columns",
        ) from None
    note_missing(source, "cases", archive, set(cases.strata))
    for index, column in enumerate(cases.stratum_columns):
        warn_of_old_labels(source, "cases", column, {own[index] for own in cases.strata}, options)
    step, anchor = archive.step, archive.newest.first_day
    if cases.step > step:
        expected = (
            f"expected {step.adjective} cases like the data, got {cases.step.adjective} ones."
        )
        raise InputError.at(source, expected)
    if cases.step is step:
        if (
            step.floor(cases.newest.first_day, anchor) != cases.newest.first_day
            and not options.week_end
        ):
            ends = "weekday" if step is Step.WEEK else "months"
            raise InputError.at(source, f"expected {step.noun}s that end on the data's {ends}.")
        cases = in_steps_of(cases, step, anchor, source)
    if len(cases.versions) == 1:
        cases = _with_assumed_delay(cases, source, options.cases_delay)
    elif options.cases_delay is not None:
        raise InputError(
            f"--cases-delay is for cases without versions, and {source} has some.",
            option="--cases-delay",
        )
    return in_steps_of(replace(cases, declared_kind="count"), step, anchor, source)


def _with_assumed_delay(cases: Archive, source: str, delay: int | None) -> Archive:
    if delay is None:
        raise InputError(
            f"{source} has no report dates, so its values hold corrections that no model could "
            "have known at the time. Give versions of the cases, or accept this with "
            "--cases-delay DAYS, the time after which each value is taken as known.",
            option="--cases-delay",
        )
    warn(
        f"{source} has no versions. Each final value is taken as known {Step.DAY.text(delay)} "
        "after its date, so models that use cases see later corrections and may score too well.",
    )
    cells = Cells.of(cases.versions)
    listed = Cells.of(cases.listed or cases.versions)
    cells = Cells.joined([cells, replace(listed, count=np.zeros(len(listed.count)))])
    cells = replace(cells, report=cells.reference + delay)
    changes = Changes(cases.stratum_columns, list(cases.strata), cells, np.unique(cells.report))
    return replace(changes.archive(source, cases.step), window=cases.window)
