"""Marks for single cases of a test."""

import pytest


def marked(model):
    """A model's name as a case. The tests give `command` the example in R to run."""
    return pytest.param(model, marks=pytest.mark.r) if model == "command" else model
