"""Every command in the guides runs, in order, in an empty folder."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
GUIDES = {page.stem: page.read_text("utf-8") for page in sorted(ROOT.glob("docs/guides/*.md"))}
# A block that follows a line ending in `name`: is a file of that name.
BLOCK = re.compile(r"(?:`([^`\n]+)`:\n+)?^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, text in GUIDES.items() if "```sh" in text])
def test_the_commands_of_a_guide_run(name, tmp_path, request):
    guide = GUIDES[name]
    if "nowbench benchmark" in guide:
        request.getfixturevalue("real_data")
    if "Rscript" in guide and not shutil.which("Rscript"):
        pytest.skip("needs Rscript")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = ""
    for file, language, text in BLOCK.findall(guide):
        if language == "sh":
            done = subprocess.run(
                ["bash", "-e", "-c", text], cwd=tmp_path, env=env, capture_output=True, text=True
            )
            assert done.returncode == 0, f"{text}\n{done.stderr}"
            printed += done.stdout
        elif file:
            (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / file).write_text(text, "utf-8")
    assert "WIS" in printed
