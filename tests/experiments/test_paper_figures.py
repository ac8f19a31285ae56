"""The numbers in the paper's figures, against the hub's own files and the paper's text."""

import pandas as pd
import pytest

from nowbench import plots
from nowbench_experiments.studies.paper.figures import figures
from support.layouts import flaws

pytestmark = pytest.mark.xdist_group("paper")


def numbers(paper, number):
    return pd.read_csv(paper.folder / "figures" / f"figure-{number:02}.csv", low_memory=False)


def seven_day_sums(real_data, version, location="DE"):
    folder = real_data / "hospitalization-nowcast-hub/data-truth/COVID-19/deconvoluted"
    (path,) = folder.glob(f"{version}*")
    table = pd.read_csv(path).query(f"location == '{location}' and age_group == '00+'")
    return table.set_index("date")["value"].sort_index().rolling(7).sum()


def test_the_series_are_those_of_the_version_files(paper, real_data):
    final, february = (seven_day_sums(real_data, day) for day in ("2022-08-08", "2022-02-01"))
    series = numbers(paper, 1).set_index(["version", "target_date"])["value"].sort_index()
    for name, expected in (("final", final), ("2022-02-01", february)):
        assert len(series[name]) > 100 and (series[name] == expected[series[name].index]).all()
    assert series["as first reported", "2022-02-01"] == february["2022-02-01"]
    for number, day in ((4, "2022-02-01"), (5, "2022-01-18")):
        rows = numbers(paper, number).query("nowcast_date == '2022-02-01'")
        assert rows[["known", "final"]].to_numpy().tolist() == [[february[day], final[day]]] * 10
    bremen = numbers(paper, 13).set_index(["stratum", "reference_date", "delay"])["share"]
    then, last = (seven_day_sums(real_data, day, "DE-HB") for day in ("2022-01-11", "2022-08-08"))
    assert bremen["Bremen", "2022-01-09", 2] == pytest.approx(
        then["2022-01-09"] / last["2022-01-09"]
    )


def test_completeness_is_as_the_paper_describes(paper, german):
    table = numbers(paper, 2)
    national = table[table["panel"] == "Over time"].groupby("delay")["share"].mean()
    assert 0.5 < national[0] < 0.6
    # Its "around 85%" after 14 days and "more than 3%" missing after 70 need a later version.
    period = {"start": german.start, "end": german.end}
    later = plots.completeness_table(german, [14, 70], strata=[("DE", "00+")], window=7, **period)
    later = later.groupby("delay")["share"].mean()
    assert later[14] == pytest.approx(0.85, abs=0.02) and later[70] < 0.97 < national[70]
    at_once = table.query("panel == 'By state' and delay == 0").set_index("stratum")["share"]
    assert at_once["Bremen"] > 0.75 and at_once[["Saxony", "Hamburg"]].max() < 0.5


def test_the_members_shown_average_to_the_ensemble(paper):
    medians = numbers(paper, 3).pivot(index="horizon", columns="model_id", values="q0.5")
    ensemble = medians.pop("MeanEnsemble")
    assert (medians.mean(axis=1) - ensemble).abs().max() <= 1


def test_scores_and_ranks_follow_from_the_single_tasks(paper):
    scores = paper.read("scores", evaluation="main", location="DE", age_group="00+")
    for number, score in ((6, "wis"), (15, "ae_median"), (16, "se_mean")):
        mean = scores[scores["horizon"] == -3].groupby("model_id", observed=True)[score].mean()
        shown = numbers(paper, number).query("group == 'national' and horizon == -3")
        expected = (mean / mean["FrozenBaseline"]).to_dict()
        assert shown.set_index("model_id")[f"relative_{score}"].to_dict() == pytest.approx(expected)
    wis = scores.pivot(index=["nowcast_date", "horizon"], columns="model_id", values="wis")
    expected = (1 - (wis.drop(columns="FrozenBaseline").rank(axis=1, method="min") - 1) / 9).mean()
    ranks = numbers(paper, 18).query("group == 'national'")
    means = (ranks["rank"] * ranks["tasks"]).groupby(ranks["model_id"]).sum() / len(wis)
    assert means.to_dict() == pytest.approx(expected.to_dict())


def test_stand_ins_are_labelled_beside_the_published_value(paper):
    revised = numbers(paper, 10).query("group == 'national'").set_index("model_id")
    assert revised.loc["KIT-revised", "wis"] == pytest.approx(162.2, abs=0.05)
    assert revised.loc["KIT-replayed", "published_wis"] == pytest.approx(162.2, abs=0.05)
    for number in (10, 12):
        table = numbers(paper, number).query("group == 'national'")
        stand_ins = table[table["model_id"].str.endswith("stand-in")]
        assert len(stand_ins) > 1 and stand_ins["published_wis"].notna().all()
        assert stand_ins["label"].str.contains("stands in").all()


def test_the_page_holds_every_picture_and_all_nowcasts(paper):
    page = (paper.folder / "report.html").read_text("utf-8")
    assert page.count("data:image/png") == len(list(paper.folder.glob("figures/*.png"))) > 20
    assert page.count('"targetDays"') == 23 and "nowcasts.parquet has all" not in page


def test_no_text_is_clipped_or_overlaps(paper, german):
    found = {name: flaws(draw()) for name, _, draw, _ in figures(paper, german)}
    names = [f"figure-{number:02}" for number in range(1, 21)]
    names += [f"journal-{number}" for number in ("02", "A03", "A08", "A09", "A10")]
    assert found == {name: [] for name in names}


def test_the_journals_weekday_figures_hold_the_scores_and_the_final_values(paper, real_data):
    folder = paper.folder / "figures"
    shown = pd.read_csv(folder / "journal-A08.csv").set_index(["model_id", "weekday"])["wis"]
    scores = paper.read("scores", evaluation="main", model_id="KIT", location="DE", age_group="00+")
    expected = scores.groupby(scores["nowcast_date"].dt.day_name())["wis"].mean()
    assert shown["KIT"].to_dict() == pytest.approx(expected.to_dict())
    final = seven_day_sums(real_data, "2022-08-08")
    for name in ("journal-A09", "journal-A10"):
        rows = pd.read_csv(folder / f"{name}.csv")
        assert rows["final"].tolist() == final[rows["target_date"]].tolist()
