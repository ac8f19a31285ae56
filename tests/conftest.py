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


# The marks of the tests that run only on request. pyproject.toml explains them.
OPT_IN = {"slow", "real_data", "r", "git", "dask", "browser"}
MARKS_OF_FIXTURES = {"real_data": "real_data", "browser": "browser", "cluster": "dask"}
PROGRAMS = {"r": "Rscript", "git": "git"}


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests that are opt-in")


@pytest.hookimpl(tryfirst=True)  # so that -m sees the marks that are added here
def pytest_collection_modifyitems(config, items):
    """Keep only the quick tests, unless --all, -m or the name of a test asks for others."""
    for item in items:
        for fixture in MARKS_OF_FIXTURES.keys() & set(item.fixturenames):
            item.add_marker(MARKS_OF_FIXTURES[fixture])
        if OPT_IN & {mark.name for mark in item.iter_markers()}:
            item.add_marker("opt_in")
    names_a_test = any("::" in argument for argument in config.args)
    if not (config.getoption("all") or config.getoption("markexpr") or names_a_test):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("opt_in")])
        items[:] = [item for item in items if not item.get_closest_marker("opt_in")]


def pytest_runtest_setup(item):
    for mark, program in PROGRAMS.items():
        if item.get_closest_marker(mark) and not shutil.which(program):
            pytest.skip(f"needs {program} on the PATH")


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
    sync_playwright = pytest.importorskip("playwright.sync_api").sync_playwright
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
