"""The CSV files of an output folder, which people open in spreadsheets."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

# A spreadsheet runs text that starts like a formula, unless an apostrophe stands before it.
# Such text starts with =, @, a tab or a return, or with + or - unless it is a plain number.
FORMULA = r"'*(?:[=@\t\r]|[+-](?![\d.]*$))"


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table so that a spreadsheet shows its text as it is, and runs none of it."""
    frame = frame.copy(deep=False)
    for name, dtype in frame.dtypes.items():
        is_text = dtype.kind not in "iufbM"
        guarded = _guarded(frame[name].unique()) if is_text else {}
        if guarded:
            frame[name] = frame[name].astype(object).replace(guarded)
    frame = frame.rename(columns=_guarded(frame.columns))
    path.parent.mkdir(parents=True, exist_ok=True)
    text = frame.to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 only after a byte order mark. Plain ASCII needs none.
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _guarded(values: Iterable[object]) -> dict[str, str]:
    """Return each text that looks like a formula, and the same behind an apostrophe."""
    return {v: f"'{v}" for v in values if isinstance(v, str) and re.match(FORMULA, v)}


def read_csv(path: Path, *, text: Sequence[str], dates: Sequence[str]) -> pd.DataFrame:
    """Read what `write_csv` wrote. Labels such as `01` and `NA` stay text."""
    types = dict.fromkeys(dates, pa.timestamp("ms")) | dict.fromkeys(text, pa.string())
    table = csv.read_csv(
        path,
        parse_options=csv.ParseOptions(newlines_in_values=True),
        convert_options=csv.ConvertOptions(
            column_types=types, null_values=[""], strings_can_be_null=True
        ),
    )
    frame = table.to_pandas(date_as_object=False)
    for field in table.schema:
        if field.type == pa.null():  # a column without any value
            frame[field.name] = float("nan")
        elif field.type == pa.string():
            texts = table[field.name].unique().drop_null().to_pylist()
            unguarded = {text: text[1:] for text in texts if re.match(f"'{FORMULA}", text)}
            if unguarded:
                frame[field.name] = frame[field.name].replace(unguarded)
    return frame
