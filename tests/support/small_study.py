"""A small table of reports, users' model files, and the command line, for tests of whole runs."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd

from nowbench import Archive

FIRST = pd.Timestamp("2023-01-01")
TASK = {"start": "2023-02-10", "end": "2023-02-15", "max_horizon": 3}
FLAGS = ["--from", "2023-02-10", "--to", "2023-02-15", "--max-horizon", "3"]
COMMAND = [sys.executable, "-m", "nowbench"]


def reports(days=60, seed=0):
    """Increments of two places. More days only add later versions."""
    cells = np.random.default_rng(seed).poisson([[40, 30, 15, 10, 5], [8, 6, 3, 2, 1]], (400, 2, 5))
    day, place, delay = np.indices(cells.shape).reshape(3, -1)
    table = pd.DataFrame(
        {
            "reference_date": FIRST + pd.to_timedelta(day, "D"),
            "report_date": FIRST + pd.to_timedelta(day + delay, "D"),
            "place": np.array(["north", "south"])[place],
            "count": cells.ravel(),
        }
    )
    return table[day + delay < days].reset_index(drop=True)


class LeakingArchive(Archive):
    """Its vintages pass off the final total as each stratum's population."""

    def as_of(self, date):
        vintage = super().as_of(date)
        vintage.populations[:] = sum(version.count.sum() for version in self.versions)
        return vintage


def write_model(path, body="pass", fields=""):
    """Write the class Mine, which runs `body` and then adds noise to what is known."""
    path.write_text(
        "import os, signal, time\n"
        "from dataclasses import dataclass\n"
        "from pathlib import Path\n"
        "import numpy as np\n"
        "from nowbench import Model, Nowcast\n\n"
        "@dataclass(frozen=True)\n"
        "class Mine(Model):\n"
        f"    {fields}\n"
        "    def nowcast(self, vintage, task, rng):\n"
        "        known = vintage.known(task)\n"
        f"{textwrap.indent(textwrap.dedent(body), ' ' * 8)}\n"
        "        noise = np.sort(rng.exponential(10, (*known.shape, len(task.levels))))\n"
        "        return Nowcast(known[..., None] + noise, mean=known + 10)\n"
    )
    return f"{path}:Mine"


def write_manifest(path, table=None, *, top="", data="", task='target = "4d"'):
    """A data set of one's own: the manifest, and its table beside it."""
    (reports() if table is None else table).to_csv(path.with_suffix(".csv"), index=False)
    path.write_text(
        f'{top}\n[data]\nsource = "{path.stem}.csv"\n{data}\n'
        f"[task]\nfrom = 2023-02-10\nto = 2023-02-15\nmax_horizon = 3\n{task}\n"
    )
    return path


def nowbench_command(*arguments, env=None, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        timeout=600,
        **options,
    )


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def notes(result):
    return "\n".join(note["text"] for note in result.run["notes"])
