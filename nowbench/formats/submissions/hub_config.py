"""The rounds and model tasks of a hubverse hub's tasks.json, in any version of its schema."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from nowbench._support.names import normalise
from nowbench.core.step import Step

ABSENT = "NA"  # the label of a task id that a task does not use
STEPS = {step.noun: step for step in Step}
DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Choices:
    """What tasks.json lists for a task id or for the ids of an output type."""

    required: tuple[Any, ...]
    optional: tuple[Any, ...]

    @classmethod
    def of(cls, rule: dict[str, Any]) -> "Choices":
        parts = [rule.get(part) or [] for part in ("required", "optional")]
        if not all(isinstance(part, list) for part in parts):
            raise TypeError
        return cls(*map(tuple, parts))

    @property
    def allowed(self) -> tuple[Any, ...]:
        return self.required + self.optional

    @property
    def are_dates(self) -> bool:
        given = [str(value) for value in self.allowed if value not in (None, ABSENT)]
        return bool(given) and all(map(DATE.fullmatch, given))


@dataclass(frozen=True)
class OutputRule:
    """What a model task asks of one output type."""

    is_required: bool
    ids: Choices
    bounds: tuple[float, float]
    is_whole: bool
    samples: tuple[float, float]

    @classmethod
    def of(cls, name: str, rule: dict[str, Any]) -> "OutputRule":
        ids = Choices.of(rule.get("output_type_id") or rule.get("type_id") or {})
        value, draws = rule.get("value", {}), rule.get("output_type_id_params", {})
        bounds = value.get("minimum", -np.inf), value.get("maximum", np.inf)
        samples = draws.get("min_samples_per_task", 1), draws.get("max_samples_per_task", np.inf)
        numbers = [*bounds, *samples, *(ids.allowed if name == "quantile" else ())]
        if not all(isinstance(number, int | float) for number in numbers):
            raise TypeError
        # Before version 4 of the schemas, a type was required by requiring some of its ids.
        is_required = rule.get("is_required", draws.get("is_required", ids.required))
        return cls(bool(is_required), ids, bounds, value.get("type") == "integer", samples)


@dataclass(frozen=True)
class ModelTask:
    """`targets` holds, for each target, the labels that name it and its step (0 if it has none)."""

    ids: dict[str, Choices]
    outputs: dict[str, OutputRule]
    targets: list[tuple[dict[str, str], int]]

    @classmethod
    def of(cls, task: dict[str, Any]) -> "ModelTask":
        targets = [
            (
                {normalise(k): str(v) for k, v in (target.get("target_keys") or {}).items()},
                int(STEPS.get(str(target.get("time_unit")), 0)),
            )
            for target in task.get("target_metadata", [])
        ]
        return cls(
            {normalise(name): Choices.of(rule) for name, rule in task["task_ids"].items()},
            {name: OutputRule.of(name, rule) for name, rule in task["output_type"].items()},
            targets,
        )


@dataclass(frozen=True)
class Round:
    """One entry of tasks.json. It has one id, or all those that its task id `column` lists."""

    ids: frozenset[str]
    column: str | None
    tasks: list[ModelTask]
    derived: frozenset[str]  # task ids that follow from the others

    @classmethod
    def of(cls, entry: dict[str, Any], derived: list[str] | None) -> "Round":
        tasks, name = list(map(ModelTask.of, entry["model_tasks"])), str(entry.get("round_id"))
        is_task_id = any(normalise(name) in task.ids for task in tasks)
        column = normalise(name) if entry.get("round_id_from_variable", is_task_id) else None
        listed = [str(x) for task in tasks if column in task.ids for x in task.ids[column].allowed]
        following = frozenset(map(normalise, entry.get("derived_task_ids", derived) or []))
        return cls(frozenset(listed if column else [name]), column, tasks, following)

    @property
    def task_ids(self) -> list[str]:
        return list(dict.fromkeys(name for task in self.tasks for name in task.ids))

    def uses(self, name: str) -> bool:
        return any(task.ids[name].allowed for task in self.tasks if name in task.ids)
