"""Tables as people, Windows and spreadsheets save them."""

import datetime as dt
import gzip
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nowbench import InputError
from nowbench.core.step import from_days
from nowbench.formats.tables import Decoding, delimited, read_table
from support.data_forms import increments, line_list, loaded, random_reports, saved, wide_triangle

CLEAN = "place,reference_date,count\nKöln Süd,2021-12-31,1234.5\n01,2022-01-02,-2\n"
GERMAN = "Place;Reference Date;Count\r\nKöln Süd;31.12.2021;1.234,5\r\n01;02.01.2022;-2\r\n"
CONTENT = (["Köln Süd", "01"], ["2021-12-31", "2022-01-02"], [1234.5, -2])
SAVED = {
    "clean": CLEAN.encode(),
    "German Excel": GERMAN.encode("cp1252"),
    "German Excel in UTF-8": GERMAN.encode("utf-8-sig"),
    "Excel's Unicode text": GERMAN.replace(";", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(GERMAN.encode("cp1252")),
    "gzip in two members": gzip.compress(CLEAN[:40].encode()) + gzip.compress(CLEAN[40:].encode()),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "no last line end": CLEAN.strip().encode(),
    "accents apart": unicodedata.normalize("NFD", CLEAN).encode(),
    "no-break space": CLEAN.replace(" ", "\u00a0").encode(),
    "title rows": f"Export, 3 Jan 2022\n\n{CLEAN}".encode(),
    "title with separators": f"Fälle;;\r\nStand:;03.01.2022;\r\n;;\r\n{GERMAN};;\r\n".encode(),
    "sep line": f"sep=;\n{GERMAN}".encode(),
    "blank rows": CLEAN.replace("\n", "\n  \n").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "trailing separators": CLEAN.replace("\n", ",\n").encode(),
    "R's row names": '"","place","reference.date","count"\n"1","Köln Süd",2021-12-31,1.2345e3\n'
    '"2","01",2022-01-02,-2\n'.encode(),
    "protected zero": GERMAN.replace("\n01", '\n="01"').encode(),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"').encode(),
    "typographic signs": GERMAN.replace("1.234", "1\u202f234").replace("-2", "\u22122").encode(),
}


def content(table):
    codes, labels = table.text("place")
    dates = from_days(table.dates("reference_date")).astype(str).tolist()
    return [labels[code] for code in codes], dates, table.numbers("count").tolist()


def table_of(tmp_path, data, **decoding):
    (tmp_path / "t.csv").write_bytes(data)
    return read_table(tmp_path / "t.csv", Decoding(**decoding))


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_same_table(way, tmp_path):
    table = table_of(tmp_path, SAVED[way])
    assert table.columns == ["place", "reference_date", "count"]
    assert content(table) == CONTENT


@pytest.mark.parametrize(
    "data",
    [
        b'"date","members"\n"2022-01-01","a;b;c"\n"2022-01-02","a;b;c"\n',
        b"date,members\n2022-01-01,a;b;c\n2022-01-02,a;b;c\n",
        b"date;members\nMo, 03.01.2022;a,b\nDi, 04.01.2022;a,b\n",
        b",date,members\na,2022-01-01,1\nb,NA,NA\n",
    ],
)
def test_a_row_of_text_is_not_taken_for_the_header(data, tmp_path):
    table = table_of(tmp_path, data)
    assert (table.columns[-2:], len(table)) == (["date", "members"], 2)


def test_what_was_detected_is_said(tmp_path):
    (tmp_path / "t.csv").write_bytes(GERMAN.replace("Count", "Wert").encode("cp1252"))
    assert (
        "encoding cp1252; separated by semicolons; decimal commas" in loaded(tmp_path / "t.csv")[1]
    )


@pytest.mark.parametrize(
    "spelling",
    [
        *("2022-01-31", "2022/1/31", "20220131", "31.01.2022", "31.1.22", "31/01/2022"),
        *("1/31/22", "31 Jan 2022", "31JAN2022", "January 31, 2022", "31. Januar 2022", "44592"),
        *("Mo, 31.01.2022", "2022-01-31T23:30:00-05:00", "31.01.2022 00:00", "2022-W05-1"),
        "1/31/2022 11:30 PM",
    ],
)
def test_spellings_of_a_date(spelling, tmp_path):
    table = table_of(tmp_path, f"date;n\n{spelling};1\n".encode())
    assert from_days(table.dates("date")).tolist() == [dt.date(2022, 1, 31)]


def test_the_order_of_day_and_month_is_never_guessed(tmp_path):
    data = b"a,b\n03/04/2022,05/04/2022\n"
    with pytest.raises(InputError, match=r"line 2: got '03/04/2022'.*--date-order dmy or"):
        table_of(tmp_path, data).dates("a")
    for table, expected in [
        (table_of(tmp_path, data, date_order="mdy"), "2022-03-04"),
        (table_of(tmp_path, data + b"13/04/2022,05/04/2022\n"), "2022-04-03"),
        (table_of(tmp_path, data + b"03/04/2022,05/14/2022\n"), "2022-03-04"),
    ]:
        assert str(from_days(table.dates("a"))[0]) == expected
    with pytest.raises(InputError, match="line 4: expected a date in the order dmy"):
        table_of(tmp_path, b"a,b\n13/04/2022,1\n14/04/2022,1\n04/15/2022,1\n").dates("a")


def test_a_thousands_mark_is_never_guessed(tmp_path):
    data = b"a;b\n1.234;7\n"
    with pytest.raises(InputError, match=r"line 2: got '1.234'.*--decimal point or"):
        table_of(tmp_path, data).numbers("a")
    assert table_of(tmp_path, data, decimal="comma").numbers("a")[0] == 1234
    assert table_of(tmp_path, data, decimal="point").numbers("a")[0] == 1.234
    assert table_of(tmp_path, data + b"2;0,5\n").numbers("a")[0] == 1234
    assert table_of(tmp_path, data.replace(b";", b",")).numbers("a")[0] == 1.234


@pytest.mark.parametrize("separator", [b",", b";"])
def test_thousands_beside_decimal_points(separator, tmp_path):
    data = b"level value\n0.025 987\n0.5 8.480\n".replace(b" ", separator)
    with pytest.raises(InputError, match=r"line 3: got '8\.480'"):
        table_of(tmp_path, data).numbers("value")
    assert table_of(tmp_path, data, decimal="point").numbers("value")[1] == 8.48
    assert table_of(tmp_path, data.replace(b"987", b"9.870")).numbers("value")[1] == 8.48


def test_numbers_and_text_in_a_workbook(tmp_path):
    path = workbook(tmp_path, data=[["Title"], [], ["real", "text"], [1.234, "1.234"]])
    assert read_table(path).numbers("real")[0] == 1.234
    german = read_table(path, Decoding(decimal="comma"))
    assert (german.numbers("real")[0], german.numbers("text")[0]) == (1.234, 1234)
    with pytest.raises(InputError, match=r"row 2: got '1.234'"):
        read_table(workbook(tmp_path, data=[["n", "text"], [7, "1.234"]])).numbers("text")


def test_sheets_of_a_workbook(tmp_path):
    rows = [["a", "b"], [1, 2]]
    assert len(read_table(workbook(tmp_path, notes=[["Read me"]], data=rows))) == 1
    path = workbook(tmp_path, one=rows, two=[*rows, [3, 4]])
    with pytest.raises(InputError, match=r"got one, two\. Choose one with --sheet"):
        read_table(path)
    assert len(read_table(path, Decoding(sheet="two"))) == 2


@pytest.mark.parametrize(
    ("label", "encoding"), [("Köln", "cp850"), ("Wrocław", "cp1250"), ("Москва", "cp1251")]
)
def test_other_code_pages_must_be_named(label, encoding, tmp_path):
    data = f"place,n\nx,1\n{label} ä,1\n".encode(encoding, "ignore")
    with pytest.raises(InputError, match=r"line 3: .*--encoding"):
        table_of(tmp_path, data)
    assert table_of(tmp_path, data, encoding=encoding).text("place").values[1].startswith(label)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "line 1: expected a header and rows, got an empty file"),
        (b"date,count\n", "line 2: expected rows below the header"),
        (b"date,count\n\n2022-01-01,1\n2022-01-0", "line 4: expected 2 cells"),
        (b"date,count\n2022-01-01,1\n2022-01-02,1\n2022-01-03,1,5\n", "line 4: .* needs quotes"),
        (b'date,count\n2022-01-01,1\n2022-01-02,"1', "line 3: expected a closing quote"),
        (b"date,count,Count\n2022-01-01,1,2\n", "got 'count' 2 times"),
        (b"date,count\n2022-01-01,<5\n", "line 2: expected a number .* got '<5'"),
        (b"date,count\n2022-01-01,inf\n", "line 2: expected a number"),
        (b"date,count\n2022-02-30,1\n", "line 2: expected a date"),
        (b'date,count,x\n2022-01-01,1,"a\nb"\nSumme,1,\n', "line 4: expected a date"),
        ("date,count\nö,1\n".encode() + b"\xf6,1\n", "line 3: expected text all in UTF-8"),
        (b"date,count\n2022-01-01,1\0\n", "line 2: expected text, got binary data"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or truncated gzip"),
        (b"PAR1 and no more", "damaged or truncated Parquet"),
        (b"PK\x03\x04 and no more", "expected an .xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted Excel"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
    ],
)
def test_faults_are_named_with_their_line(data, message, tmp_path):
    with pytest.raises(InputError, match=message):
        table = table_of(tmp_path, data)
        table.dates("date"), table.numbers("count")


def test_all_bad_cells_can_be_listed(tmp_path):
    problems = []
    values = read_table(saved(tmp_path, "a,b", "x,1", "2,1", "x,1", "y,1")).numbers(
        "a", problems=problems
    )
    np.testing.assert_array_equal(values, [np.nan, 2, np.nan, np.nan])
    assert [problem.rows.tolist() for problem in problems] == [[0, 2], [3]]


def test_columns_of_a_frame():
    late = pd.to_datetime(["2021-12-31 23:30", "2022-01-02 00:30"])
    frame = pd.DataFrame({"place": pd.Categorical(CONTENT[0], ["unused", *CONTENT[0]])})
    frame["count"] = pd.array([1234.5, -2], "Float32")
    for dates in (late, late.tz_localize("America/New_York"), late.to_period("D"), late.date):
        assert content(read_table(frame.assign(reference_date=dates))) == CONTENT
    assert content(read_table(frame.set_index(late.rename("reference_date")))) == CONTENT
    assert read_table(pd.DataFrame({"a": [1, "01", None, 1.5], "b": 1})).text("a").values == [
        *("1", "01", "", "1.5")
    ]


def test_age_groups_from_pandas_cut():
    frame = pd.DataFrame({"age": pd.cut([3, 10, 99], [0, 4, 14]), "n": 1})
    assert read_table(frame).text("age").values == ["(0, 4]", "(4, 14]", ""]


def test_columns_that_hold_no_cells(tmp_path):
    for column in ([[1], [2]], [b"\xff", b"a"]):
        pq.write_table(pa.table({"a": column}), tmp_path / "t.parquet")
        with pytest.raises(InputError, match="expected text, numbers or dates in a"):
            read_table(tmp_path / "t.parquet")
    with pytest.raises(InputError, match="got list"):
        read_table([1, 2])


def test_a_file_of_many_blocks_reads_like_a_small_one(tmp_path, monkeypatch):
    frame = line_list(random_reports(rows=30))
    frame["notified"] = [f"{d} 12:{i % 60:02}:{i % 59:02}" for i, d in enumerate(frame["notified"])]
    frame.assign(case_id=[f"c{i}" for i in frame.index]).to_csv(tmp_path / "t.csv", index=False)
    small, _ = loaded(tmp_path / "t.csv")
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 2**13)
    pd.testing.assert_frame_equal(loaded(tmp_path / "t.csv")[0].to_frame(), small.to_frame())
    assert small.to_frame()["count"].sum() == len(frame)


@pytest.mark.slow
@pytest.mark.parametrize("form", [increments, line_list, wide_triangle])
def test_damage_never_gives_a_traceback(form, tmp_path):
    clean = form(random_reports(rows=4, most=3)).to_csv(index=False).encode()
    pieces = [b"", b",", b";", b'"', b"\n", b"\r", b"-", b".", b"9", b"e9", b" ", b"\xff", b"NA"]
    rng, refused = np.random.default_rng(0), 0
    for _ in range(150):
        data = bytearray(clean)
        for at in rng.integers(len(clean), size=rng.integers(1, 3)):
            data[at : at + rng.choice([0, 1, 10, 500])] = pieces[rng.integers(len(pieces))]
        (tmp_path / "t.csv").write_bytes(data)
        try:
            loaded(tmp_path / "t.csv")
        except InputError as error:
            assert "t.csv" in str(error)
            refused += 1
    assert 30 < refused < 150
