"""Each fit is recorded once, and every way to a comparison gives the same answer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import nowbench
import nowbench_scoring
from nowbench import Ensemble, InputError, Nowcast
from support.small_study import TASK, reports, write_manifest

HERE = {"errors": "raise"}  # in this process, which is quicker than starting workers


@nowbench.model
def shifted(vintage, task, rng, shift=0.0, spread=1.0):
    known = vintage.known(task)
    quantiles = known[..., None] + shift + spread * np.array(task.levels)
    return Nowcast(quantiles, converged=False, notes=["I only guess."])


@pytest.mark.parametrize(
    "rule", [{}, {"missing": "shared"}, {"missing": "baseline"}, {"min_share": 0.5}]
)
def test_a_fit_is_recorded_once_under_every_rule(rule):
    models = {"frozen": "frozen", "a": shifted, "b": shifted(shift=5), "mean": "mean"}
    result = nowbench.replay(reports(), models, contributions="mean", **TASK, **rule, **HERE)
    assert result.table("fits").groupby("model_id").size().to_dict() == dict.fromkeys(models, 6)
    assert len(result.run["unconverged"]) == 12
    assert any("a did not converge on 6 of 6 dates" in text for text in result.run["warnings"])
    assert any("a, b, on 6 of 6 dates: I only" in note["text"] for note in result.run["notes"])


def submitted(horizons_by_model, step_days):
    """Medians for 40 nowcast dates. A is off by about 1, B by 4 and C by 2."""
    rng, tables = np.random.default_rng(0), []
    for (model, horizons), error in zip(horizons_by_model.items(), (1, 4, 2), strict=True):
        date, horizon = np.indices((40, horizons)).reshape(2, -1)
        first = pd.Timestamp("2023-01-01")
        columns = {
            "nowcast_date": first + pd.to_timedelta(date * step_days, "D"),
            "target_date": first + pd.to_timedelta((date - horizon) * step_days, "D"),
            "value": 100 + error * rng.uniform(0.8, 1.2, len(date)),
        }
        tables.append(pd.DataFrame(columns).assign(model_id=model))
    return pd.concat(tables).assign(output_type="quantile", output_type_id=0.5, observed=100)


def assert_one_answer(result, *tables_of_scores):
    def ordered(table):
        columns = ["model_id", "other", "n", "ratio", "lower", "upper", "p_holm", "verdict"]
        return table[columns].sort_values(["model_id", "other"], ignore_index=True)

    written = ordered(result.table("pairwise"))
    for found in (result.compare(), *map(nowbench_scoring.compare, tables_of_scores)):
        pd.testing.assert_frame_equal(ordered(found), written)
    return written.set_index(["model_id", "other"])["verdict"]


@pytest.mark.slow
@pytest.mark.parametrize("step_days", [1, 7])
def test_a_third_models_horizons_do_not_change_a_pairs_verdict(step_days):
    table = submitted({"A": 2, "B": 2, "C": 29}, step_days)
    result = nowbench.score(table)
    plain = result.scores.copy()
    plain.attrs = {}
    verdicts = assert_one_answer(result, result.scores, plain, nowbench_scoring.score(table))
    assert verdicts["A", "B"] == verdicts["A", "C"] == "better"


@pytest.mark.slow
def test_the_scores_of_a_result_know_their_window():
    task = {"start": "2023-01-25", "end": "2023-02-20", "max_horizon": 0} | HERE
    for window, expected in ((1, "better"), (14, "too short to tell")):
        result = nowbench.replay(reports(), ["frozen", "kit"], window=window, **task)
        from_file = pd.read_parquet(result.folder / "scores.parquet")
        assert assert_one_answer(result, result.scores, from_file)["kit", "frozen"] == expected


@pytest.mark.slow
def test_the_basis_chooses_among_grids():
    def width(quantiles):
        return quantiles[:, -1] - quantiles[:, 0]

    models = {
        "wide": nowbench.grid(shifted(shift=5), spread=[30, 40]),
        "narrow": nowbench.grid(shifted(shift=-50), spread=[2, 1]),
    }
    tuning = {"tune_until": "2023-02-13", "target": "2d", "scores": [width]} | TASK | HERE
    by_wis, by_width = (
        nowbench.replay(reports(), models, basis=basis, **tuning) for basis in ("wis", "width")
    )
    assert by_wis.best().startswith("wide") and by_width.best() == "narrow:spread=1"
    assert all(f"{result.best()} was chosen" in repr(result) for result in (by_wis, by_width))
    widths = by_width.table("choices").set_index("model_id")["tuning_width"]
    assert widths["narrow:spread=1"] == pytest.approx(0.95)


@dataclass(frozen=True)
class Broken(Ensemble):
    refuses: bool = False

    def combine(self, today, past, vintage, task):
        raise InputError("too few members") if self.refuses else KeyError("no weights")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (Broken(), KeyError, "no weights"),
        (Broken(refuses=True), InputError, "cannot run on 2023-02-10: too few members"),
        ("ilm", InputError, "The model ilm cannot run on 2023-02-10"),
    ],
)
def test_errors_raise_also_holds_for_ensembles_and_skips(model, error, message):
    with pytest.raises(error, match=message):
        nowbench.replay(reports(), ["frozen", "kit", model], errors="raise", **TASK)
    recorded = nowbench.replay(reports(), ["frozen", "kit", model], **TASK)
    assert len(recorded.failures) + len(recorded.skipped) == 6


def test_a_cache_that_is_cleared_during_a_run_costs_it_nothing():
    @dataclass(frozen=True)
    class Clearing(Ensemble):
        def combine(self, today, past, vintage, task):
            nowbench.cache(clear=True, model="to clear")
            return Nowcast(today.quantiles[0])

    models = {"to clear": "kit:max_delay=3", "copy": Clearing()}
    summary = nowbench.replay(reports(), models, **TASK, **HERE).summary
    assert list(summary["n"]) == [48, 48] and summary["wis"].nunique() == 1


def named(column):
    return reports().rename(columns={"place": column})


@pytest.mark.slow
@pytest.mark.parametrize("column", ["trend", "known", "median", "lower", "upper", "model"])
def test_a_nowcast_refuses_strata_named_like_its_columns_and_says_what_works(column):
    with pytest.raises(InputError, match=f"'{column}'.* --columns my_{column}={column}"):
        nowbench.nowcast(named(column), "frozen")
    renamed = {"columns": {f"my_{column}": column}}
    table = nowbench.nowcast(named(column), "frozen", data_options=renamed, **HERE).to_frame()
    assert set(table[f"my_{column}"]) == {"north", "south"}


@pytest.mark.slow
@pytest.mark.parametrize("column", ["trend", "lower", "score", "ratio", "verdict", "group"])
def test_a_study_can_be_split_by_strata_named_like_its_columns(column):
    expected, found = (
        nowbench.replay(named(name), ["frozen", "kit"], by=[name], **TASK, **HERE)
        for name in ("place", column)
    )
    assert repr(found) == repr(expected)
    for one, other in (
        (found.table(f"by-{column}"), expected.table("by-place")),
        (found.compare(by=column), expected.compare(by="place")),
    ):
        pd.testing.assert_frame_equal(one.set_axis(other.columns, axis=1), other)


@pytest.mark.parametrize("column", ["missing", "energy_score", "coverage_90", "wis"])
def test_a_study_refuses_strata_named_like_a_score(column):
    with pytest.raises(InputError, match=f"A stratum column cannot be named '{column}'"):
        nowbench.replay(named(column), "frozen", **TASK)


@pytest.mark.slow
def test_a_benchmark_leaves_out_a_data_set_that_cannot_be_read(tmp_path):
    sets = [write_manifest(tmp_path / f"{name}.toml") for name in ("damaged", "whole")]
    (tmp_path / "damaged.csv").write_text("reference_date,report_date,count\nsoon,later,1\n")
    result = nowbench.benchmark("kit", sets, field="none", **HERE)
    assert set(result.datasets["dataset"]) == {"whole"}
    assert "damaged.csv" in result.run["left_out"]["damaged"]
    assert any(text.startswith("damaged is left out") for text in result.run["warnings"])
