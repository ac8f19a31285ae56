"""A hubverse hub's folders and configuration."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from nowbench._support.errors import InputError, Place
from nowbench.core.step import Step

STEPS = {step.noun: step for step in Step}


@dataclass(frozen=True)
class Hub:
    root: Path

    @classmethod
    def at(cls, folder: Path) -> "Hub | None":
        marks = (folder / "hub-config" / "tasks.json", folder / "model-output")
        return cls(folder) if any(mark.exists() for mark in marks) else None

    @classmethod
    def around(cls, folder: Path) -> "Hub | None":
        """The hub whose model output is or holds this folder."""
        folder = folder.resolve()
        for parent in folder.parents:
            if (hub := cls.at(parent)) and folder.is_relative_to(hub.model_output):
                return hub
        return None

    @cached_property
    def admin(self) -> dict[str, Any]:
        return self._config("admin.json")

    @cached_property
    def model_output(self) -> Path:
        return self.root / str(self.admin.get("model_output_dir", "model-output"))

    @cached_property
    def rounds(self) -> list[dict[str, Any]]:
        """The rounds of tasks.json, with every part that is used later known to be there."""
        rounds = self._config("tasks.json").get("rounds", [])
        try:
            valid = all(_is_model_task(task) for round_ in rounds for task in round_["model_tasks"])
        except (KeyError, TypeError, AttributeError):
            valid = False
        if not valid:
            raise InputError.at(
                self.root / "hub-config" / "tasks.json",
                "expected rounds with model_tasks that "
                "have task_ids and output_type, as in the hubverse's schema.",
            )
        return rounds

    @cached_property
    def step(self) -> int:
        """The days in one step of the horizons; 0 if the hub does not say or its targets differ."""
        units = {target.get("time_unit") for target in self._targets} - {None}
        return STEPS.get(str(units.pop()), 0) if len(units) == 1 else 0

    @cached_property
    def renames(self) -> dict[str, str]:
        """Whatever the hub calls the column that names the target, it is `target` here."""
        names = {name for target in self._targets for name in target.get("target_keys") or {}}
        return {names.pop(): "target"} if len(names) == 1 else {}

    @cached_property
    def _targets(self) -> list[dict[str, Any]]:
        tasks = [task for round_ in self.rounds for task in round_["model_tasks"]]
        return [target for task in tasks for target in task.get("target_metadata", [])]

    def _config(self, name: str) -> dict[str, Any]:
        path = self.root / "hub-config" / name
        if not path.exists():
            return {}
        try:
            config = json.loads(path.read_bytes())
        except json.JSONDecodeError as error:
            raise InputError.at(
                Place(str(path), [error.lineno]), f"expected JSON; {error.msg}."
            ) from None
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path}: {error}.") from None
        if not isinstance(config, dict):
            raise InputError.at(Place(str(path), [1]), "expected a JSON object.")
        return config


def _is_model_task(task: dict[str, Any]) -> bool:
    """Whether the lists and numbers that are used later are such."""
    types, parts = task["output_type"], ("required", "optional")
    levels = types.get("quantile", {}).get("output_type_id", {})
    lists = [rule.get(part) for rule in [*task["task_ids"].values(), levels] for part in parts]
    numbers = [level for part in parts for level in levels.get(part) or ()]
    for rule in types.values():
        limits = rule.get("value", {}) | rule.get("output_type_id_params", {})
        numbers += [limit for name, limit in limits.items() if name.startswith(("min", "max"))]
    keys = [target.get("target_keys") for target in task.get("target_metadata", [])]
    return (
        all(isinstance(values, list | None) for values in lists)
        and all(isinstance(number, int | float) for number in numbers)
        and all(isinstance(names, dict | None) for names in keys)
    )
