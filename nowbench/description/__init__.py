"""What a data set's reporting looks like: delays, completeness, corrections and gaps."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nowbench.description.measures import Description, measure
from nowbench.loading import load

if TYPE_CHECKING:
    from nowbench.commands import Data


def describe(
    data: "Data", *, out: str | Path | None = None, data_options: Mapping[str, Any] | None = None
) -> Description:
    """Measure how the data were reported. With `out`, also write tables and figures there."""
    description = measure(load(data, **(data_options or {})))
    if out is not None:
        from nowbench.description.files import write

        write(description, Path(out).expanduser())
    return description
