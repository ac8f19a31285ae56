"""Runs the tutorial in a fresh notebook kernel. As a script, it renews its output and pictures."""

import base64
import re
import textwrap
from pathlib import Path

import nbclient
import nbformat

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"
WIDTH = 80
CELL = re.compile(
    r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<text>.*?)```|\n!\[[^]]*\]\((?P<picture>.*?)\))?",
    re.DOTALL,
)


def in_a_notebook(cells, folder):
    """The outputs of each cell."""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in cells])
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": str(folder)}}).execute()
    return [cell.outputs for cell in notebook.cells]


def shown(folder):
    """Each cell of the page, with what its last line gives, by media type."""
    cells = list(CELL.finditer(PAGE.read_text("utf-8")))
    outputs = in_a_notebook([cell["code"] for cell in cells], folder)
    results = [next((each.data for each in own if "data" in each), {}) for own in outputs]
    return list(zip(cells, results, strict=True))


if __name__ == "__main__":
    page = PAGE.read_text("utf-8")
    for cell, result in reversed(shown(PAGE.parent)):
        if cell["picture"]:
            (PAGE.parent / cell["picture"]).write_bytes(base64.b64decode(result["image/png"]))
        elif cell["text"] is not None:
            lines = result["text/plain"].splitlines()
            text = "".join(f"{textwrap.fill(line, WIDTH)}\n" for line in lines)
            page = page[: cell.start("text")] + text + page[cell.end("text") :]
    PAGE.write_text(page, "utf-8")
