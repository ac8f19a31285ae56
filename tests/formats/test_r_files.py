"""Files that R itself has written."""

import datetime as dt
import subprocess

import pytest

import nowbench
from nowbench import InputError
from nowbench.formats.tables import r_files
from support.data_forms import loaded, reports_in

SCRIPT = """
onset <- as.Date("2022-01-01") + c(0, 0, 1, 2)
cases <- data.frame(onset, reported = onset + c(0, 1, 1, 0), place = factor("M\\u00fcnchen"))
saveRDS(cases, "gzip.rds")
saveRDS(cases, "plain.rds", compress = FALSE, version = 2)
saveRDS(cases, "ascii.rds", ascii = TRUE)
save(cases, file = "bzip2.rda", compress = "bzip2")
helper <- function(x) x
save(cases, helper, onset, file = "xz.RData", compress = "xz")
saveRDS(list(about = "a study", data = list(cases = cases)), "nested.rds")
saveRDS(transform(cases, place = iconv(place, "UTF-8", "latin1")), "latin1.rds")
midnight <- function(zone) as.POSIXct(paste(cases$reported, "00:00"), tz = zone)
saveRDS(transform(cases, reported = midnight("Australia/Sydney") + 60 * 1:4), "zoned.rds")
Sys.setenv(TZ = "Europe/Berlin")
saveRDS(transform(cases, reported = midnight("")), "local.rds")
saveRDS(transform(cases, reported = NULL, delay = reported - onset), "difftime.rds")
clock <- function(dates, time, zone) .POSIXct(as.numeric(as.POSIXct(paste(dates, time), tz = zone)))
for (own in list(c("00:00", "Pacific/Auckland"), c("12:00", "UTC"), c("16:00", "Europe/Berlin")))
  saveRDS(transform(cases, reported = clock(reported, own[1], own[2])), basename(own[2]))
saveRDS(transform(cases, entered = clock(reported, "12:00", "UTC")), "unused.rds")
with_places <- function(numbers) { cases$place <- as.character(numbers); cases }
saveRDS(with_places(c(1L, 100000L, NA, 1L)), "whole.rds")
saveRDS(with_places(c(0.1 + 0.2, 100000, NA, 123456)), "fractions.rds")
nested <- cases
nested$symptoms <- list(1, 1:2, "a", NULL)
saveRDS(nested, "lists.rds")

other <- rbind(cases, data.frame(onset = NA, reported = onset[4], place = NA))
save(cases, other, file = "two.rda")
saveRDS(matrix(c(1, 0, 1, 1, 1, NA), 3, dimnames = list(format(unique(onset)), NULL)), "matrix.rds")
save(onset, file = "vector.rda")
saveRDS(structure(list(n = 1:2e8), class = "data.frame"), "huge.rds")
saveRDS(structure(list(n = as.character(1:6e6)), class = "data.frame"), "texts.rds")
"""
SAME = ["gzip.rds", "plain.rds", "ascii.rds", "bzip2.rda", "xz.RData", "nested.rds", "latin1.rds"]
SAME += ["zoned.rds", "local.rds", "difftime.rds", "lists.rds"]
CELLS = [(1, 1), (1, 2), (2, 3), (3, 3)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    (folder / "write.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "write.R"], cwd=folder, check=True)
    return folder


def expected(*stratum):
    return {(stratum, dt.date(2022, 1, a), dt.date(2022, 1, b)): 1 for a, b in CELLS}


@pytest.mark.r
@pytest.mark.parametrize("name", SAME)
def test_a_data_frame_is_read_however_it_was_saved(name, folder):
    archive, said = loaded(folder / name)
    assert reports_in(archive) == expected("München")
    assert ("are not read: symptoms" in said) == (name == "lists.rds")


@pytest.mark.r
def test_a_matrix_is_a_triangle(folder):
    assert reports_in(loaded(folder / "matrix.rds")[0]) == expected()


@pytest.mark.r
def test_one_of_several_objects_is_chosen(folder):
    with pytest.raises(InputError, match=r"got cases, other\. Choose one with --r-object"):
        loaded(folder / "two.rda")
    with pytest.raises(InputError, match="Did you mean 'other'"):
        loaded(folder / "two.rda", r_object="othr")
    assert "1 row (row 5) had no onset" in loaded(folder / "two.rda", r_object="other")[1]


@pytest.mark.r
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("vector.rda", "a data frame or a matrix"),
        ("huge.rds", "too large"),
        ("texts.rds", "too large"),
    ],
)
def test_what_is_no_table_or_too_large_is_refused(name, message, folder):
    with pytest.raises(InputError, match=message):
        loaded(folder / name)


@pytest.mark.r
def test_a_damaged_file_is_named_as_such(folder, tmp_path):
    (tmp_path / "cut.rds").write_bytes((folder / "plain.rds").read_bytes()[:150])
    with pytest.raises(InputError, match="damaged R file"):
        loaded(tmp_path / "cut.rds")


@pytest.mark.r
@pytest.mark.parametrize("zone", ["Pacific/Auckland", "UTC", "Europe/Berlin"])
def test_times_without_a_zone_are_doubted_until_it_is_named(zone, folder):
    path = folder / zone.split("/")[-1]
    (warning,) = nowbench.load(path).warnings
    assert "no time zone for reported" in warning
    assert "--time-zone" in warning
    dataset = nowbench.load(path, time_zone=zone)
    assert (reports_in(dataset.archive), dataset.warnings) == (expected("München"), ())


@pytest.mark.r
def test_midnights_in_europe_and_unused_times_are_not_doubted(folder):
    assert nowbench.load(folder / "local.rds").warnings == ()
    assert (
        nowbench.load(
            folder / "unused.rds", report_date="reported", reference_date="onset"
        ).warnings
        == ()
    )
    with pytest.raises(InputError, match="Did you mean 'Europe/Berlin'"):
        nowbench.load(folder / "local.rds", time_zone="Europe/Berln")


@pytest.mark.r
@pytest.mark.parametrize(
    ("name", "labels"),
    [("whole.rds", {"1", "100000", ""}), ("fractions.rds", {"0.3", "1e+05", "", "123456"})],
)
def test_numbers_turned_into_text_read_as_in_r(name, labels, folder):
    assert {
        label for (label,) in loaded(folder / name, form="line-list", strata="place")[0].strata
    } == labels


@pytest.mark.r
def test_too_many_cells_of_text_are_refused_before_they_are_parsed(folder, monkeypatch):
    monkeypatch.setattr(r_files, "MAX_TEXTS", 3)
    with pytest.raises(InputError, match="at most 3 cells of text"):
        loaded(folder / "plain.rds", form="line-list")
