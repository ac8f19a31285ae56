"""Runs the tutorial in a fresh notebook kernel. As a script, it renews its output and pictures."""

import base64
import re
import textwrap
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"
WIDTH = 80
NUMBER = re.compile(r"(\d+(?:\.\d+)?)")
# Platforms may round the third decimal of a score differently. All other digits must be equal.
TOLERANCE = 0.0015
CELL = re.compile(
    r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<text>.*?)```|\n!\[[^]]*\]\((?P<picture>.*?)\))?",
    re.DOTALL,
)


def in_a_notebook(cells, folder):
    """The outputs of each cell."""
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in cells])
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": str(folder)}}).execute()
    return [cell.outputs for cell in notebook.cells]


def shown(folder):
    """Each cell of the page, with what its last line gives, by media type."""
    cells = list(CELL.finditer(PAGE.read_text("utf-8")))
    outputs = in_a_notebook([cell["code"] for cell in cells], folder)
    results = [next((each.data for each in own if "data" in each), {}) for own in outputs]
    return list(zip(cells, results, strict=True))


def agrees(printed, documented):
    """Return whether two outputs have the same words and numbers, however their lines break."""
    ours = NUMBER.split(" ".join(printed.split()))
    theirs = NUMBER.split(" ".join(documented.split()))
    if ours[::2] != theirs[::2]:
        return False
    expected = [float(number) for number in theirs[1::2]]
    return [float(number) for number in ours[1::2]] == pytest.approx(expected, abs=TOLERANCE)


def wrapped(line):
    """Return a long sentence in several lines, and a table's row as it is."""
    is_row = "  " in line
    return line.rstrip() if is_row else textwrap.fill(line, WIDTH)


if __name__ == "__main__":
    page = PAGE.read_text("utf-8")
    for cell, result in reversed(shown(PAGE.parent)):
        if cell["picture"]:
            (PAGE.parent / cell["picture"]).write_bytes(base64.b64decode(result["image/png"]))
        elif cell["text"] is not None:
            lines = result["text/plain"].splitlines()
            text = "".join(f"{wrapped(line)}\n" for line in lines)
            page = page[: cell.start("text")] + text + page[cell.end("text") :]
    PAGE.write_text(page, "utf-8")
