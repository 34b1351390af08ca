import io
import itertools
import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from skde.reporting.export import write_csv
from skde.tables import TableError, csv_file, read_table, sources
from skde.tables.formulas import protected, unprotected

CLEAN = "T,Größe,kind\n80,0.5,a\n1200,,b c\n-3,1e-07,none\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
NAMES = ["T", "größe", "kind"]


def read(text, expected=("x", "y")):
    return read_table(io.StringIO(text, newline=""), expected)


def assert_is_clean(table):
    assert len(table) == 3
    assert table["T"].numbers().tolist() == [80, 1200, -3]
    np.testing.assert_array_equal(table["größe"].numbers(), [0.5, math.nan, 1e-7])
    assert table["größe"].gaps().tolist() == [False, True, False]
    assert table["kind"].texts == ["a", "b c", "none"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_usual_encoding_reads_the_same(encoding, newline, tmp_path):
    (tmp_path / "runs.csv").write_text(GERMAN, encoding, newline=newline)
    assert_is_clean(read_table(tmp_path / "runs.csv", NAMES))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("0.5", '"0,5"'),
        CLEAN.replace("1200", '"1,200"').replace("-3", "\u22123"),
        CLEAN.replace(",,", ",#N/A,").replace("T,Größe", " t ,GRÖSSE\u00a0"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", ",\n").replace("kind,", "kind"),
        CLEAN.replace("a\n", "a\n\n,,\n \nT,Größe,kind\n"),
        CLEAN.replace("kind\n", "kind\n[°C],(mm),-\n"),
        "# " + CLEAN.rstrip(),
        '"Runs, of 2024\nT,in °C\n\n' + CLEAN,
        "sep=;\n" + GERMAN.replace("1200", "1.200"),
        "kind;;\n;;\n" + GERMAN.replace("1200", "1 200,00"),
        ',T,note,,Größe,kind\n0,80,"two\nlines",x,0.5,a\n1,1200,,,n/a,b c\n2,-3,,,1D-7,none',
        '#  T  Größe kind\n  80  0.5  a\n1200 NaN "b c"\n -3  1e-7  none \n',
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(text):
    assert_is_clean(read(text, NAMES))


@pytest.mark.parametrize("text", [CLEAN, "Runs, week 3\n" + GERMAN])
def test_the_header_is_found_without_expected_names_too(text):
    assert_is_clean(read(text, ()))
    with pytest.raises(TableError, match=r"no column 'kinds' in the file\. It has: kind, T, Größe"):
        read(text, ["kinds"])["kinds"]


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("x,y\n1.234,1", [1.234]),
        ("x\n1.234", [1.234]),
        ("x\n1,234\n0,5", [1.234, 0.5]),
        ("x;y\n1,234;0,5", [1.234]),
        ("x;y\n1.234;0,5", [1234]),
        ("x\ty\n1,234\t0.5", [1234]),
        ("x;y\n1,234;1\n1,234,567;1", [1234, 1234567]),
        ("x;y\n1,234E+03;1\n1'234;1\n-inf;1", [1234, 1234, -math.inf]),
        ("x;y\n1,5;1\n2.5;1", [1.5, 2.5]),
    ],
)
def test_the_file_settles_its_decimal_mark(text, numbers):
    assert read(text)["x"].numbers().tolist() == numbers


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;y\n7;1\n\n1,234;1", "row 4, column x of the file, 1,234 may mean 1234 or 1.234"),
        ("x;y\n1.234;1", "row 2, column x .* may mean"),
        ('x,y\n"1,234",1', "row 2, column x .* may mean"),
        ('x,layers\n1.234,"64,32"', "row 2, column x .* may mean"),
        ("x;y\n1,5;1\n2.5;1\n1.234;1", "row 4, column x .* may mean"),
        ("x,y\n1,2\n0,5,2", "Row 3, column y .* more cells"),
        ("x,y,note\n1,2,\n0,5,2,", "Row 3, column note .* more cells"),
        ("Title\nx,y\n1,2\n3", "Row 4, column y .* no cell"),
        ('x,y\n1,2\n3,"4\n5,6', "row 3 of the file, a quotation mark"),
        ("x,y\n1_0,2", "row 2, column x of the file, '1_0' is not a number"),
        ("x,y\n5%,2", "without the % sign"),
        ("x;y\n01.02.2024;2", "is not a number"),
        ("run,x\n1,2\nTotal,2", "Row 3 of the file begins with 'Total'"),
        ("x,y,x\n1,2,3", "the column x is there twice"),
        ("\n,,\n", "is empty"),
        ("PK\3\4\0\0x", "save it as CSV"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_place(text, message):
    with pytest.raises(TableError, match=message):
        read(text)["x"].numbers()


def test_letter_case_counts_only_where_it_tells_names_apart():
    table = read("t,T,P,other,other\n1,2,3,4,5", ["t", "T", "p", "P"])
    assert [table[name].numbers()[0] for name in ("t", "T", "P")] == [1, 2, 3]
    assert table.find("p") is None


def test_words_may_be_gaps():
    column = read("x,y\nFailed,1\n2,1\nauto,1")["x"]
    np.testing.assert_array_equal(column.numbers(words=None), [math.nan, 2, math.nan])
    with pytest.raises(TableError, match=r"row 4.*'auto'"):
        column.numbers(words=["failed"])


def test_tables_in_memory_read_like_the_file():
    frame = pd.read_csv(io.StringIO(CLEAN))
    columns = frame.to_dict("list")
    masked = np.ma.masked_invalid(columns["Größe"])
    rows = [{k: v for k, v in row.items() if v == v} for row in frame.to_dict("records")]
    mixed = columns | {"T": [np.int64(80), "1200", Decimal(-3)], "Größe": masked}
    for source in (frame, frame.convert_dtypes().set_index("T"), frame.to_dict(), rows, mixed):
        assert_is_clean(read_table(source))
    assert read_table(frame)["T"].place(2) == "row 2, column T of the DataFrame"
    with pytest.raises(TableError, match="the column b has 1 rows, but a has 2"):
        read_table({"a": [1, 2], "b": [1]})
    with pytest.raises(TypeError, match="measured must be the path of a CSV file"):
        read_table([1, 2], argument="measured")


def test_a_polars_frame_reads_like_the_file():
    assert_is_clean(read_table(pytest.importorskip("polars").read_csv(CLEAN.encode())))


def test_an_export_is_read_back_exactly():
    texts = ["=1+1", "-x", "\tx", " =x", "a;=x", "'=x", "it's", 'a,"b"\r\nc', "." * 200_000]
    values = np.random.default_rng(0).normal(size=len(texts)) * 1e-7
    table = {"id": np.arange(len(texts)), "=v": values, "text": np.array(texts, object)}
    write_csv(table, file := io.StringIO(newline=""))
    found = read(file.getvalue(), table)
    assert (found["=v"].numbers().tolist(), found["text"].texts) == (values.tolist(), texts)
    for text in map("".join, itertools.product("'= ;\nx", repeat=5)):
        assert unprotected(protected(text)) == text


def test_a_table_past_the_limit_is_refused(tmp_path):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(csv_file.MAX_BYTES + 1)
    too_long = {"x": range(sources.MAX_ROWS + 1)}
    for source in (tmp_path / "large.csv", io.StringIO("1\n" * 1_100_000), too_long):
        with pytest.raises(TableError, match="limit"):
            read_table(source)
