"""The command line. Heavy imports wait until a command needs them."""

import errno
import logging
import os
import sys

from nowbench._support.errors import FetchError, InputError


def main() -> None:
    """Exit with 0 for success, 2 for bad input and 1 for anything else."""
    from nowbench.cli.app import app

    logger = logging.getLogger("nowbench")
    logger.addHandler(logging.StreamHandler(sys.stderr))
    logger.setLevel(logging.INFO)
    # This process only does small products, and idle BLAS threads would spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        # Patterns are nowbench's to read. On Windows, Typer would turn one into many arguments.
        app(prog_name="nowbench", windows_expand_args=False)
    except InputError as error:
        _stop(str(error), 2)
    except FetchError as error:
        _stop(str(error), 1)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        _stop(
            f"Cannot write: {os.strerror(error.errno)}. Free some space; the same command resumes.",
            1,
        )
    except SystemExit as stop:
        if stop.code == 130:  # Typer's answer to Ctrl-C
            _stop("Interrupted. Earlier results are untouched, and the same command resumes.", 1)
        raise


def _stop(message: str, code: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(code)
