import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Test processes share the cores. Their idle BLAS threads would make small fits ten times slower.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "long", settings.get_profile("quick"), max_examples=400, derandomize=False
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests never read or write the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NOWBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data, one subfolder per public repository."""
    if not os.environ.get("NOWBENCH_DATA"):
        pytest.skip("needs real data: set NOWBENCH_DATA (see CONTRIBUTING.md)")
    return Path(os.environ["NOWBENCH_DATA"])


@pytest.fixture(scope="session")
def reference_data(real_data):
    """The same folder, if it also has the files that `nowbench fetch` does not get."""
    if not (real_data / "samples").is_dir():
        pytest.skip("needs the maintainers' reference data (see CONTRIBUTING.md)")
    return real_data


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="session")
def german(real_data):
    """The data set german-hub."""
    from nowbench import load

    return load("german-hub")


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of a test's name. Packed ones hold the time of packing, and pytest-xdist
    refuses to run when its workers disagree on a name."""
    return argname if isinstance(val, bytes) else None


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("NOWBENCH_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("NOWBENCH_NO_SKIPS is set, and a test skipped.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
