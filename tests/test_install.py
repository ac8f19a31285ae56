"""The package as users get it: from a wheel and from a git URL, away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pandas as pd
import pytest

# One worker installs for all.
pytestmark = [pytest.mark.slow, pytest.mark.git, pytest.mark.xdist_group("install")]

ROOT = Path(__file__).parents[1]
PACKAGED = (
    "nowbench",
    "models",
    "scoring",
    "experiments",
    "pyproject.toml",
    "README.md",
    "LICENSE",
)


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    """A new environment's `nowbench`. It borrows the dependencies, so nothing is downloaded."""
    folder = tmp_path_factory.mktemp(request.param)
    source = folder / "source"
    source.mkdir()
    for name in (*PACKAGED, ".gitignore"):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    call(sys.executable, "-m", "venv", "--without-pip", folder / "env")
    python = folder / "env" / "bin" / "python"
    packages = Path(call(python, "-c", "import site; print(site.getsitepackages()[0])").strip())
    borrowed = folder / "borrowed"
    borrowed.mkdir()
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if "nowbench" not in path.name:
            (borrowed / path.name).symlink_to(path)
    (packages / "borrowed.pth").write_text(str(borrowed))

    pip, offline = [python, "-m", "pip"], ["--no-index", "--no-deps", "--no-build-isolation"]
    if request.param == "wheel":
        call(*pip, "wheel", *offline, "--wheel-dir", folder, source)
        (wanted,) = folder.glob("*.whl")
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for arguments in (["init"], ["add", "."], ["commit", "--message", "Add all"]):
            call(*git, *arguments)
        wanted = f"git+{source.as_uri()}"
    call(*pip, "install", *offline, wanted)
    shutil.rmtree(source)
    assert str(packages) in call(python, "-c", "import nowbench_models as m; print(m)", cwd=folder)
    return python.with_name("nowbench")


@pytest.fixture
def users_folder(tmp_path):
    for name in ("models", "scoring", "experiments"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the user has a file of this name')")
    return tmp_path


def test_the_demo_runs_offline_and_says_that_it_is_simulated(installed, users_folder):
    env = os.environ | {"NOWBENCH_DATA": str(users_folder / "none"), "GIT_ALLOW_PROTOCOL": "file"}
    assert "These data are simulated" in call(installed, "run", "demo", cwd=users_folder, env=env)
    assert "These data are simulated" in (users_folder / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("installed", ["wheel"], indirect=True)
def test_the_german_replay_runs(installed, users_folder, real_data):
    models = ["--model", "frozen", "--model", "kit:tail=hub", "--model", "ilm"]
    call(installed, "replay", "german-hub", *models, "--no-report", cwd=users_folder)
    wis = pd.read_csv(users_folder / "out" / "summary.csv", index_col=["group", "model_id"])["wis"]
    assert wis["national", "kit:tail=hub"] == pytest.approx(256.148, rel=1e-4)
