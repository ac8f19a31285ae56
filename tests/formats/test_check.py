import pytest

import nowbench
from support.small_study import reports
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


def found(problems):
    """Line (0 for a whole file), severity and message of each problem."""
    return problems.fillna({"line": 0})[["line", "severity", "message"]].values.tolist()


def assert_found(problems, *expected):
    assert [row[:2] for row in found(problems)] == [[line, kind] for line, kind, _ in expected]
    for (_, _, message), (_, _, part) in zip(found(problems), expected, strict=True):
        assert part in message


def test_a_clean_submission_passes(tmp_path, capsys):
    path = write(tmp_path / "2023-02-13-T-m.csv", german_file())
    assert command(capsys, "check", path) == (0, "", "Errors: 0. Warnings: 0.\n")


def test_every_fault_of_every_file_is_found_in_one_pass(tmp_path, capsys):
    table = german_file().astype({"value": object})
    table.loc[1, "value"] = -1
    table.loc[10, "value"] = "many"
    table.loc[19, "value"] = None
    table.loc[28, "value"] = 1
    table.loc[32, "type"] = "maen"
    table.loc[40, "target_end_date"] = "2023-02-30"
    table.loc[48, "target"] = "-5 day ahead inc hosp"
    table = stack(table.drop(index=119), table.loc[[64]], table.loc[[72]].assign(value=7))
    write(tmp_path / "2023-02-13-T-a.csv", table)
    (tmp_path / "2023-02-13-T-b.csv").write_text("")
    write(tmp_path / "2023-02-14-T-c.csv", german_file([0])[:1])
    problems = nowbench.check(tmp_path)
    assert_found(
        problems,
        (3, "error", "0 or more"),
        (12, "error", "expected a number in the column value, got 'many'"),
        (21, "error", "no value"),
        (30, "error", "quantiles cross"),
        (34, "error", "got 'maen'"),
        (42, "error", "got '2023-02-30'"),
        (50, "error", "expected the horizon -6"),
        (114, "error", "lacks the level 0.975"),
        (121, "warning", "line 66"),
        (122, "error", "got 7 here and 130 in"),
        (1, "error", "an empty file"),
        (2, "error", "expected 2023-02-14 as forecast_date"),
    )
    code, printed, said = command(capsys, "check", tmp_path)
    assert (code, said) == (2, "Errors: 11. Warnings: 1.\n")
    assert printed.splitlines()[-2].startswith(f"{tmp_path / '2023-02-13-T-b.csv'}:1: error: ")


def test_warnings_alone_do_not_fail(tmp_path, capsys):
    table = german_file([0, -1]).query("quantile != 0.1")
    path = write(tmp_path / "2023-02-13-T-m.csv", table[:8])
    assert_found(
        nowbench.check(path),
        (0, "warning", "lacks the usual levels 0.1"),
        (9, "warning", "this task has no quantiles"),
    )
    assert command(capsys, "check", path)[0] == 0


def test_a_fault_on_very_many_lines_is_listed_once():
    problems = nowbench.check(german_file(start=-500))
    assert_found(problems, (1, "error", "119 more rows, up to row 120"))


def test_submissions_are_held_against_the_data():
    table = stack(
        task((500, 600, 700), place="north"),
        task(place="west"),
        task(place="north", horizon=-100),
        task((1, 2, 3), place="north", horizon=-5),
        task(place="north", date="2024-01-01"),
    )
    assert nowbench.check(table).empty
    known = reports().groupby(["place", "reference_date"])["count"].sum()["north", "2023-02-08"]
    assert_found(
        nowbench.check(table, reports()),
        (4, "error", "expected a stratum of the data, got 'west'"),
        (7, "error", "start on 2023-01-01"),
        (11, "warning", f"the median 2 is below {known}, known on 2023-02-13"),
        (13, "warning", "outside the data's versions"),
    )
    assert_found(nowbench.check(task(), reports()), (0, "error", "stratum columns ['place']"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (stack(hub_rows(), hub_rows("mean", [None], [4]), hub_rows("sample", "xy", (1, 2))), []),
        (hub_rows(location="1"), [(line, "got '1'") for line in (2, 3, 4)]),
        (hub_rows(ids=(0.25, 0.5, 0.8)), [(2, "requires the level 0.75"), (4, "got 0.8")]),
        (hub_rows(values=(-1, 2, 3)), [(2, "at least 0")]),
        (hub_rows("mean", [None], [4]), [(2, "requires the output type quantile")]),
        (stack(hub_rows(), hub_rows("median", [None], [4])), [(5, "does not allow")]),
        (stack(hub_rows(), hub_rows("sample", "x", [4])), [(5, "expected 2 to 4 samples")]),
        (hub_rows().drop(columns="location"), [(0, "expected the task ids")]),
    ],
)
def test_a_file_in_a_hub_is_held_against_its_tasks(tmp_path, table, expected):
    path = write(hub_file(make_hub(tmp_path), "t-m"), table)
    assert_found(nowbench.check(path), *((line, "error", part) for line, part in expected))


def test_a_file_in_a_hub_needs_the_name_and_format_that_it_asks_for(tmp_path):
    folder = hub_file(make_hub(tmp_path), "t-m").parent
    write(folder / "2024-01-06-t-other.tsv", hub_rows(), sep="\t")
    assert_found(
        nowbench.check(tmp_path),
        (0, "error", "expected the format csv or parquet"),
        (0, "error", "expected the name ROUND-t-m"),
    )


@pytest.mark.parametrize(
    ("config", "line"),
    [
        ('{\n"rounds": [,]}', 2),
        ('{"rounds": [1]}', 0),
        (
            '{"rounds": [{"model_tasks": [{"task_ids": {"a": 3}, "output_type": {}}]}]}',
            0,
        ),
    ],
)
def test_a_broken_configuration_is_one_more_fault(tmp_path, config, line):
    write(hub_file(make_hub(tmp_path), "t-m"), hub_rows(values=(3, 4, 2)))
    (tmp_path / "hub-config" / "tasks.json").write_text(config)
    assert_found(nowbench.check(tmp_path), (line, "error", "expected"), (4, "error", "cross"))
    with pytest.raises(nowbench.InputError, match=r"tasks\.json"):
        nowbench.score(tmp_path)
