"""The experiments `all-models` and `epinowcast`, each on one or two of its dates."""

import datetime as dt
import tomllib
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench_experiments.studies import ALL_MODELS, EPINOWCAST, formulations, teams
from nowbench_experiments.studies.diagnostics import fit_summary
from nowbench_experiments.studies.paper import submissions
from nowbench_models.epinowcast import FORMULATIONS

DATE = dt.date(2022, 1, 26)  # a day with real-time, retrospective and revised files


def run(text, folder):
    (folder / "study.toml").write_text(text)
    return nowbench.run(folder / "study.toml", out=folder / "out", jobs=1, report=False)


@pytest.fixture(scope="module")
def all_models(german, tmp_path_factory):
    text = ALL_MODELS.read_text().replace("from = 2021-11-22", f"from = {DATE}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(submissions, "FIRST", DATE)
        patch.setattr(submissions, "LAST", DATE)
        return run(text.replace("to = 2022-04-29", f"to = {DATE}"), tmp_path_factory.mktemp("all"))


@pytest.fixture(scope="module")
def seven(german, tmp_path_factory):
    dates = f"[task]\nfrom = {DATE}\nto = {DATE + dt.timedelta(1)}"
    return run(EPINOWCAST.read_text().replace("[task]", dates), tmp_path_factory.mktemp("seven"))


def test_each_replay_is_compared_with_its_team_on_shared_tasks(all_models):
    table = all_models.table("against-teams").set_index(["evaluation", "group", "model_id"])
    summary = all_models.summary.set_index(["evaluation", "group", "model_id"])
    for evaluation in "40d", "2022-08-08":
        states, scored = table.loc[evaluation].loc["states"], summary.loc[evaluation].loc["states"]
        assert (states.n == 16 * 29).all()
        for model_id, team in teams.TEAMS.items():
            if model_id != "ilm":
                ratio = scored.wis[model_id] / scored.wis[team]
                assert states.ratio[model_id] == pytest.approx(ratio, abs=1e-3)
        assert states.ratio["kit"] == 1


def test_a_replay_without_a_team_stands_alone(all_models):
    age = all_models.table("against-teams").query("evaluation == '40d' and group == 'age'")
    alone = age[age.team.isna()]
    assert set(alone.model_id) == {"frozen", "baselinenowcast", "adaptive", "rki"}
    assert alone.ratio.isna().all() and (alone.wis > 0).all()


def test_the_distance_of_medians_is_that_from_the_teams_own_file(all_models, real_data):
    folder = real_data / "hospitalization-nowcast-hub/data-processed/RIVM-KEW"
    team = pd.read_csv(folder / f"{DATE}-RIVM-KEW.csv").sort_values("target_end_date")
    national = "location == 'DE' and age_group == '00+'"
    theirs = team.query(f"{national} and quantile == 0.5").value.to_numpy()[-29:]
    replay = all_models.read("nowcasts", model_id="rivm").sort_values("target_date")
    ours = replay.query(f"{national} and output_type_id == 0.5").value.to_numpy()
    percent = all_models.table("national-medians").set_index("model_id").percent
    assert percent["rivm"] == pytest.approx(100 * np.median(abs(ours / theirs - 1)), abs=0.005)
    assert percent["kit"] == 0


def test_the_ensembles_combine_the_replays_of_the_eight_teams(all_models):
    keys = {"location": "DE", "age_group": "00+", "horizon": 0, "output_type_id": 0.5}
    medians = all_models.read("nowcasts", **keys).set_index("model_id").value
    members = medians[["epinowcast", "ilm", "kit", "lmu", "rivm", "rki", "su", "sz"]]
    assert medians["mean"] == pytest.approx(members.mean())
    assert medians["median"] == pytest.approx(members.median())


def test_each_formulation_runs_under_its_own_name(seven):
    parameters = {model["id"]: model["parameters"] for model in seven.run["models"]}
    assert [parameters[name]["formulation"] for name in FORMULATIONS] == list(FORMULATIONS)
    fits = seven.table("fit-summary").set_index("model_id").loc[list(FORMULATIONS)]
    assert (fits.dates == 2).all() and not fits.not_converged.any()


def test_formulations_stand_beside_the_authors_on_both_scales(seven):
    row = seven.table("against-authors").set_index(["group", "model_id"]).loc["age", "stratum"]
    wis = (
        seven.summary.query("group == 'age' and model_id == 'stratum'").set_index("evaluation").wis
    )
    assert (row.n, row.wis_authors) == (2 * 6 * 29, 34.4)
    assert row.ratio == pytest.approx(wis["natural"] / 34.4, abs=1e-4)
    assert row.wis_log == pytest.approx(wis["log"], abs=1e-4)


def test_the_authors_run_times_are_those_of_their_file(reference_data):
    times = pd.read_csv(
        reference_data / "samples/eval-germany-sp-nowcasting/data/diagnostics/run-times.csv"
    )
    study = times[times.nowcast_date.between("2021-11-22", "2022-04-29")]
    medians = study.groupby("model", sort=False).run_time_mins.median().round()
    assert formulations.AUTHORS.stan_median_minutes[:7].tolist() == medians.tolist()


@pytest.mark.parametrize(
    ("result", "module", "panels"),
    [("all_models", teams, [3, 3]), ("seven", formulations, [7, 7])],
)
def test_figures_have_a_panel_for_each_group(result, module, panels, german, request):
    figures = module.figures(request.getfixturevalue(result), german)
    assert [len(draw().axes) for _, _, draw, _ in figures] == panels


def test_all_models_leaves_out_the_targets_that_the_paper_does():
    own, paper = (
        tomllib.loads(path.read_text()) for path in (ALL_MODELS, ALL_MODELS.with_name("paper.toml"))
    )
    assert own["leave_out"] == paper["leave_out"]


def test_bad_and_failed_fits_are_counted():
    fits = pd.DataFrame(
        {"model_id": "a", "nowcast_date": [1, 2, 3], "converged": [True, False, True]}
    ).assign(seconds=[1.0, 9, 2])
    failures = pd.DataFrame({"model_id": ["a", "b", "b"]})
    table = fit_summary(SimpleNamespace(table=lambda _: fits, failures=failures))
    counts = table[["model_id", "dates", "failed", "not_converged"]]
    assert counts.to_numpy().tolist() == [["a", 3, 1, 1], ["b", 0, 2, 0]]
    assert (table.median_seconds[0], table.most_seconds[0]) == (2, 9)
