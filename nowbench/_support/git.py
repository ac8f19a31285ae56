"""How git is called, for downloads and for a file's history alike."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

# Inside a git hook these would point git at the user's own repository.
_FOREIGN = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")


def command(
    folder: Path, arguments: Sequence[str], settings: Sequence[str], variables: Mapping[str, str]
) -> tuple[list[str], dict[str, Any]]:
    """The words and the keywords for `subprocess`. Git never asks for a password."""
    options = [part for setting in settings for part in ("-c", setting)]
    environment = {name: value for name, value in os.environ.items() if name not in _FOREIGN}
    environment |= {"GIT_TERMINAL_PROMPT": "0", **variables}
    return ["git", *options, *arguments], {"cwd": folder, "env": environment}
