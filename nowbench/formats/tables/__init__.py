"""The one place that decodes tables, for data and nowcasts alike."""

from nowbench.formats.options import Decoding
from nowbench.formats.tables.files import read_table
from nowbench.formats.tables.labels import Labels
from nowbench.formats.tables.packed import File
from nowbench.formats.tables.table import NO_DATE, SAMPLE_ROWS, Problem, Table
from nowbench.formats.tables.typed import read_parts

__all__ = [
    "NO_DATE",
    "SAMPLE_ROWS",
    "Decoding",
    "File",
    "Labels",
    "Problem",
    "Table",
    "read_parts",
    "read_table",
]
