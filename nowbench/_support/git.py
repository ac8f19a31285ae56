"""How git is called, for downloads and for a file's history alike."""

import os
import subprocess
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# Inside a git hook these would point git at the user's own repository.
_FOREIGN = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")
# No setting of the user's changes what is listed.
_SETTINGS = ("log.follow=false", "log.showSignature=false", "gc.auto=0", "maintenance.auto=false")

Run = Callable[..., str]  # gives git's output for some arguments, in one repository


def command(
    folder: Path, arguments: Sequence[str], settings: Sequence[str], variables: Mapping[str, str]
) -> tuple[list[str], dict[str, Any]]:
    """Return the words and the keywords for `subprocess`. Git never asks for a password."""
    options = [part for setting in (*_SETTINGS, *settings) for part in ("-c", setting)]
    environment = {name: value for name, value in os.environ.items() if name not in _FOREIGN}
    environment |= {"GIT_TERMINAL_PROMPT": "0", "GIT_LITERAL_PATHSPECS": "1", **variables}
    return ["git", *options, *arguments], {"cwd": folder, "env": environment}


@contextmanager
def contents(
    folder: Path, flags: Sequence[str], settings: Sequence[str], variables: Mapping[str, str]
) -> Iterator[Callable[[str], bytes | None]]:
    """Yield a function that gives the content with an id, or None if git cannot read it."""
    words, keywords = command(folder, [*flags, "cat-file", "--batch"], settings, variables)
    lock = threading.Lock()

    def read(blob: str) -> bytes | None:
        assert cat.stdin and cat.stdout
        with lock:
            cat.stdin.write(f"{blob}\n".encode())
            cat.stdin.flush()
            header = cat.stdout.readline().split()
            content = cat.stdout.read(int(header[2]) + 1) if len(header) == 3 else b""
        return content[:-1] if content and len(content) > int(header[2]) else None

    with subprocess.Popen(words, **keywords, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as cat:
        yield read
