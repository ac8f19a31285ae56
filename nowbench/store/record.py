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
    """The data of a run.

    Where nowcasts brought their own truth, `name` is None and most optional keys are absent.
    """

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
    """What the models were asked for."""

    window: int
    horizons: list[int]
    levels: list[float]
    target: str
    samples: NotRequired[int]


class ModelRecord(TypedDict):
    """One model. A submission has none of the optional keys."""

    id: str
    kind: Literal["model", "ensemble", "submission"]
    label: str
    name: NotRequired[str]
    parameters: NotRequired[dict[str, Any]]
    grid: NotRequired[str | None]
    varied: NotRequired[dict[str, Any]]
    joint: NotRequired[str | None]  # whether one draw covers all horizons, or all strata too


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
        "basis": str,  # the score that ranks the models
        "own_scores": list[str],  # the names of the user's own scores
        "missing": Literal["pairwise", "shared", "baseline"],
        "min_share": float | None,
        "horizons": list[int] | None,
        "from": str | None,
        "to": str | None,
        "known_by": str | None,
        "models": dict[str, str],  # the id that is shown, and that of the nowcasts behind it
        "baseline": str | None,
        "groups": list[str],
        "levels": list[float],
        "levels_by_target": dict[str, list[float]],
        "leave_out": list[dict[str, list[Any]]],
        "by": list[list[str]],
        "versions": list[str],
        "overlap": int,  # the most successive nowcast dates that share a date of the data
        "unlisted": int,  # the tasks that were left out since they called for a forecast
    },
)


def scale_text(evaluation: EvaluationRecord) -> str:
    """Return the words that complete the sentence 'Scores are ...'."""
    scale, offset = evaluation["scale"], evaluation["log_offset"]
    if scale == "per_100k":
        return "per 100,000 people"
    if offset:
        return f"on the scale log(x + {offset:g})"
    if scale.endswith(")"):  # a user's function, such as cube_root(x)
        return f"on the scale {scale}"
    if scale == "sqrt":
        return "on the square root scale"
    return f"on the {scale} scale"


class RunRecord(TypedDict):
    """The whole of run.json. `warnings` repeats the texts of those `notes` that are warnings."""

    format_version: int
    run_id: NotRequired[str]  # random, so that a result notices when another has taken its folder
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
    """The seconds that each part of a run takes. `times` is the entry of that name in a record."""

    def __init__(self) -> None:
        started = dt.datetime.now(dt.UTC).isoformat(timespec="seconds")
        self.times: dict[str, Any] = {"started": started, "seconds": {}}
        self.resume()

    def resume(self) -> None:
        """Start the next part now, so that the time since the last one does not count."""
        self._since = time.monotonic()

    def lap(self, part: str) -> None:
        """End a part, and start the next."""
        self.times["seconds"][part] = round(time.monotonic() - self._since, 2)
        self.resume()


def as_stored(record: Any) -> Any:
    """Return a record as it would be read back: dates become text, and tuples lists."""
    return json.loads(json.dumps(record, default=str))


def bring_up_to_date(folder: Path, run: Any, name: str = RECORD) -> None:
    """Set a record's `warnings` from its notes, and its `files` from the folder."""
    run["warnings"] = _warnings(run["notes"])
    run["files"] = sorted({*files_in(folder), name})


def write_record(folder: Path, run: Any, name: str = RECORD) -> None:
    """Write the record of a folder that is otherwise complete."""
    bring_up_to_date(folder, run, name)
    (folder / name).write_text(json.dumps(run, indent=1, default=str) + "\n", "utf-8")


def read_versioned(folder: Path, name: str, newest: int) -> Any:
    """Return the record of this name, unless its format is newer than version `newest`."""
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
    """Return a folder's run.json."""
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
        defaults: dict[str, Any] = {
            "log_offsets": {},
            "log_offset": None,
            "unlisted": 0,
            "basis": "wis",
            "own_scores": [],
            "missing": "pairwise",
            "min_share": None,
        }
        for key, default in defaults.items():
            evaluation.setdefault(key, default)
    return run


def _warnings(notes: list[Note]) -> list[str]:
    return [entry["text"] for entry in notes if entry["kind"] == "warning"]
