import pytest

from support.edits import Desk


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """A user's folder and notebook, with an empty cache."""
    monkeypatch.setenv("NOWBENCH_CACHE", str(tmp_path / "cache"))
    folder = tmp_path / "desk"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    desk = Desk(folder)
    yield desk
    desk.restart()
