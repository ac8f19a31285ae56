import pytest

import nowbench
from support.small_study import nowbench_command


@pytest.fixture(scope="session")
def paper(real_data, tmp_path_factory):
    """The output of `nowbench run paper`. Its tests share the xdist group "paper", and one run."""
    out = tmp_path_factory.mktemp("paper") / "out"
    done = nowbench_command("run", "paper", "--out", out)
    assert done.returncode == 0, done.stderr
    return nowbench.Result(out)
