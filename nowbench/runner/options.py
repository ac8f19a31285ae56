"""How to run: options that change no result, and the seed."""

import math
from dataclasses import dataclass
from typing import Literal

from nowbench._support.options import Options, option


@dataclass(frozen=True)
class RunOptions(Options):
    """Without `out`, a result in Python lasts as long as its `Result` does, and gets no report."""

    out: str | None = option("The output folder.", metavar="DIR", path=True)
    jobs: int | None = option(
        "Worker processes (default: one per core).", metavar="N", within=(1, math.inf)
    )
    seed: int | None = option(
        "The seed of all randomness (default 0).", metavar="N", within=(0, math.inf)
    )
    report: bool | None = option("Write report.html and figures.", flag="--report/--no-report")
    cache: bool = option("Reuse and keep nowcasts and figures.", True, flag="--cache/--no-cache")
    timeout: float = option(
        "Time limit of one model on one date.", 3600, metavar="SECONDS", within=(1e-9, 1e7)
    )
    scheduler: str | None = option("Run on this Dask scheduler.", metavar="ADDRESS")
    errors: Literal["record", "raise"] = option(
        "If a model fails: record that and go on (default), or raise its error. With raise, models "
        "run in this process and without a time limit, so that a debugger works.",
        "record",
    )
    progress: bool = option(
        "Show progress on standard error.", False, flag="--progress/--no-progress"
    )

    @property
    def has_report(self) -> bool:
        """Whether to write a report. By default, a result that has an output folder gets one."""
        if self.report is None:
            return self.out is not None
        return self.report
