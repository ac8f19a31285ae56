"""A hubverse hub's folders, and what its configuration says that its files mean."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nowbench._support.errors import InputError, Place
from nowbench._support.names import normalise
from nowbench.formats.submissions.hub_config import ABSENT, ModelTask, Round
from nowbench.formats.tables import Labels, Table
from nowbench_scoring.table import OUTPUT_TYPES, distinct_rows

NOWCAST_DATES = ("nowcast_date", "forecast_date", "origin_date", "report_date")
TARGET_DATES = ("target_date", "target_end_date", "date")


@dataclass(frozen=True)
class Hub:
    root: Path

    @classmethod
    def at(cls, folder: Path) -> "Hub | None":
        marks = (folder / "hub-config" / "tasks.json", folder / "model-output")
        return cls(folder) if any(mark.exists() for mark in marks) else None

    @classmethod
    def around(cls, folder: Path) -> "Hub | None":
        """Return the hub whose model output is or holds this folder."""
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
    def rounds(self) -> list[Round]:
        config = self._config("tasks.json")
        try:
            return [Round.of(r, config.get("derived_task_ids")) for r in config.get("rounds", [])]
        except (KeyError, TypeError, AttributeError):
            raise InputError.at(
                self.root / "hub-config" / "tasks.json",
                "expected rounds with model_tasks that "
                "have task_ids and output_type, as in the hubverse's schema.",
            ) from None

    @cached_property
    def tasks(self) -> list[ModelTask]:
        return [task for round_ in self.rounds for task in round_.tasks]

    def round_of(self, round_id: str) -> Round | None:
        return next((round_ for round_ in self.rounds if round_id in round_.ids), None)

    @cached_property
    def date_columns(self) -> tuple[str | None, str | None]:
        """The hub's names for the nowcast date and the target date, as far as it states them."""
        dated = {name for task in self.tasks for name, own in task.ids.items() if own.are_dates}
        target = normalise(str(self._config("target-data.json").get("date_col") or "")) or None
        rounds = {round_.column for round_ in self.rounds} & dated
        nowcast = rounds.pop() if len(rounds) == 1 else None
        others = dated - {nowcast, *NOWCAST_DATES, "reference_date"}
        return nowcast, target or (others.pop() if len(others) == 1 else None)

    def with_usual_names(self, table: Table, *, is_truth: bool = False) -> Table:
        """Return the table with a column `target` and the usual names of dates."""
        nowcast, target = self.date_columns
        if nowcast == target:  # the round is named after the date that its horizons count from
            nowcast, target = (None, target) if is_truth else (nowcast, None)
        names = {}
        if nowcast and nowcast not in (*NOWCAST_DATES, "reference_date"):
            names[nowcast] = "nowcast_date"
        if target and target not in TARGET_DATES:
            names[target] = "target_date"
        keys = self._target_keys
        if len(keys) == 1:
            names[keys[0]] = "target"
        elif keys and set(keys) <= set(table.columns):
            parts = [table.text(name) for name in keys]
            codes, first = distinct_rows([part.codes for part in parts])
            labels = [" ".join(p.values[p.codes[row]] or ABSENT for p in parts) for row in first]
            table = table.with_text("target", Labels(codes, labels))
        names = {old: new for old, new in names.items() if old in table and new not in table}
        return table.rename(names) if names else table

    def steps(self, table: Table) -> np.ndarray:
        """Return the days in one step of each row's horizon; 0 if the hub does not say."""
        stated = [(self._name(keys), step) for task in self.tasks for keys, step in task.targets]
        units = {step for _, step in stated if step}
        if len(units) < 2 or "target" not in table:
            return np.full(len(table), units.pop() if len(units) == 1 else 0)
        codes, labels = table.text("target")
        return np.array([dict(stated).get(label, 0) for label in labels])[codes]

    def bounds(self, target: str | None) -> tuple[float, float]:
        """Return the lowest and the highest value that any nowcast of this target may have."""
        own = [t for t in self.tasks if any(self._name(keys) == target for keys, _ in t.targets)]
        outputs = (item for task in own or self.tasks for item in task.outputs.items())
        spans = [output.bounds for name, output in outputs if name in OUTPUT_TYPES]
        lows, highs = zip(*(spans or [(-np.inf, np.inf)]), strict=True)
        return min(lows), max(highs)

    @cached_property
    def _target_keys(self) -> list[str]:
        names = (name for task in self.tasks for keys, _ in task.targets for name in keys)
        return list(dict.fromkeys(names))

    def _name(self, keys: dict[str, str]) -> str:
        return " ".join(keys.get(name, ABSENT) for name in self._target_keys)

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
