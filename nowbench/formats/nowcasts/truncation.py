"""A file that was cut in its last cell still parses. It shows in a missing line end."""

import os
from pathlib import Path

import numpy as np

from nowbench.formats.nowcasts.findings import FAULT, OPEN_END
from nowbench.formats.nowcasts.layouts import Output
from nowbench.formats.nowcasts.rows import Rows
from nowbench.formats.tables import Labels

LONG_FILE = 100  # values; a shorter file may be typed by hand, and uneven on purpose


def report_cut(
    rows: Rows, labels: Labels | None, task: np.ndarray, outputs: list[Output], value: np.ndarray
) -> None:
    """A fault if the last label, task or value is unlike the others, and otherwise a warning.

    `labels` is the last column, if it holds any; `outputs` are those of the last two values.
    """
    path = rows.source.content
    if rows.table.unit != "line" or not isinstance(path, Path) or _ends_well(path):
        return
    cut = len(task) > LONG_FILE and (_has_short_task(task) or _has_low_value(task, outputs, value))
    if labels and len(task) > 2 and np.sum(task == task[-1]) == 1:
        before, final = (labels.values[code] for code in labels.codes[[max(len(rows) - 2, 0), -1]])
        cut |= before.startswith(final) and before != final
    last = np.array([len(rows) - 1])
    if cut:
        message = "expected a whole last row with a line end. The file seems to be cut short."
        rows.report(FAULT, last, message)
    else:
        rows.report(OPEN_END, last, "there is no line end, so the last cell may be cut short.")


def _ends_well(path: Path) -> bool:
    """A gzip file has a check sum instead, and a pipe cannot be read again."""
    if not path.is_file():
        return True
    with path.open("rb") as file:
        if file.read(2) == b"\x1f\x8b":
            return True
        file.seek(-4, os.SEEK_END)
        return file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def _has_short_task(task: np.ndarray) -> bool:
    sizes = np.bincount(task)
    return len(sizes) > 1 and np.count_nonzero(sizes <= sizes[task[-1]]) == 1


def _has_low_value(task: np.ndarray, outputs: list[Output], value: np.ndarray) -> bool:
    """Whether the last quantile is missing, or has lost a digit."""
    (_, lower), (_, upper) = outputs
    if task[-1] != task[-2] or not (isinstance(lower, float) and isinstance(upper, float)):
        return False
    return bool((upper > lower and value[-1] < value[-2] / 2) or np.isnan(value[-1]))
