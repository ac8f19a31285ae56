"""A data set that a TOML file describes."""

import pytest

import nowbench
from nowbench import InputError
from nowbench.catalog.manifests import find_manifests
from support.data_writers import git, repository
from support.small_study import nowbench_command, reports, write_manifest


@pytest.mark.slow
def test_its_task_is_the_default_and_options_overrule_it(tmp_path):
    table = reports()[lambda rows: rows["report_date"] != "2023-02-12"]
    path = write_manifest(
        tmp_path / "mine.toml", table, top='credit = "Us"', data='where = "place=north"'
    )
    run = nowbench.replay(path, "frozen").run
    assert (run["task"]["target"], run["task"]["horizons"]) == ("4d", [0, -1, -2, -3])
    assert [date[-2:] for date in run["nowcast_dates"]] == ["10", "11", "13", "14", "15"]
    assert (run["data"]["name"], run["data"]["strata"]) == ("mine", [["north"]])
    assert run["data"]["about"] == "Data: Us."
    run = nowbench.replay(str(path), "frozen", target="2d", end="2023-02-11").run
    assert (run["task"]["target"], len(run["nowcast_dates"])) == ("2d", 2)


def test_an_experiment_file_takes_it(tmp_path):
    write_manifest(tmp_path / "mine.toml")
    (tmp_path / "study.toml").write_text('data = "mine.toml"\nmodels = ["frozen"]')
    assert nowbench.run(tmp_path / "study.toml").summary["n"].item() == 6 * 2 * 4


def test_a_function_can_do_the_reading(tmp_path):
    path = write_manifest(tmp_path / "mine.toml", data='function = "reader.py:read"')
    (tmp_path / "reader.py").write_text(
        "import pandas as pd\n"
        "def read(folder): return pd.read_csv(folder / 'mine.csv').replace('north', 'N')"
    )
    assert nowbench.load(path).archive.strata == (("N",), ("south",))


@pytest.mark.git
@pytest.mark.parametrize("key", ['paths = ["cases.csv"]', 'history = "cases.csv"'])
def test_its_source_is_fetched_when_it_is_used(tmp_path, monkeypatch, key):
    monkeypatch.setenv("NOWBENCH_DATA", str(tmp_path / "data"))
    table, commits = reports(), []
    for day in sorted(set(table["report_date"])):
        known = table[table["report_date"] <= day]
        if "history" in key:
            known = known.groupby(["place", "reference_date"], as_index=False)["count"].sum()
        commits.append((day, {"cases.csv": known.to_csv(index=False)}))
    commit = git(repository(tmp_path / "agency", commits), "rev-parse", "HEAD").decode().strip()
    top = f'[[sources]]\nurl = "agency"\ncommit = "{commit}"\n{key}'
    path = write_manifest(tmp_path / "mine.toml", top=top)
    path.write_text(path.read_text().replace('source = "mine.csv"', ""))
    expected = nowbench.load(table).archive.newest.fingerprint
    assert nowbench.load(path).archive.newest.fingerprint == expected


SOURCE = f'[[sources]]\nurl = "nowhere"\ncommit = "{"0" * 40}"\n'


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"task": ""}, r"Expected target in \[task\] of .*mine.toml"),
        ({"top": "license = 'MIT'"}, "Did you mean 'licence'"),
        ({"top": "format_version = 2"}, "format version 2"),
        ({"top": "step = 'week'"}, "it says 'week', but the data were read as 'day'"),
        ({"top": SOURCE + "paths = 'a'", "data": "stratas = 'a'"}, "Did you mean 'strata'"),
        ({"top": SOURCE}, "either 'paths' or 'history'"),
        ({"top": SOURCE + "paths = '../a'"}, "a path in the repository"),
        ({"top": SOURCE.replace("0" * 40, "main")}, "a commit of 40 characters"),
    ],
)
def test_a_fault_is_named_before_anything_is_fetched(tmp_path, parts, message):
    with pytest.raises(InputError, match=message):
        nowbench.load(write_manifest(tmp_path / "mine.toml", **parts))


def test_names_must_differ(tmp_path):
    assert len(find_manifests(["all", "hus-de", write_manifest(tmp_path / "mine.toml")])) == 19
    with pytest.raises(InputError, match="Two data sets are named hus-de"):
        find_manifests(["all", write_manifest(tmp_path / "hus-de.toml")])
    with pytest.raises(InputError, match="Did you mean 'dengue-pr'"):
        find_manifests(["dengue_pr"])


def test_a_file_that_bears_a_data_sets_name_is_still_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reports().to_csv("sari-de", index=False)
    assert nowbench.load("sari-de").archive.stratum_columns == ("place",)


@pytest.mark.slow
def test_the_list_needs_no_data(tmp_path):
    done = nowbench_command("datasets", env={"NOWBENCH_DATA": str(tmp_path)})
    assert done.stdout.count("true snapshots") == 11 and done.stdout.count("rebuilt") == 7
    assert done.stdout.count("MB to download") == 18 and "fetched" not in done.stdout
    assert "weekly counts; nowcasts from 2007-01-07 to 2010-09-26" in done.stdout
