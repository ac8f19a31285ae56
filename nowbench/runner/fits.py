"""The store of a run's nowcasts, and the log of its fits. A fit is one model on one date."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from nowbench.core.answers import implausibility
from nowbench.core.model import Joint, Nowcast
from nowbench.core.task import Task
from nowbench.core.vintage import Vintage
from nowbench.runner import cache

Origin = Literal["cache", "computed", "combined"]


@dataclass(frozen=True)
class Fit:
    """How one fit ended.

    status: a model is "skipped" if it says that it cannot run on these data
    problem: the error of a failed fit, or the reason for a skipped one
    origin: whether the nowcast was found in the cache, computed, or combined by an ensemble
    implausibility: what is hard to believe about the nowcast, if anything
    joint: whether one draw covers all horizons, or all strata too. None if there are no draws
    """

    model_id: str
    date: dt.date
    status: Literal["done", "failed", "skipped"]
    problem: str = ""
    traceback: str = ""
    origin: Origin | None = None
    seconds: float = 0
    converged: bool = True
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    implausibility: str | None = None
    joint: Joint | None = None


class Fits:
    """The nowcasts of a run, and the log of its fits. Each fit is added once.

    Nowcasts wait in `folder`, so memory does not grow with a study. The folder is the run's own, so
    it does no harm if someone clears the cache meanwhile.
    """

    def __init__(self, model_ids: Sequence[str], task: Task, folder: Path) -> None:
        folder.mkdir()
        self._task, self._folder = task, folder
        self._position = {model_id: index for index, model_id in enumerate(model_ids)}
        self._fits: dict[tuple[str, dt.date], Fit] = {}
        self._last_known: dict[dt.date, np.ndarray] = {}

    @property
    def log(self) -> list[Fit]:
        """All fits by date and model, whatever the order in which they ended."""
        return sorted(self._fits.values(), key=lambda fit: (fit.date, self._position[fit.model_id]))

    def add_problem(self, fit: Fit) -> None:
        """Log a fit that failed or was skipped."""
        self._fits[fit.model_id, fit.date] = fit

    def add_nowcast(self, model_id: str, vintage: Vintage, entry: bytes, origin: Origin) -> bool:
        """Store and log a nowcast in the cache's format. Return False if the entry is damaged."""
        path = self._path(model_id, vintage.date)
        path.write_bytes(entry)
        decoded = cache.read(path)
        if decoded is None:
            return False
        nowcast, seconds = decoded
        joint: Joint | None = None
        if nowcast.samples is not None:
            joint = nowcast.joint or "none"
        self._fits[model_id, vintage.date] = Fit(
            model_id,
            vintage.date,
            "done",
            origin=origin,
            seconds=seconds,
            converged=nowcast.converged,
            diagnostics=nowcast.diagnostics,
            notes=nowcast.notes,
            warnings=nowcast.warnings,
            implausibility=implausibility(nowcast, vintage, self._task, self._known(vintage)),
            joint=joint,
        )
        return True

    def nowcasts_on(self, date: dt.date) -> Iterator[tuple[str, Nowcast]]:
        """Yield the id and the nowcast of each model that has one on this date."""
        for model_id in self._position:
            fit = self._fits.get((model_id, date))
            if fit is None or fit.status != "done":
                continue
            path = self._path(model_id, date)
            decoded = cache.read(path)
            if decoded is None:
                raise OSError(f"The temporary file {path} was deleted or damaged during the run.")
            yield model_id, decoded[0]

    def _path(self, model_id: str, date: dt.date) -> Path:
        return self._folder / f"{date}-{self._position[model_id]}.nowcast"

    def _known(self, vintage: Vintage) -> np.ndarray:
        """Return the known values. The last date's are kept, since its fits end together."""
        if vintage.date not in self._last_known:
            self._last_known = {vintage.date: vintage.known(self._task)}
        return self._last_known[vintage.date]
