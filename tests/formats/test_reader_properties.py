"""Random data in every form, and random damage to them. `--hypothesis-profile long` tries more."""

import datetime as dt
import io
import tempfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nowbench
from nowbench import InputError
from nowbench.core.task import Target
from nowbench.core.truth import truth
from support.data_forms import nonzero
from support.data_writers import WRITERS, read_back

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SCALE = settings.default.max_examples

PLACES = ["München", "01", "1", "NA", "a b", "Nord, Ost", "x'y", "東京"]
AGES = ["05-14", "00+", "80+"]
CELLS = [
    *("", " ", "NA", "nan", "inf", "-1", "0", "1.5", "1,5", "1e400", "9" * 30, "<5", "*", "x", '"'),
    *("2022-02-30", "1970-01-01", "2030-01-01", "2021-12-21", "01/02/2022", "2021-W53", "202153"),
    *("2021-03", "2021Q4", "2021", "44561", "2021-12-20T10:00:00+02:00", "TRUE", "\0", "a\nb"),
]
HEADERS = [
    *("", "date", "reference_date", "report_date", "as_of", "delay", "count", "total", "value"),
    *("observed", "n", "id", "year", "week", "epiweek", "month", "target", "location", "d0", "d9"),
    *("0", "12", ">3", "value_2w", "value_>9d", "nowbench_listed", "nowbench_step", "output_type"),
]
OPTIONS = [
    *({"form": form} for form in ("increments", "totals", "line-list", "triangle", "final")),
    *({"step": step} for step in ("day", "week", "month", "year")),
    *({name: True} for name in ("absent_is_zero", "dropped_is_zero", "add_total")),
    *({"strata": "none"}, {"strata": "location"}, {"where": "age_group=05-14"}, {"kind": "rate"}),
    *({"week_end": "saturday"}, {"suppressed": 2}, {"suppressed": "missing"}, {"rolling_sum": 7}),
    *({"impute_reference_dates": True}, {"delay_unit": "month"}, {"publication_lag": 3}),
    *({"skip_version": "2021-12-22"}, {"skip_version": "2021-12-20"}, {"wide_strata": "sex=d*"}),
]


@st.composite
def reports(draw, least=0):
    """As `random_reports` gives them, on any step and with awkward labels."""
    step = draw(st.sampled_from(["D", "7D", "ME", "QE"]))
    rows, delays = draw(st.integers(4, 9)), draw(st.integers(2, 4))
    dates = [stamp.date() for stamp in pd.date_range("2021-12-20", periods=rows, freq=step)]
    labels = st.tuples(st.sampled_from(PLACES), st.sampled_from(AGES))
    random = draw(st.randoms(use_true_random=True))
    return {
        (stratum, dates[row], dates[row + delay]): random.randint(least if delay else 1, 9)
        for stratum in draw(st.lists(labels, min_size=1, max_size=3, unique=True))
        for row in range(rows)
        for delay in range(min(delays, rows - row))
    }


@pytest.mark.slow
@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=SCALE // 6)
@given(data=st.data())
def test_every_form_reads_back_the_same(form, data):
    written = data.draw(reports(least=0 if form == "line list" else -2))
    with tempfile.TemporaryDirectory() as folder:
        source, options = WRITERS[form](written, Path(folder))
        assert read_back(nowbench.load(source, **options).archive) == nonzero(written)


def changed_cells(random, content):
    """A cell, a header, a row or a column of a CSV file is replaced, dropped or doubled."""
    cells = pd.read_csv(io.BytesIO(content), header=None, dtype=str, keep_default_na=False)
    cells = cells.to_numpy().tolist()
    for _ in range(random.randint(1, 4)):
        row, column = (random.randrange(len(own)) for own in (cells, cells[0]))
        match random.choice(["cell", "cell", "cells", "header", "rows", "row", "column"]):
            case "cell":
                cells[row][column] = random.choice(CELLS)
            case "cells":
                cell = random.choice(CELLS)
                for own in cells[max(row, 1) :: random.randint(1, 3)]:
                    own[column] = cell
            case "header":
                cells[0][column] = random.choice(HEADERS)
            case "rows":
                del cells[max(row, 1) : row + random.randint(1, 40)]
            case "row":
                cells.append(list(cells[row]))
            case "column":
                header = random.choice(HEADERS)
                cells = [[*own, own[column] if i else header] for i, own in enumerate(cells)]
    return pd.DataFrame(cells).to_csv(header=False, index=False).encode()


def changed_bytes(random, content):
    start = random.randint(0, len(content))
    end = random.choice([start, start + 1, start + 4, len(content)])
    return content[:start] + random.randbytes(random.randint(0, 4)) + content[end:]


@pytest.mark.slow
@settings(max_examples=SCALE * 10)
@given(written=reports(), random=st.randoms(use_true_random=True))
def test_damaged_data_load_or_are_refused(written, random):
    form = random.choice([form for form in WRITERS if form != "git history"])
    with tempfile.TemporaryDirectory() as folder:
        source, options = WRITERS[form](written, Path(folder))
        path = random.choice(sorted(Path(folder).rglob("*.*")))
        content = path.read_bytes()
        is_text = content.startswith((b"location,", b"age_group,"))
        damage = random.choice([changed_bytes, *[changed_cells] * 4 * is_text, None])
        path.write_bytes(damage(random, content) if damage else content)
        for more in random.sample(OPTIONS, random.randint(0, 3)):
            options = options | more
        with suppress(InputError):
            dataset = nowbench.load(source, **options)
            # What loads is an archive that everything else can work with.
            assert dataset.archive.first_version > dt.date(1899, 1, 1)
            assert "Versions:" in str(nowbench.describe(dataset))
            truth(dataset.archive, Target(delay=1, unit=dataset.archive.step), 1)
