"""Options for reading. Each field is also a command-line flag and a key of an experiment file."""

from dataclasses import dataclass, field
from typing import Any, Literal


def _option(help: str, default: Any = None, *, path: bool = False) -> Any:
    return field(default=default, metadata={"help": help, "path": path})


@dataclass(frozen=True)
class Decoding:
    """How the cells of a table are written. What is left at None is detected."""

    encoding: str | None = _option("Text encoding, such as utf-8 or cp1250.")
    separator: str | None = _option("The character between cells, or 'tab'.")
    decimal: Literal["point", "comma"] | None = _option("The decimal mark.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = _option(
        "The order of day, month and year in dates like 03/04/2022."
    )
    sheet: str | None = _option("The sheet of an Excel workbook.")
