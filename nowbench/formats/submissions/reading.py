"""From files, folders and frames to one table of nowcasts."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.formats.submissions.aligning import (
    in_weekly_rounds,
    unlike_the_rest,
    with_same_columns,
)
from nowbench.formats.submissions.findings import Finding, first_fault, make_notes
from nowbench.formats.submissions.merging import Merged, merge
from nowbench.formats.submissions.observations import observe
from nowbench.formats.submissions.sources import NowcastSource, find
from nowbench.formats.submissions.submission import read_submissions
from nowbench.formats.submissions.submission_cache import SUBMISSIONS
from nowbench.formats.tables import Decoding
from nowbench.store.result import OutputFolder
from nowbench_scoring.table import Nowcasts

Given: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Nowcasts | OutputFolder

FEWEST_FILES_CACHED = 50


def read_nowcasts(
    sources: Given | Sequence[Given],
    *,
    skip_bad_files: bool = False,
    decoding: Decoding | None = None,
    columns: Mapping[str, str] | None = None,
    truth: bool = True,
) -> Nowcasts:
    """Read files, folders, hubs, output folders and frames into one table.

    skip_bad_files: leave out a file with a fault, with a note, instead of raising InputError
    columns: the file's name for each of nowbench's columns, where they differ
    truth: False leaves a hub's target data and an output folder's scores unread
    """
    given = as_list(sources)
    if len(given) == 1 and isinstance(given[0], Nowcasts):
        return given[0]
    findings: list[Finding] = []
    tables = list(tables_in(given, findings))
    if fault := first_fault(findings):
        raise InputError(fault)
    read = partial(_read, tables, findings, skip_bad_files, decoding, columns, truth)
    # A hub's rules and truth lie in other files, whose changes the cache would not notice.
    plain = [t.content for t in tables if not (t.hub or t.output_folder)]
    files = [content for content in plain if isinstance(content, Path)]
    if len(files) < max(len(tables), FEWEST_FILES_CACHED):
        return read()
    folder = Path(os.path.commonpath([file.absolute() for file in files]))
    named = (
        [(table.name, table.folder, table.variant) for table in tables],
        list(map(str, findings)),
    )
    return SUBMISSIONS.get(folder, files, (skip_bad_files, decoding, columns), read, named)


def _read(
    tables: list[NowcastSource],
    findings: list[Finding],
    skip_bad_files: bool,
    decoding: Decoding | None,
    columns: Mapping[str, str] | None,
    truth: bool,
) -> Nowcasts:
    read, skipped = {}, []

    def refuse(fault: str) -> None:
        if not skip_bad_files:
            if len(tables) == 1:
                raise InputError(fault)
            advice = "--skip-bad-files goes on without such files."
            raise InputError(f"{fault} {advice}", option="--skip-bad-files")
        skipped.append(fault)
        note(f"Skipped a file. {fault}", "left out")

    for submission, own in read_submissions(tables, decoding, columns):
        if fault := first_fault(own):
            refuse(fault)
        elif submission is None:
            findings += own
        else:
            read[submission] = own
    if not read:
        why = skipped or [str(finding) for finding in findings]
        raise InputError(f"Expected at least one nowcast that can be scored, got none. {why[0]}")
    read = dict(zip(with_same_columns(list(read)), read.values(), strict=True))
    for submission, finding in unlike_the_rest(list(read)).items():
        refuse(str(finding))
        del read[submission]
    findings += [finding for own in read.values() for finding in own]

    merged = merge(in_weekly_rounds(list(read), findings), findings)
    observed = observe(merged, findings, decoding, outside=truth)
    if fault := first_fault(findings):
        raise InputError(fault)
    note(_summary(merged))
    make_notes(findings)
    return merged.nowcasts(observed)


def as_list(sources: Given | Sequence[Given]) -> list[Given]:
    single = isinstance(sources, str | os.PathLike | pd.DataFrame | Nowcasts | OutputFolder)
    given: list = [sources] if single else list(sources)  # type: ignore[arg-type]
    if not given:
        raise InputError("Expected at least one file or folder of nowcasts, got none.")
    return given


def tables_in(given: Sequence[Given], findings: list[Finding]) -> Iterator[NowcastSource]:
    hubs: dict = {}
    for number, source in enumerate(given, 1):
        name = "the data frame" if len(given) == 1 else f"data frame {number}"
        if isinstance(source, str | os.PathLike | OutputFolder):
            path = source.folder if isinstance(source, OutputFolder) else source
            try:
                yield from find(path, findings, hubs)
            except InputError as error:
                findings.append(Finding.of_error(str(path), error))
        elif isinstance(source, Nowcasts):
            frame = source.to_frame()
            if source.observed is not None:
                frame["observed"] = source.observed[source.long_arrays()[0]]
            yield NowcastSource(name, frame)
        else:
            yield NowcastSource(name, source)


def _summary(merged: Merged) -> str:
    submissions, keys = merged.submissions, merged.keys
    detected = [f"{s.layout} layout" for s in submissions]
    detected += [fact for submission in submissions for fact in submission.detected]

    def counted(count: int, thing: str) -> str:
        return f"{count:,} {thing}{'' if count == 1 else 's'}"

    return (
        f"Read {counted(len(keys), 'nowcast')} of {counted(keys['model_id'].nunique(), 'model')} "
        f"from {counted(len(submissions), 'table')} ({', '.join(dict.fromkeys(detected))}); "
        f"stratum columns: {', '.join(keys.columns[4:]) or 'none'}."
    )
