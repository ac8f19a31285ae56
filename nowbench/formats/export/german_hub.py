"""Submission files as the German hub takes them: team-model/date-team-model.csv."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.formats.export.names import refuse_reserved, spreadsheet_labels, unit_name
from nowbench.store.record import RunRecord
from nowbench.store.result import OutputFolder, parts
from nowbench_scoring.table import rows_by

RESERVED = ("forecast_date", "target_end_date", "type", "quantile", "model")


def write(result: OutputFolder, ids: dict[str, str], folder: Path) -> None:
    data = result.run["data"]
    refuse_reserved(data["stratum_columns"], RESERVED)
    nowcasts = result.read("nowcasts", output_type=["quantile", "mean"])
    if nowcasts.empty:
        raise InputError("The format german-hub holds quantiles and means, and here are none.")
    if left := sum(map(len, parts(result, "nowcasts", ["output_type"]))) - len(nowcasts):
        note(f"{left:,} samples and medians are left out: the format has none.", "left out")

    labels = {
        name: _spelled(nowcasts[name], spreadsheet_labels(name, list(nowcasts[name].unique())))
        for name in data["stratum_columns"]
    }
    kind, pathogen = _subject(result.run)
    horizon, unit = nowcasts["horizon"], unit_name(data["step"])
    ahead = _spelled(horizon, {h: f"{h} {unit} ahead" for h in horizon.unique()})
    kinds = labels.pop("target") if "target" in labels else pa.scalar(kind)
    table = pa.table(
        {
            **labels,
            "forecast_date": pa.array(nowcasts["nowcast_date"]).cast(pa.date32()),
            "target_end_date": pa.array(nowcasts["target_date"]).cast(pa.date32()),
            "target": pc.binary_join_element_wise(ahead, kinds, " "),
            "type": pa.array(nowcasts["output_type"]).cast(pa.string()),
            "quantile": pa.array(nowcasts["output_type_id"], from_pandas=True),
            "value": pa.array(nowcasts["value"]),
            "pathogen": labels.get("pathogen", pa.repeat(pathogen, len(nowcasts))),
        }
    )
    for (model_id, date), rows in rows_by(nowcasts, ["model_id", "nowcast_date"]):
        name = ids[model_id]
        (folder / name).mkdir(exist_ok=True)
        pyarrow.csv.write_csv(table.take(rows), folder / name / f"{date:%Y-%m-%d}-{name}.csv")


def _subject(run: RunRecord) -> tuple[str, str]:
    """Return the kind of target and the pathogen, in the hub's words only for the hub's task."""
    data = run["data"]
    task = data["step"], run["task"]["window"], sorted(data["stratum_columns"])
    if task == (1, 7, ["age_group", "location"]):
        note("The export names the target 'inc hosp' and the pathogen 'COVID-19', as the hub does.")
        return "inc hosp", "COVID-19"
    return "inc count", "unspecified"


def _spelled(column: pd.Series, texts: dict) -> pa.Array:
    codes, distinct = pd.factorize(column)
    return pa.array([texts[value] for value in distinct], pa.string()).take(codes)
