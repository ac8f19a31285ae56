"""How to run: options that change no result, and the seed."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

from nowbench._support.errors import InputError, unknown


class RunKeywords(TypedDict, total=False):
    """
    out: the output folder; without one, the results last as long as the Result does
    jobs: worker processes (default: one per core)
    seed: the seed of all randomness (default: the experiment's, else 0)
    report: write report.html and the figures (default: if there is an `out`)
    cache: reuse and keep nowcasts and figures (default True)
    timeout: seconds that one model may take on one date (default 3600)
    scheduler: the address of a Dask scheduler, to use in place of local workers
    progress: show a progress bar on standard error (default False)
    """

    out: str | Path | None
    jobs: int | None
    seed: int | None
    report: bool | None
    cache: bool
    timeout: float
    scheduler: str | None
    progress: bool


@dataclass(frozen=True)
class RunOptions:
    out: str | Path | None = None
    jobs: int | None = None
    seed: int | None = None
    report: bool | None = None
    cache: bool = True
    timeout: float = 3600
    scheduler: str | None = None
    progress: bool = False

    @classmethod
    def of(cls, keywords: RunKeywords) -> "RunOptions":
        for name in keywords:
            if name not in RunKeywords.__annotations__:
                raise unknown("option", name, RunKeywords.__annotations__)
        return cls(**keywords)

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"Expected --jobs of 1 or more, got {self.jobs}.")
        if self.seed is not None and self.seed < 0:
            raise InputError(f"Expected a --seed of 0 or more, got {self.seed}.")
        if not 0 < self.timeout <= 1e7:
            raise InputError(f"Expected a --timeout from 0 to 1e7 seconds, got {self.timeout}.")
