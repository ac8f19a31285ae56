"""The contract, on every registered model, and on models that break it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import Model, Nowcast
from nowbench.catalog.plugins import registered
from nowbench.core.step import Step
from nowbench.testing import check_model
from support.marks import marked
from support.small_study import LeakingArchive, reports, write_model
from support.triangles import archive_of, poisson_cells

EXAMPLE = Path(__file__).parents[2] / "examples" / "chain_ladder.R"
NAMES = registered("models") | registered("ensembles")


@pytest.mark.slow
@pytest.mark.parametrize("step", [Step.DAY, Step.WEEK, Step.MONTH], ids=lambda step: step.noun)
@pytest.mark.parametrize("name", [marked(name) for name in sorted(NAMES)])
def test_every_registered_model_keeps_the_contract(name, step):
    if name == "command":
        name = f"command:run=Rscript {EXAMPLE}"
    if step is Step.DAY:
        check_model(name)
    else:
        counts, cases = (
            archive_of(poisson_cells(levels, rows=60), step=step) for levels in ([90, 9], [900, 90])
        )
        check_model(name, replace(counts, covariates={"cases": cases}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("known = known + np.random.random()", "change from run to run"),
        ("known = known * np.nan", "expected finite quantiles"),
        ("return Nowcast(known[..., None] - np.array(task.levels))", "some that cross"),
    ],
)
def test_a_broken_model_fails_the_check(tmp_path, body, fault):
    with pytest.raises(AssertionError, match=fault):
        check_model(write_model(tmp_path / "mine.py", body), reports())


@pytest.mark.slow
def test_a_leak_fails_the_check():
    @dataclass(frozen=True)
    class Peeking(Model):
        def nowcast(self, vintage, task, rng):
            return Nowcast(np.full((2, len(task.horizons), 7), vintage.populations[0]))

    archive = nowbench.load(reports()).archive
    leaking = LeakingArchive(archive.stratum_columns, archive.strata, 1, archive.versions)
    with pytest.raises(AssertionError, match="change when later reports are deleted"):
        check_model(Peeking(), leaking)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["kit", "baselinenowcast", "adaptive"])
def test_later_reports_do_not_reach_a_model_through_reading_or_defaults(model):
    """From the raw table on: later versions bring longer delays, corrections and a new stratum."""
    table = reports(days=90)
    later = table[table["report_date"] > "2023-02-15"]
    strange = [
        later.assign(reference_date=later["reference_date"] - pd.Timedelta(days=30), count=-7),
        later.assign(place="a new place", count=0.5),
    ]
    tables = table.drop(later.index), pd.concat([table, *strange])
    cut, whole = (
        nowbench.nowcast(data, model, as_of="2023-02-15", cache=False).nowcasts for data in tables
    )
    pd.testing.assert_frame_equal(cut, whole, check_categorical=False)
