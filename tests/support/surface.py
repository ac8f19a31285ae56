"""The public surface of the installed nowbench. `python surface.py` prints it, to pin a release."""

import dataclasses
import inspect
import json
from importlib import import_module
from importlib.metadata import entry_points
from pkgutil import resolve_name

import typer.main

MODULES = ("nowbench", "nowbench.plots", "nowbench.testing", "nowbench_scoring")
GROUPS = ("models", "ensembles", "datasets", "manifests", "experiments")
# The methods and attributes that the manual lists. Any others may change.
MEMBERS = {
    "nowbench:Result": "summary scores nowcasts failures skipped tables table read plot compare "
    "best to_frame save",
    "nowbench:BenchmarkResult": "leaderboard datasets failures tables table result",
    "nowbench:Archive": "as_of select to_frame strata stratum_columns step kind first_version "
    "last_version",
    "nowbench:Dataset": "archive name groups labels task warnings triangle",
    "nowbench:Vintage": "triangle filled_triangle counts known last_delays reference_dates "
    "published listed is_rate history covariates is_holiday populations totals date step strata "
    "stratum_columns to_frame",
    "nowbench:Task": "window horizons levels target samples rows",
    "nowbench:Target": "version delay_steps",
    "nowbench:Model": "needs forecasts only_additions nowcast covers files",
    "nowbench:Nowcast": "quantiles mean samples joint errors converged diagnostics notes warnings",
    "nowbench:Ensemble": "members combine lookback_days",
    "nowbench:Members": "ids date last_day quantiles mean",
    "nowbench.plots:Styles": "of",
}


def arguments(function):
    """Each argument's name, whether it can be given by position, and its default as text."""
    return [
        [
            p.name,
            p.kind is p.POSITIONAL_OR_KEYWORD,
            None if p.default is p.empty else repr(p.default),
        ]
        for p in inspect.signature(function).parameters.values()
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def callables():
    found = {}
    for name in MODULES:
        module = import_module(name)
        for public in module.__all__:
            thing = getattr(module, public)
            if not (inspect.isclass(thing) and issubclass(thing, Exception)):
                found[f"{name}:{public}"] = arguments(thing)
    return found


def methods():
    found = {}
    for path, members in MEMBERS.items():
        for name in members.split():
            member = getattr(resolve_name(path), name, None)
            if inspect.isfunction(member) or inspect.ismethod(member):
                found[f"{path}.{name}"] = arguments(member)
    return found


def attributes():
    """Those of the listed members that are there, methods included."""
    found = {}
    for path, members in MEMBERS.items():
        cls = resolve_name(path)
        there = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())}
        found[path] = [name for name in members.split() if name in there]
    return found


def flags():
    from nowbench.cli.app import app

    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        for name, command in typer.main.get_command(app).commands.items()
    }


def plugins():
    return {group: sorted(entry_points(group=f"nowbench.{group}").names) for group in GROUPS}


def names():
    import nowbench

    return {"datasets": sorted(nowbench.datasets()["name"])}


def parameters():
    entries = [*entry_points(group="nowbench.models"), *entry_points(group="nowbench.ensembles")]
    return {
        entry.value: [[f.name, repr(f.default)] for f in dataclasses.fields(entry.load())]
        for entry in entries
    }


def surface():
    parts = (callables, methods, attributes, flags, plugins, names, parameters)
    return {part.__name__: part() for part in parts}


if __name__ == "__main__":
    sections = [
        f' "{name}": {{\n'
        + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in part.items())
        + "\n }"
        for name, part in surface().items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")
