"""A run goes on where it can, and says what cannot be trusted."""

import re
from dataclasses import dataclass

import numpy as np
import pytest

import nowbench
from nowbench import Ensemble, InputError, Nowcast
from nowbench_models.kit import Kit
from nowbench_models.rki import Rki
from support.small_study import FLAGS, TASK, nowbench_command, reports, write_model


@pytest.mark.slow
def test_clean_data_give_no_warning():
    result = nowbench.replay(reports(days=150), ["frozen", "kit", "adaptive"], max_horizon=3)
    assert result.run["warnings"] == [] and result.run["notes"]


@pytest.mark.slow
def test_a_model_is_skipped_with_its_reason_and_the_others_go_on(tmp_path):
    reports().to_csv(tmp_path / "in.csv", index=False)
    models = ["--model", "ilm", "--model", "kit"]
    done = nowbench_command("replay", "in.csv", *models, *FLAGS, cwd=tmp_path)
    result = nowbench.Result(tmp_path / "out")
    assert done.returncode == 0 and list(result.summary["model_id"]) == ["kit"]
    assert len(result.skipped) == 6 and result.skipped["reason"].str.contains("--cases").all()
    (warning,) = result.run["warnings"]
    assert f"Warning: {warning}" in done.stderr
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "ilm was skipped" in page.partition("</header>")[0]


def test_models_that_are_skipped_for_one_reason_share_one_warning():
    result = nowbench.replay(reports(), ["kit", "ilm", "ilm:weeks=2"], jobs=1, **TASK)
    (warning,) = result.run["warnings"]
    assert warning.startswith("Each of ilm, ilm:weeks=2 was skipped on 6 of 6 dates")


def test_a_model_that_cannot_run_yet_joins_when_it_can():
    options = {"start": "2023-01-10", "end": "2023-01-30", "max_horizon": 1, "jobs": 1}
    result = nowbench.replay(reports(), ["frozen", "kit:max_delay=14,past_nowcasts=5"], **options)
    assert result.skipped["nowcast_date"].max() == "2023-01-19" and result.failures.empty
    assert sorted(result.summary["n"]) == [11 * 4, 21 * 4]


def test_a_run_in_which_nothing_can_be_done_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs cases"):
        nowbench.replay(reports(), "ilm", out=tmp_path / "out", **TASK)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("body", ["known = known + 1e5", "known = known * 0 - 50"])
def test_any_models_implausible_nowcast_gets_a_warning(tmp_path, body):
    model = write_model(tmp_path / "mine.py", body)
    result = nowbench.replay(reports(), {"mine": model, "kit": "kit"}, jobs=1, **TASK)
    (warning,) = result.run["warnings"]
    assert warning.startswith("mine gives an implausible nowcast on 6 of 6 dates")


def test_truth_that_cannot_have_settled_gets_a_warning_with_its_share():
    options = {"start": "2023-02-20", "end": "2023-03-01", "horizons": [0], "jobs": 1}
    (warning,) = nowbench.replay(reports(), "frozen", **options).run["warnings"]
    assert re.search(r"40% of the scored targets cannot have settled.*--target 4d", warning)


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: Rki(strata="Independent"), "rki:strata=Independent"),
        (lambda: Kit(tail="hubb"), "kit:tail=hubb"),
        (lambda: Kit(max_delay=2.5), "kit:max_delay=2.5"),
        (lambda: Kit(history=0), "kit:history=0"),
    ],
)
def test_a_parameter_in_python_is_checked_like_one_in_text(make, text):
    name = re.search(r":(\w+)", text)[1]
    with pytest.raises(InputError, match=name):
        make()
    with pytest.raises(InputError, match=name):
        nowbench.nowcast(reports(), text)


def test_a_subclass_with_its_own_init_is_cached_by_its_values(tmp_path, monkeypatch):
    (tmp_path / "scaled_kit.py").write_text(
        "from nowbench import Nowcast\nfrom nowbench_models.kit import Kit\n"
        "class Scaled(Kit):\n"
        "    def __init__(self, factor):\n"
        "        super().__init__()\n"
        "        self.factor = factor\n"
        "    def nowcast(self, *given):\n"
        "        return Nowcast(self.factor * super().nowcast(*given).quantiles)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    from scaled_kit import Scaled

    results = [nowbench.nowcast(reports(), Scaled(factor), jobs=1) for factor in (1, 2, 2)]
    np.testing.assert_array_equal(2 * results[0].nowcasts["value"], results[1].nowcasts["value"])
    assert [result.run["fits_computed"] for result in results] == [1, 1, 0]


@pytest.mark.parametrize(
    ("spoil", "fault"), [(lambda q: q[..., :2], "shape"), (lambda q: q * np.inf, "finite")]
)
def test_a_broken_ensemble_fails_by_name_and_the_rest_go_on(spoil, fault):
    @dataclass(frozen=True)
    class Broken(Ensemble):
        def combine(self, today, past, vintage, task):
            return Nowcast(spoil(today.quantiles[0] + 1))

    result = nowbench.replay(reports(), {"kit": "kit", "broken": Broken()}, jobs=1, **TASK)
    assert list(result.summary["model_id"]) == ["kit"]
    assert set(result.failures["model_id"]) == {"broken"}
    assert result.failures["error"].str.contains(fault).all()


def test_an_array_among_the_diagnostics_is_stored(tmp_path):
    body = "return Nowcast(known[..., None] + np.zeros(7), diagnostics={'p': np.array([1, 2])})"
    result = nowbench.nowcast(reports(), write_model(tmp_path / "mine.py", body), jobs=1)
    assert result.table("fits")["p"].item() == "[1, 2]"
