"""An error knows the option that would settle it, and further advice follows from that."""

import pickle

import pytest

import nowbench
from nowbench import InputError


def versions_ending_with(row, folder):
    folder.mkdir()
    (folder / "2022-01-02.csv").write_text("date,total\n2022-01-01,1\n2022-01-02,2\n")
    (folder / "2022-01-03.csv").write_text(f"date,total\n2022-01-01,1\n{row}\n")
    return folder


def error_of(data, **options):
    with pytest.raises(InputError) as caught:
        nowbench.load(data, **options)
    return caught.value


@pytest.mark.parametrize("cell", ["many", "--many"])
def test_a_faulty_version_can_be_skipped_whatever_its_cell_says(cell, tmp_path):
    error = error_of(versions_ending_with(f"2022-01-02,{cell}", tmp_path / "versions"))
    assert str(error).endswith("--skip-version 2022-01-03 leaves it out.")
    assert error.option == "--skip-version"


@pytest.mark.parametrize(
    ("row", "given", "option"),
    [
        ("01/02/2022,2", {}, "--date-order"),
        ("2022-01-02,<5", {}, "--suppressed"),
        ('2022-01-02,"2,5"', {"decimal": "point"}, "--decimal"),
    ],
)
def test_no_version_is_blamed_where_an_option_would_settle_it(row, given, option, tmp_path):
    error = error_of(versions_ending_with(row, tmp_path / "versions"), **given)
    assert error.option == option
    assert error.options == [option]
    assert pickle.loads(pickle.dumps(error)).option == option


@pytest.mark.parametrize(
    ("cases", "is_warned"),
    [
        ("date,a,b\n2022-01-01,1,2\n2022-01-02,3,4\n", True),  # needs --columns
        ("date,observed\n2022-01-01,1\n2022-01-02,<5\n", False),  # --suppressed does apply
        ("date,observed\n2022-01-01,1\n2022-01-02,--many\n", False),
    ],
)
def test_advice_on_cases_says_which_options_do_not_apply(cases, is_warned, tmp_path):
    data = versions_ending_with("2022-01-02,3", tmp_path / "versions")
    (tmp_path / "cases.csv").write_text(cases)
    error = error_of(data, cases=tmp_path / "cases.csv")
    assert "cases.csv" in str(error)
    assert ("do not apply to the cases" in str(error)) == is_warned
