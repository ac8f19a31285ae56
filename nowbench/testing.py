"""The contract that every model must keep, as a test for plugin authors."""

import datetime as dt
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nowbench.api import Data, OneModel
from nowbench.catalog import specs
from nowbench.core.archive import Archive
from nowbench.core.options import DateOptions, ModelTaskOptions
from nowbench.core.version import Version
from nowbench.formats.data.loading import load
from nowbench.pipeline import run_study
from nowbench.runner.options import RunOptions
from nowbench.study.defaults import choose_dates, choose_target, choose_task
from nowbench.study.experiment import Experiment

__all__ = ["check_model"]

MEMBERS = ("kit", "kit:tail=hub")  # what an ensemble is given to combine


def check_model(model: OneModel, data: Data = "simulated", **task: Any) -> None:
    """Raise AssertionError unless the model keeps the contract on two dates.

    Its quantiles must be finite and ordered. Its nowcasts must not change when all later reports
    are deleted or scrambled, with the number of workers, or with the other dates in the run.

    Parameters
    ----------
    model : str, Model or Ensemble
        An ensemble is given two members.
    data : Dataset, path or str
        The data to try it on.
    **task
        Any of `target`, `window`, `max_horizon`, `horizons`, `levels`, `samples` and `forecast`.

    Examples
    --------
    >>> from nowbench.testing import check_model
    >>> check_model("kit", max_horizon=3)
    """
    dataset = load(data)
    options = ModelTaskOptions.of(task)
    spec = specs.one(model, "tested")
    members = [specs.one(name) for name in MEMBERS] if spec.is_ensemble else []
    dates = choose_dates(dataset, choose_target(dataset, options), DateOptions())
    middle = (len(dates) - 1) // 2
    dates = dates[middle : middle + 2]
    chosen = choose_task(dataset, dates[0], options)

    def nowcasts(archive: Archive, dates: tuple[dt.date, ...], jobs: int) -> pd.DataFrame:
        experiment = Experiment(
            "check", replace(dataset, archive=archive), chosen, dates, (*members, spec)
        )
        result = run_study(lambda: experiment, RunOptions(jobs=jobs, cache=False))
        _require(result.skipped.empty, f"it was skipped: {'; '.join(result.skipped['reason'])}")
        _require(result.failures.empty, f"it failed: {'; '.join(result.failures['error'])}")
        table = result.read("nowcasts", model_id="tested")
        # As text, labels compare equal even if the archives differ in their strata.
        return table.astype(dict.fromkeys(table.select_dtypes("category"), str))

    whole = nowcasts(dataset.archive, dates, jobs=2)
    values = whole.loc[whole["output_type"] == "quantile", "value"].to_numpy()
    _require(values.size and values.size % len(chosen.levels) == 0, "quantiles are missing")
    _require(np.isfinite(values).all(), "its quantiles are not finite")
    steps_between_levels = np.diff(values.reshape(-1, len(chosen.levels)))
    _require((steps_between_levels >= -1e-9).all(), "its quantiles cross")
    unchanged = whole.equals(nowcasts(dataset.archive, dates, jobs=1))
    _require(unchanged, "its nowcasts change from run to run, or with the number of workers")

    def on(date: dt.date) -> pd.DataFrame:
        return whole[whole["nowcast_date"] == pd.Timestamp(date)].reset_index(drop=True)

    for how in ("deleted", "scrambled"):
        changed = nowcasts(_other_future(dataset.archive, dates[0], how), dates[:1], jobs=1)
        _require(on(dates[0]).equals(changed), f"its nowcasts change when later reports are {how}")
    if not spec.is_ensemble:  # an ensemble may learn from the run's earlier dates
        alone = nowcasts(dataset.archive, dates[-1:], jobs=1)
        _require(on(dates[-1]).equals(alone), "its nowcasts change with the other dates in the run")


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise AssertionError(f"The model breaks the contract: {fault}.")


def _other_future(archive: Archive, date: dt.date, how: str) -> Archive:
    """Return the archive with all that came after the date either "deleted" or "scrambled"."""
    rng = np.random.default_rng(0)
    known = archive.as_of(date)
    later = archive.versions[len(known.versions) :] if how == "scrambled" else ()
    scrambled = [
        Version(v.day, v.stratum, v.reference, 3 * rng.permutation(v.count)) for v in later
    ]
    return replace(
        archive,
        strata=archive.strata if later else known.strata,
        versions=(*known.versions, *scrambled),
        listed=archive.listed if later else known.listings,
        covariates={n: _other_future(archive.covariates[n], date, how) for n in known.covariates},
    )
