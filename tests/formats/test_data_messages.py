"""What reading shows on the screen, and what it only records."""

import logging

import pytest

import nowbench
from nowbench._support.notes import collect, record
from nowbench.formats.data import messages
from support.data_forms import day, saved


def test_a_recorded_note_is_kept_but_not_shown(caplog):
    with caplog.at_level(logging.INFO, "nowbench"), collect() as notes:
        record("One row was left out.", "left out")
    assert notes == [{"kind": "left out", "text": "One row was left out."}]
    assert caplog.messages == []


@pytest.fixture
def versions(tmp_path):
    """Each of the five files has a blank and a code, which give a note and a warning."""
    folder = tmp_path / "versions"
    folder.mkdir()
    for version in range(2, 7):
        rows = [f"{day(0)},5", f"{day(1)},-9999", f"{day(version)},"]
        saved(folder, "date,value", *rows, name=f"{day(version)}.csv")
    return folder


@pytest.mark.parametrize("readings", [1, 2])  # the second comes from the cache
def test_the_screen_gets_one_line_and_each_warning_once(readings, versions, caplog):
    for _ in range(readings):
        caplog.clear()
        with caplog.at_level(logging.INFO, "nowbench"):
            dataset = nowbench.load(versions)
    line, warning = caplog.messages
    assert "a folder of versions" in line
    assert "`describe` lists 4 notes" in line
    assert f"{day(6)}.csv: 1 row (line 3) had -9999" in warning
    assert warning.endswith("Earlier files with this fault: 4.")
    assert "(line 4) had no value" in str(nowbench.describe(dataset))
    with collect() as notes:  # as a run does for run.json
        assert nowbench.load(dataset) is dataset
    assert any("had no value" in entry["text"] for entry in notes)


@pytest.mark.parametrize("is_named", [True, False])
def test_only_a_manifest_of_ones_own_gives_advice(is_named, versions, monkeypatch, caplog):
    task = ["[task]", f"from = {day(4)}", f"to = {day(5)}", "horizons = [0]", 'target = "latest"']
    manifest = saved(versions.parent, "[data]", 'source = "versions"', *task, name="mine.toml")
    monkeypatch.setattr(messages, "manifest_files", lambda: {"mine": manifest} if is_named else {})
    with collect() as notes:
        dataset = nowbench.load(manifest)
    (code,) = (entry for entry in notes if "-9999" in entry["text"])
    assert code["kind"] == ("info" if is_named else "warning")
    assert ("--suppressed" in code["text"]) != is_named
    assert ("-9999" in caplog.text) != is_named
    assert len(dataset.warnings) == (0 if is_named else 1)
