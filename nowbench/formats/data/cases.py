"""Case counts as a covariate, in the strata and steps of the data."""

import re
from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.step import steps_text
from nowbench.formats.data.changes import Cells, Changes
from nowbench.formats.data.periods import by_week, last_weekday
from nowbench.formats.data.reading import name_of, read_beside
from nowbench.formats.data.side_tables import note_missing
from nowbench.formats.options import DataOptions


def read_cases(archive: Archive, options: DataOptions) -> Archive:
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
        hint = " For cases, only --cases-columns applies: name count (new) or total (running)."
        raise InputError(
            f"{error}{hint * bool(re.search('--form|--columns', str(error)))}"
        ) from None
    note_missing(source, "cases", archive, set(cases.strata))
    if cases.step > archive.step:
        raise InputError(f"{source}: expected daily cases like the data, got weekly ones.")
    if cases.step == 7:
        if last_weekday(cases) != last_weekday(archive) and not options.week_end:
            raise InputError(f"{source}: expected weeks that end on the data's weekday.")
        cases = by_week(cases, last_weekday(archive), source)
    if len(cases.versions) == 1:
        cases = _with_assumed_delay(cases, source, options.cases_delay)
    elif options.cases_delay is not None:
        raise InputError(f"--cases-delay is for cases without versions, and {source} has some.")
    return by_week(cases, last_weekday(archive), source) if archive.step == 7 else cases


def _with_assumed_delay(cases: Archive, source: str, delay: int | None) -> Archive:
    if delay is None:
        raise InputError(
            f"{source} has no report dates, so its values hold corrections that no model could "
            "have known at the time. Give versions of the cases, or accept this with "
            "--cases-delay DAYS, the time after which each value is taken as known."
        )
    note(
        f"{source} has no versions. Each final value is taken as known {steps_text(delay, 1)} "
        "after its date, so models that use cases see later corrections and may score too well.",
        "warning",
    )
    cells = Cells.of(cases)
    listed = Cells.of(cases.listed or cases)
    cells = Cells.joined([cells, replace(listed, count=np.zeros(len(listed.count)))])
    cells = replace(cells, report=cells.reference + delay)
    changes = Changes(cases.stratum_columns, list(cases.strata), cells, np.unique(cells.report))
    return replace(changes.archive(source, cases.step), window=cases.window)
