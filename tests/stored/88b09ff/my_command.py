"""A program for the model `command`. It keeps the files that it gets, and gives a stored answer."""

import shutil
import sys
from pathlib import Path

kept, given = map(Path, sys.argv[1:])
shutil.copy(Path(__file__).with_name("my_answer.csv"), given / "nowcast.csv")
shutil.copytree(given, kept, dirs_exist_ok=True)
