"""run.json: what was run, on which data, and what went wrong. Dates stand as ISO text."""

import datetime as dt
import json
import time
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict

from nowbench._support.errors import InputError
from nowbench._support.files import files_in
from nowbench._support.notes import Note

OUTPUT_FORMAT = 1
RECORD, BENCHMARK_RECORD = "run.json", "benchmark.json"
RECORDS = (RECORD, BENCHMARK_RECORD)  # either kind of result takes the place of the other


class DataRecord(TypedDict):
    """`name` is None, and the later keys are absent, where nowcasts brought their own truth."""

    name: str | None
    fingerprint: str | None
    step: int
    stratum_columns: list[str]
    strata: list[list[str]]
    kind: NotRequired[str]
    about: NotRequired[str]
    quantity: NotRequired[str]
    first_version: NotRequired[str]
    last_version: NotRequired[str]
    groups: NotRequired[dict[str, list[list[str]]]]
    labels: NotRequired[list[str]]  # the readable name of each stratum
    populations: NotRequired[list[float | None]]


class TaskRecord(TypedDict):
    window: int
    horizons: list[int]
    levels: list[float]
    target: str
    samples: NotRequired[int]


class ModelRecord(TypedDict):
    id: str
    kind: Literal["model", "ensemble", "submission"]
    label: str
    name: NotRequired[str]
    parameters: NotRequired[dict[str, Any]]
    grid: NotRequired[str | None]
    varied: NotRequired[dict[str, Any]]
    joint: NotRequired[str | None]  # what one of its samples holds together, if it has any


class FitRecord(TypedDict):
    """A fit that failed has an `error`, and one that was skipped a `reason`."""

    model_id: str
    nowcast_date: str
    error: NotRequired[str]
    traceback: NotRequired[str]  # of each model's first failure
    reason: NotRequired[str]


# Written as a call, since `from` is a keyword.
EvaluationRecord = TypedDict(
    "EvaluationRecord",
    {
        "name": str,
        "title": str,
        "target": str,
        "scale": str,
        "log_offsets": dict[str, float],  # by the label in the column `target`, or ''; default 1
        "log_offset": float | None,  # the user's, for all targets
        "basis": str,
        "own_scores": list[str],
        "missing": Literal["pairwise", "shared", "baseline"],
        "min_share": float | None,
        "horizons": list[int] | None,
        "from": str | None,
        "to": str | None,
        "known_by": str | None,
        "models": dict[str, str],
        "baseline": str | None,
        "groups": list[str],
        "levels": list[float],
        "levels_by_target": dict[str, list[float]],
        "leave_out": list[dict[str, list[Any]]],
        "by": list[list[str]],
        "versions": list[str],
        "overlap": int,
        "unlisted": int,
    },
)


def scale_text(evaluation: EvaluationRecord) -> str:
    """It completes 'Scores are ...'."""
    scale, offset = evaluation["scale"], evaluation["log_offset"]
    if scale == "per_100k":
        return "per 100,000 people"
    if offset or scale.endswith(")"):
        return f"on the scale {f'log(x + {offset:g})' if offset else scale}"
    return f"on the {scale.replace('sqrt', 'square root')} scale"


class RunRecord(TypedDict):
    """`warnings` holds the sentences of those `notes` whose kind is `warning`."""

    format_version: int
    name: str
    title: str
    about: str
    packages: dict[str, str]
    data: DataRecord
    task: TaskRecord
    nowcast_dates: list[str]
    seed: int
    baseline: str | None
    models: list[ModelRecord]
    failures: list[FitRecord]
    skipped: list[FitRecord]
    unconverged: list[FitRecord]
    fits_computed: int
    evaluations: list[EvaluationRecord]
    captions: dict[str, str]
    times: dict[str, Any]
    warnings: list[str]
    notes: list[Note]
    files: list[str]


class Stopwatch:
    """The seconds that each part of a run took."""

    def __init__(self) -> None:
        self.started, self.seconds = dt.datetime.now(dt.UTC), dict[str, float]()
        self.resume()

    def resume(self) -> None:
        self._since = time.monotonic()

    def lap(self, part: str) -> None:
        self.seconds[part] = round(time.monotonic() - self._since, 2)
        self.resume()

    def record(self) -> dict[str, Any]:
        return {"started": self.started.isoformat(timespec="seconds"), "seconds": self.seconds}


def write_record(folder: Path, run: Any, notes: list[Note], name: str = RECORD) -> None:
    run["warnings"], run["notes"] = _warnings(notes), notes
    run["files"] = sorted({*files_in(folder), name})
    (folder / name).write_text(json.dumps(run, indent=1, default=str) + "\n", "utf-8")


def read_versioned(folder: Path, name: str, newest: int) -> Any:
    try:
        run = json.loads((folder / name).read_text("utf-8"))
        version = int(run["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"Expected an output folder with a readable {name} at {folder}: {error}"
        ) from None
    if version > newest:
        raise InputError(
            f"{folder} has format version {version}, and this nowbench reads up to {newest}. "
            "Upgrade nowbench."
        )
    return run


def read_record(folder: Path) -> RunRecord:
    if (folder / BENCHMARK_RECORD).exists() and not (folder / RECORD).exists():
        raise InputError(
            f"{folder} holds a benchmark. The output folders of its data sets are in "
            f"{folder / 'datasets'}, and nowbench.BenchmarkResult opens the whole."
        )
    run = read_versioned(folder, RECORD, OUTPUT_FORMAT)
    # Keys are added within a format version, so an older record may lack these.
    run.setdefault("warnings", _warnings(run.get("notes", [])))
    run.setdefault("skipped", [])
    for evaluation in run.get("evaluations", []):
        added: dict[str, Any] = {"log_offsets": {}, "log_offset": None, "unlisted": 0}
        added |= {"basis": "wis", "own_scores": [], "missing": "pairwise", "min_share": None}
        evaluation |= added | evaluation
    return run


def _warnings(notes: list[Note]) -> list[str]:
    return [entry["text"] for entry in notes if entry["kind"] == "warning"]
