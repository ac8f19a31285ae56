"""Any program as a model: it runs once per vintage, with files in and out."""

import contextlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from nowbench import InputError, Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.command import exchange

SCRIPT_SUFFIXES = (".r", ".py", ".jl", ".sh")
LONGEST_TIMEOUT = 1_000_000
LONGEST_MESSAGE = 2000


@dataclass(frozen=True)
class Command(Model):
    """Run a program once per vintage, with files in and out.

    run: the program and its arguments; the folder of files is added as the last (required)
    timeout: seconds after which the program and its children are stopped (default 600)
    joint: whether one sample holds the "horizons" together, or the "strata" too (default horizons)
    repairs: true adds the file filled.csv, and caps wild values; false leaves even outages in
    """

    run: str = ""
    timeout: float = 600
    joint: Literal["horizons", "strata"] = "horizons"
    repairs: bool | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.timeout <= LONGEST_TIMEOUT:
            raise InputError(
                f"Expected a timeout above 0 and up to {LONGEST_TIMEOUT:,} seconds, "
                f"got {self.timeout}."
            )
        self.files()  # settles both paths here: a worker may have another working directory

    @cached_property
    def _home(self) -> Path:
        return Path.cwd()

    @cached_property
    def _words(self) -> list[str]:
        return _resolved(self.run)

    def files(self) -> list[Path]:
        paths = (self._home / word for word in self._words)
        return [path for path in paths if os.path.isfile(path)]  # noqa: PTH113 (any text is safe)

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        with tempfile.TemporaryDirectory(prefix="nowbench-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            seed = int(rng.integers(2**31 - 1))
            exchange.write_inputs(
                folder, vintage, task, seed=seed, fill_days_off=self.repairs is not False
            )
            if self.repairs:
                exchange.write_filled_triangle(folder, vintage, task)
            status, said = self._execute(folder)
            if status is None:
                raise TimeoutError(f"stopped at the time limit of {self.timeout:g} s{said}")
            if status:
                raise RuntimeError(f"the program ended with status {status}{said}")
            if not (folder / exchange.ANSWER).is_file():
                raise RuntimeError(f"the program wrote no {exchange.ANSWER}{said}")
            answer = exchange.read_answer(folder, ~np.isnan(vintage.known(task)), task)
            return replace(answer, joint=self.joint)

    def _execute(self, folder: Path) -> tuple[int | None, str]:
        """The exit status, None at the time limit, and the end of the standard error."""
        with tempfile.TemporaryFile() as errors:  # a pipe would wait for every child to end
            try:
                process = subprocess.Popen(
                    [*self._words, str(folder)],
                    cwd=self._home,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=errors,
                    start_new_session=True,
                )
            except OSError as error:
                raise InputError(f"Cannot start {self._words[0]}: {error.strerror}.") from None
            try:
                status = process.wait(self.timeout)
            except subprocess.TimeoutExpired:
                status = None
            finally:
                _stop_with_children(process)
            errors.seek(max(errors.seek(0, os.SEEK_END) - LONGEST_MESSAGE, 0))
            said = " ".join(errors.read().decode(errors="replace").split())
        return status, f": {said}" if said else ""


def _resolved(run: str) -> list[str]:
    """The words of `run`, with the program's full path first."""
    lexer = shlex.shlex(run, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""  # keeps C:\paths whole
    try:
        words = list(lexer)
    except ValueError:
        raise InputError(f"Expected a closing quotation mark in run={run}.") from None
    if not words:
        raise InputError("Expected a program to run, as in 'command:run=Rscript model.R'.")
    program = shutil.which(words[0])
    if program is None:
        raise InputError(
            f"Cannot find the program '{words[0]}'. Expected an executable file on the PATH or a "
            "path to one; a script needs its interpreter first, as in 'Rscript model.R'."
        )
    script = words[1] if len(words) > 1 and not words[1].startswith("-") else ""
    if script.lower().endswith(SCRIPT_SUFFIXES) and not Path(script).is_file():
        raise InputError(f"Cannot find the script {Path(script).absolute()}.")
    return [str(Path(program).absolute()), *words[1:]]


def _stop_with_children(process: subprocess.Popen) -> None:
    if sys.platform == "win32":
        if process.poll() is None:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
