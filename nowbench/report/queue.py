"""The reports of several studies, each written by one worker while this process goes on."""

import os
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from joblib import cpu_count, delayed

from nowbench._support.files import cache_folder
from nowbench._support.notes import set_aside
from nowbench._support.progress import progress_bar
from nowbench.report import add_report
from nowbench.report.charts import MOST_WORKERS
from nowbench.runner.options import RunOptions
from nowbench.runner.pool import in_workers
from nowbench.store.result import OutputFolder
from nowbench.study.experiment import Experiment


class ReportQueue(ExitStack):
    """With fewer `studies` than would keep the workers busy, they share each report's figures."""

    def __init__(self, options: RunOptions, studies: int) -> None:
        super().__init__()
        self.options, self.workers = options, min(options.jobs or cpu_count(), MOST_WORKERS)
        self.is_parallel = 1 < self.workers < studies
        self._away: list[Iterable[None]] = []

    def add(self, result: OutputFolder, experiment: Experiment) -> None:
        options = replace(self.options, progress=False)
        if not self.is_parallel:
            _report(result, experiment, options)
            return
        # A report needs no model, and a worker could not load one from a user's file.
        plain = replace(experiment, specs=(), submissions=None)
        call = delayed(_report_away)(
            result, plain, replace(options, jobs=1), cache_folder().resolve()
        )
        outcome = in_workers([call], n_jobs=self.workers, return_as="generator")
        self._away.append(self.enter_context(closing(outcome)))

    def finish(self) -> None:
        with progress_bar("Reporting", len(self._away), show=self.options.progress) as advance:
            for outcome in self._away:
                for _ in outcome:
                    advance()


def _report(result: OutputFolder, experiment: Experiment, options: RunOptions) -> None:
    with set_aside([]):  # its notes stay in its own record
        add_report(result, experiment, options)


def _report_away(
    result: OutputFolder, experiment: Experiment, options: RunOptions, cache: Path
) -> None:
    os.environ["NOWBENCH_CACHE"] = str(cache)  # the worker may be older than this setting
    _report(result, experiment, options)
