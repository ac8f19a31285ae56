"""The spellings that flags, keywords, TOML keys and the parameters of models share."""

import datetime as dt
import re
from dataclasses import replace
from typing import Literal

import numpy as np
import pytest

from nowbench import InputError
from nowbench._support.values import convert
from nowbench.core.options import TaskOptions
from nowbench.formats.options import DataOptions
from nowbench.runner.options import RunOptions


@pytest.mark.parametrize(
    ("value", "annotation", "expected"),
    [
        ("20", int, 20),
        (20.0, int, 20),
        (np.int64(3), int | float, 3),
        ("2.5", int | float, 2.5),
        ("FALSE", bool, False),
        ("auto", int | None, None),
        ("none", Literal["none", "hub"], "none"),
        ("20", Literal[1, 20], 20),
        ("1|2", tuple[int, ...], (1, 2)),
        ("a|2", tuple[str, int], ("a", 2)),
        (3, list[float], [3.0]),
        (dt.date(2022, 1, 31), str, "2022-01-31"),
        (dt.datetime(2022, 1, 31, 12), dt.date, dt.date(2022, 1, 31)),
        ("as it is", np.ndarray, "as it is"),
    ],
)
def test_a_value_gets_the_annotated_type(value, annotation, expected):
    assert repr(convert(value, annotation, "x")) == repr(expected)


@pytest.mark.parametrize(
    ("value", "annotation", "expected"),
    [
        (True, int, "a whole number"),
        (2.5, int | None, "a whole number"),
        (float("inf"), int, "a whole number"),
        ("nan", float, "a number"),
        (1, bool, "true or false"),
        (1, str, "text"),
        (86400, dt.date, "a date like 2022-01-31"),
    ],
)
def test_a_value_of_another_type_is_refused_in_one_sentence(value, annotation, expected):
    with pytest.raises(InputError) as raised:
        convert(value, annotation, "x")
    assert str(raised.value) == f"Expected {expected} for x, got '{value}'."


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"jobs": 0}, "Expected --jobs of 1 or more, got 0."),
        ({"timeout": -1}, "Expected --timeout from 1e-09 to 1e+07, got -1.0."),
        ({"out": ""}, "Expected text for --out, got ''."),
        ({"job": 1}, "Unknown option 'job'. Did you mean 'jobs'?"),
    ],
)
def test_a_bad_option_is_named(given, message):
    with pytest.raises(InputError, match=re.escape(message)):
        RunOptions.of(given)


def test_horizons_keep_their_order_and_stand_once():
    assert TaskOptions(horizons="-7,-2..0,-3 to -2").horizons == (-7, 0, -1, -2, -3)


def test_a_copy_of_parsed_options_is_the_same():
    options = DataOptions(
        where=["place=a,b", "age!=0*"],
        groups="states:place=DE-*;age=00+",
        totals="place=North:A,B",
        wide_strata="sex=Male,Female",
        columns={"count": "Cases"},
        skip_version="2022-01-31,2022-01-02",
    )
    assert replace(options) == options
