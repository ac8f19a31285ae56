"""Every public name explains its parameters, and has an example that runs."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

import nowbench

MODULES = ["nowbench", "nowbench.testing", "nowbench.plots", "nowbench_scoring"]
NAMES = [f"{module}.{name}" for module in MODULES for name in import_module(module).__all__]


def public(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


@pytest.mark.slow
@pytest.mark.parametrize("path", NAMES)
def test_the_examples_run(path, tmp_path, monkeypatch, request):
    thing = public(path)
    assert ">>>" in thing.__doc__
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    names = vars(inspect.getmodule(thing)) | {"nb": nowbench}
    for example in doctest.DocTestFinder().find(thing, globs=names):
        if re.search(r"nb\.(benchmark|fetch)\(", example.docstring or ""):
            request.getfixturevalue("real_data")
        runner.run(example)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize("path", [path for path in NAMES if inspect.isfunction(public(path))])
def test_every_parameter_is_explained(path):
    function = public(path)
    section = re.search(r"(?s)Parameters\n-+\n(.*?)(\n\n|$)", inspect.getdoc(function))
    headings = re.findall(r"(?m)^\S[^:\n]*", section[1] if section else "")
    explained = re.findall(r"\w+", " ".join(headings))
    assert set(inspect.signature(function).parameters) <= set(explained)
