"""Each format gives the same nowcasts, and each bad file one message."""

import gzip

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from nowbench._support.notes import collect
from nowbench.formats.submissions import read_nowcasts
from nowbench_scoring.table import distinct_rows
from support.small_study import notes, reports
from support.submissions import (
    command,
    german_file,
    hub_file,
    hub_rows,
    make_hub,
    stack,
    task,
    write,
)

OWN = stack(
    task((1000.5, 1200, 1400), model="Müller", place="Köln"),
    task((10, 20, 30.25), model="Müller", place="01", horizon=-2),
)
THEIR_DATES = {"nowcast_date": "forecast_date", "target_date": "target_end_date"}


def long(sources, **options):
    """What was read, as text in a fixed order."""
    frame = read_nowcasts(sources, **options).to_frame()
    return plain(frame)


def plain(frame):
    frame = frame.astype({"value": float, "output_type_id": float})[sorted(frame)]
    return sorted(map(tuple, frame.astype(str).fillna("").to_numpy().tolist()))


def said(sources):
    with collect() as collected:
        read_nowcasts(sources)
    return "\n".join(note["text"] for note in collected)


def german_layout(table):
    target = table["horizon"].astype(str) + " day ahead inc hosp"
    table = table.rename(columns=THEIR_DATES | {"output_type": "type"}).assign(target=target)
    return table.rename(columns={"output_type_id": "quantile"}).drop(columns="horizon")


def scoringutils_layout(table):
    names = {"model_id": "model", "output_type_id": "quantile_level", "value": "predicted"}
    return table.rename(columns=THEIR_DATES | names).drop(columns="output_type")


def epinowcast_layout(table):
    keys = ["model_id", "nowcast_date", "target_date", "place"]
    wide = table.pivot(index=keys, columns="output_type_id", values="value")
    wide = wide.rename(columns=lambda level: f"q{100 * level:g}").reset_index()
    return wide.rename(columns={"target_date": "reference_date"}).assign(sd=1.5, confirm=7)


LAYOUTS = {
    "own": lambda table: table,
    "hubverse": lambda table: table.rename(
        columns={"nowcast_date": "reference_date", "target_date": "target_end_date"}
    ),
    "German hub": german_layout,
    "RESPINOW": lambda t: german_layout(t).drop(columns="target").assign(horizon=t["horizon"]),
    "scoringutils": scoringutils_layout,
    "epinowcast": epinowcast_layout,
}


def save_as_german_excel(table, path):
    dates = {name: pd.to_datetime(table[name]) for name in table if name.endswith("_date")}
    options = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y", "lineterminator": "\r\n"}
    table.assign(**dates).to_csv(path, index=False, encoding="cp1252", **options)


def save_with_title(table, path):
    text = table.rename(columns=lambda name: name.title().replace("_", " ")).to_csv(index=False)
    path.write_text(f"Our nowcasts\n\n{text}\n\n", "utf-8-sig")


SAVERS = {
    "shuffled.csv": lambda t, path: t.iloc[::-1, ::-1].to_csv(path, index=False),
    "row_names.csv": lambda t, path: t.to_csv(path),
    "packed.csv.gz": lambda t, path: t.to_csv(path, index=False),
    "unicode.tsv": lambda t, path: t.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "typed.parquet": lambda t, path: t.to_parquet(path),
    "book.xlsx": lambda t, path: t.to_excel(path, index=False),
    "german_excel.csv": save_as_german_excel,
    "titled.csv": save_with_title,
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_saved_in_every_way_gives_the_same_nowcasts(layout, tmp_path):
    table = LAYOUTS[layout](OWN)
    assert long(table) == plain(OWN)
    for name, save in SAVERS.items():
        save(table, tmp_path / name)
        assert long(tmp_path / name) == plain(OWN), name


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_scored_from_the_command_line_and_as_a_frame(layout, tmp_path, capsys):
    data = reports()
    truth = data.groupby(["place", "reference_date"])["count"].sum()["north", "2023-02-11"]
    table = LAYOUTS[layout](task(truth + np.array([-5, 5, 15]), place="north", horizon=-2))
    files = write(tmp_path / "a.csv", table), "--data", write(tmp_path / "data.csv", data)
    code, printed, _ = command(capsys, "score", *files, "--no-report", "--out", tmp_path / "out")
    assert code == 0
    assert printed.splitlines()[-1].split()[:3] == ["a", "1", "5.000"]
    assert nowbench.score(table, data).summary["wis"].tolist() == [5]


def test_random_tables_survive_any_split_into_files(tmp_path):
    rng = np.random.default_rng(0)
    tables = [
        task(rng.random(3), model=model, horizon=horizon, date=date, place=place)
        for model in "ab"
        for horizon in (0, -1, 2)
        for date in ("2023-01-01", "2023-03-05")
        for place in ("1", "01")
    ]
    whole = stack(*tables).sample(frac=0.9, random_state=1)
    for number, part in whole.groupby(rng.integers(4, size=len(whole))):
        write(tmp_path / f"part{number}.csv", part)
    assert long(tmp_path) == plain(whole)


def test_a_german_file_gets_its_model_and_a_missing_date_from_its_name(tmp_path):
    table, name = german_file(), "2023-02-13-Team-my_model.csv"
    whole = write(tmp_path / "a" / name, table, na_rep="NA")
    undated = write(tmp_path / "b" / name, table.drop(columns="forecast_date"))
    assert long(undated) == long(whole)
    nowcasts = read_nowcasts(undated)
    assert nowcasts.model_ids == ["Team-my_model"]
    assert nowcasts.keys["horizon"].tolist() == list(range(0, -15, -1))
    assert set(nowcasts.mean) == {130}


def test_a_repository_is_read_without_its_data_and_with_its_variants_apart(tmp_path):
    for folder, start in [("data-processed", 100), ("data-processed_revised", 200)]:
        write(tmp_path / folder / "T-m" / "2023-02-13-T-m.csv", german_file([0], start=start))
    write(tmp_path / "data-truth" / "counts.csv", reports(3))
    nowcasts = read_nowcasts(tmp_path)
    assert dict(zip(nowcasts.model_ids, nowcasts.mean, strict=True)) == {
        "T-m": 130,
        "T-m_revised": 230,
    }


def test_respinow_counts_weeks_from_a_thursday_and_keeps_diseases_apart(tmp_path):
    header = "location,forecast_date,target_end_date,horizon,type,quantile,value\n"
    rows = "DE,2024-10-03,2024-09-29,0,mean,NA,5\nDE,2024-10-03,2024-10-13,2,mean,NA,6\n"
    for series in ("icosari-sari", "survstat-influenza"):
        (tmp_path / f"2024-10-03-{series}-KIT-x.csv").write_text(header + rows)
    keys = read_nowcasts(tmp_path).keys
    assert set(keys["model_id"]) == {"KIT-x"}
    assert keys["horizon"].tolist() == [0, 2, 0, 2]
    assert set(keys["target"]) == {"icosari sari", "survstat influenza"}


@pytest.mark.slow
def test_a_hub_scores_each_output_type_and_target_on_its_own(tmp_path):
    hub = make_hub(tmp_path)
    write(
        hub_file(hub, "t-all"),
        hub_rows(),
        hub_rows("mean", [None], [18]),
        hub_rows("sample", ["x", "y"], [10, 30]),
        hub_rows("median", [None], [47], location="NA"),
        hub_rows(values=(0.1, 0.2, 0.3), target="rate"),
        hub_rows("pmf", ["low", "high"], [0.4, 0.6]),
        hub_rows("cdf", [5], [0.4]),
    )
    result = nowbench.score(hub)
    scores = result.scores.set_index(["target", "location"])
    assert scores.loc[("hosp", "01"), ["wis", "se_mean", "crps"]].tolist() == [5, 9, 5]
    assert scores.loc[("hosp", "NA"), "ae_median"] == 7
    assert dict(result.summary[["group", "wis"]].values) == pytest.approx({"hosp": 5, "rate": 0.05})
    assert "is not scored: 2. First" in notes(result)
    assert "is not scored: 1. First" in notes(result)
    for part in (hub / "model-output", hub_file(hub, "t-all")):
        assert nowbench.score(part).summary.equals(result.summary)


def test_without_oracle_output_the_newest_time_series_is_the_truth(tmp_path):
    hub = make_hub(tmp_path)
    (hub / "target-data" / "oracle-output.csv").unlink()
    (hub / "target-data" / "time-series.csv").write_text(
        "as_of,target_end_date,location,observation\n"
        "2024-01-24,2024-01-13,01,15\n2024-01-17,2024-01-13,01,9\n"
    )
    write(hub_file(hub, "t-m"), hub_rows().drop(columns="target_end_date"))
    scores = nowbench.score(hub).scores
    assert scores[["horizon", "observed"]].values.tolist() == [[1, 15]]
    write(hub_file(hub, "t-m"), hub_rows(), hub_rows(target="rate"))
    with pytest.raises(InputError, match=r"time-series\.csv, line 1: expected a column target"):
        nowbench.score(hub)


@pytest.mark.slow
def test_scoringutils_tables_need_no_dates_and_may_hold_samples_points_or_scales():
    base = {"model": "m", "observed": 15}
    quantiles = pd.DataFrame(
        base | {"quantile_level": [0.25, 0.5, 0.75], "predicted": [10, 20, 30]}
    )
    samples = pd.DataFrame(base | {"sample_id": [1, 2], "predicted": [10, 30]})
    points = pd.DataFrame(base | {"predicted": [18]})
    assert nowbench.score(quantiles).summary["wis"].tolist() == [5]
    ranges = quantiles.assign(interval_range=[50, 0, 50], boundary=["lower", "lower", "upper"])
    assert nowbench.score(ranges).summary["wis"].tolist() == [5]
    assert nowbench.score(samples).summary["crps"].tolist() == [5]
    assert nowbench.score(points).summary[["ae_median", "se_mean"]].values.tolist() == [[3, 9]]
    scales = stack(quantiles.assign(scale="natural"), quantiles.assign(scale="log", observed=20))
    assert sorted(nowbench.score(scales).summary["group"]) == ["log", "natural"]


def test_each_target_has_the_step_that_its_horizons_show():
    daily, weekly = task(target="d", horizon=-7), task(target="w", horizon=-7).assign(horizon=-1)
    assert read_nowcasts(stack(daily, weekly)).keys["horizon"].tolist() == [-7, -1]


def test_weekly_horizons_that_count_from_another_week_follow_the_dates():
    shifted = stack(task(horizon=5).assign(horizon=0), task(horizon=12).assign(horizon=1))
    assert read_nowcasts(shifted).keys["horizon"].tolist() == [1, 2]
    assert "the dates are used" in said(shifted)


def test_a_mistyped_year_is_named_without_a_horizon_too():
    with pytest.raises(InputError, match="row 4: expected a target date within 1000 steps"):
        read_nowcasts(stack(task(), task(horizon=3650)).drop(columns="horizon"))


@pytest.mark.slow
def test_an_output_folder_is_scored_again_with_its_own_truth(tmp_path):
    first = nowbench.score(OWN.assign(observed=[1100] * 3 + [15] * 3), out=tmp_path, report=False)
    assert nowbench.score(tmp_path).summary.equals(first.summary)
    assert nowbench.score(first.nowcasts.assign(observed=0)).summary["n"].tolist() == [2]


def test_other_column_names_are_mapped(tmp_path, capsys):
    path = write(tmp_path / "a.csv", task(observed=15).rename(columns={"value": "Wert"}))
    flags = "--no-report", "--out", tmp_path / "out"
    code, _, message = command(capsys, "score", path, *flags)
    assert code == 2
    assert "--nowcast-column" in message
    _, printed, _ = command(capsys, "score", path, "--nowcast-column", "value=Wert", *flags)
    assert "5.000" in printed


def test_row_ids_and_remarks_do_not_become_strata():
    extended = OWN.assign(id=range(len(OWN)), comment=["new", *[""] * 5])
    assert long(extended) == plain(OWN)
    assert "the column id differs in every row" in said(extended)


def test_what_is_passed_over_is_said(tmp_path):
    write(tmp_path / "a.csv", task((10, None, 30), place="north"), task(place="North", horizon=-1))
    (tmp_path / "b.cvs").write_text("mistyped")
    (tmp_path / "README.md").write_text("about")
    told = said(tmp_path)
    assert "Values that are missing: 1. First, " in told
    assert "a.csv, line 3: no value" in told
    assert "is kept apart from" in told
    assert f"not named like tables: 1. First, {tmp_path / 'b.cvs'}" in told


GOOD = german_file().to_csv(index=False)
VALUE_LAST = german_file().drop(columns="pathogen").to_csv(index=False)
BAD_FILES = {
    "empty": ("", "line 1: expected a header"),
    "header only": (GOOD.partition("\n")[0], "line 2: expected rows below the header"),
    "cut in a row": (GOOD[:-30], "line 121: expected 9 cells"),
    "cut in the last label": (GOOD[:-4], "line 121: .*cut short"),
    "cut in the last value": (VALUE_LAST[:-2], "line 121: .*cut short"),
    "cut in an earlier value": (VALUE_LAST[: VALUE_LAST.rindex(",150\n") + 4], "line 120: .*cut"),
    "other columns": ("date,cases\n2023-01-01,4\n", "line 1: expected the columns"),
    "other strata": (GOOD.replace("age_group", "sex"), "line 1: expected the stratum columns"),
    "a web page": ("<html>\n<body>Not found</body>\n</html>\n", "line 1: .* got a web page"),
    "text as a value": (GOOD.replace(",110,", ",many,", 1), "line 4: expected a number"),
    "percent as a level": (GOOD.replace(",0.1,", ",10,", 1), "line 4: expected a quantile level"),
    "a far date": (GOOD.replace("2023-02-12", "2202-02-12", 1), "line 10: expected a date in"),
    "a wrong horizon": (GOOD.replace("-1 day", "-2 day", 1), "line 10: expected the horizon -1"),
    "an odd target": (GOOD.replace("0 day ahead", "today", 1), "line 2: expected a target like"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", BAD_FILES)
def test_a_bad_file_is_named_with_its_line_or_skipped_and_listed(kind, tmp_path):
    content, message = BAD_FILES[kind]
    for model in ("a", "c"):
        (tmp_path / f"2023-02-13-T-{model}.csv").write_text(GOOD)
    (tmp_path / "2023-02-13-T-b.csv").write_text(content)
    final = german_file()[["target_end_date", "location", "age_group"]].drop_duplicates()
    final = final.rename(columns={"target_end_date": "target_date"}).assign(observed=130)
    with pytest.raises(InputError, match=f"T-b.csv, {message}.*--skip-bad-files"):
        nowbench.score(tmp_path, final)
    result = nowbench.score(tmp_path, final, skip_bad_files=True)
    assert sorted(result.summary["model_id"]) == ["T-a", "T-c"]
    listed = [note for note in result.run["notes"] if "T-b.csv, line" in note["text"]]
    assert [note["kind"] for note in listed] == ["left out"]


@pytest.mark.slow
def test_no_cut_inside_a_row_passes_in_silence(tmp_path):
    path = tmp_path / "2023-02-13-T-m.csv"
    for text in (GOOD, VALUE_LAST):
        for length in [*range(90, 260, 7), *range(len(text) - 130, len(text), 2)]:
            if text[length - 1] != "\n":
                path.write_text(text[:length])
                try:
                    assert "may be truncated" in said(path)
                except InputError as error:
                    assert str(error).startswith(str(path))


@pytest.mark.parametrize("name", ["a.parquet", "a.csv.gz"])
def test_a_truncated_binary_file_is_named(name, tmp_path):
    whole = OWN.to_parquet() if name == "a.parquet" else gzip.compress(GOOD.encode())
    (tmp_path / name).write_bytes(whole[:-20])
    with pytest.raises(InputError, match=f"{name} is a damaged or truncated"):
        read_nowcasts(tmp_path)


def test_nothing_to_read_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="Cannot find"):
        nowbench.score(tmp_path / "absent")
    with pytest.raises(InputError, match="got none"):
        nowbench.score(tmp_path)
    with pytest.raises(InputError, match="--data"):
        nowbench.score(OWN)
    (tmp_path / "a.csv").write_text("")
    with pytest.raises(InputError, match=r"at least one nowcast.*a\.csv, line 1"):
        nowbench.score(tmp_path, skip_bad_files=True)


@pytest.mark.parametrize("span", [1, 3, 1000, 2**40])
def test_distinct_rows_are_numbered_as_they_first_appear(span):
    columns = np.random.default_rng(span).integers(-2, 2, (3, 200)) * span
    number, first = distinct_rows(list(columns))
    rows = list(map(tuple, columns.T))
    distinct = list(dict.fromkeys(rows))
    assert number.tolist() == [distinct.index(row) for row in rows]
    assert first.tolist() == [rows.index(row) for row in distinct]
