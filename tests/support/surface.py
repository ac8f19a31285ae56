"""The public surface of the installed nowbench. `python surface.py` prints it, to pin a release."""

import dataclasses
import inspect
import json
from importlib import import_module
from importlib.metadata import entry_points

import typer.main

MODULES = ("nowbench", "nowbench.plots", "nowbench.testing", "nowbench_scoring")
GROUPS = ("models", "ensembles", "datasets", "experiments")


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


def flags():
    from nowbench.cli.app import app

    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        for name, command in typer.main.get_command(app).commands.items()
    }


def plugins():
    return {group: sorted(entry_points(group=f"nowbench.{group}").names) for group in GROUPS}


def parameters():
    entries = [*entry_points(group="nowbench.models"), *entry_points(group="nowbench.ensembles")]
    return {
        entry.value: [[f.name, repr(f.default)] for f in dataclasses.fields(entry.load())]
        for entry in entries
    }


def surface():
    parts = (callables, flags, plugins, parameters)
    return {part.__name__: part() for part in parts}


if __name__ == "__main__":
    sections = [
        f' "{name}": {{\n'
        + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in part.items())
        + "\n }"
        for name, part in surface().items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")
