"""Many files of nowcasts are read once, and again whenever the result could differ."""

import os

import pandas as pd
import pytest

from nowbench import InputError
from nowbench._support.notes import collect
from nowbench.formats.submissions import read_nowcasts, reading
from support.submissions import task, write


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NOWBENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(reading, "FEWEST_FILES_CACHED", 2)
    for model in "ab":
        quantiles = task(model=model, location="01", observed=25)
        sample = quantiles.assign(output_type="sample", output_type_id=[1, 2, 3])
        write(tmp_path / "hub" / f"{model}.csv", quantiles, quantiles[:1], sample)
    return tmp_path / "hub"


@pytest.fixture
def reads(monkeypatch):
    calls, read = [], reading.read_submissions
    monkeypatch.setattr(reading, "read_submissions", lambda *a: calls.append(a) or read(*a))
    return calls


def loaded(folder, **options):
    with collect() as notes:
        nowcasts = read_nowcasts(folder, **options)
    return nowcasts.to_frame(), nowcasts.observed.tolist(), notes


def test_the_second_read_gives_the_same_table_truth_and_notes(folder, reads):
    first, second = loaded(folder), loaded(folder)
    assert len(reads) == 1
    pd.testing.assert_frame_equal(first[0], second[0])
    assert first[1:] == second[1:] and "repeat an earlier row" in str(second[2])


def test_changed_added_and_renamed_files_are_noticed(folder):
    loaded(folder)
    file, before = folder / "a.csv", (folder / "a.csv").stat()
    file.write_text(file.read_text().replace(",30\n", ",31\n"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert loaded(folder)[0]["value"].max() == 31
    write(folder / "x" / "2023-02-13.csv", task(location="01").drop(columns="model_id"))
    assert set(loaded(folder)[0]["model_id"]) == {"a", "b", "x"}
    (folder / "x").rename(folder / "y")
    assert set(loaded(folder)[0]["model_id"]) == {"a", "b", "y"}


def test_a_skipped_file_is_listed_again_and_still_stops_a_strict_read(folder):
    (folder / "c.csv").touch()
    for _ in range(2):
        assert "Skipped a file" in str(loaded(folder, skip_bad_files=True)[2])
    with pytest.raises(InputError, match=r"c\.csv"):
        loaded(folder)


def test_a_damaged_entry_is_read_again(folder, tmp_path):
    first = loaded(folder)
    [entry] = (tmp_path / "cache" / "submissions").iterdir()
    twenty = pd.Series([20.0]).to_numpy().tobytes()
    assert twenty in entry.read_bytes()
    entry.write_bytes(entry.read_bytes().replace(twenty, bytes(8)))
    pd.testing.assert_frame_equal(loaded(folder)[0], first[0])
