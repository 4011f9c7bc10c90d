import datetime
import gzip
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st

from hypnobeat.errors import InputError
from hypnobeat.readers.formats.tables.numerals import parse_numbers
from hypnobeat.readers.formats.tables.reader import read_table

CLEAN = "record,AHI,Site\na,1.5,Zürich\nb,,Cork\nc,12,Łódź\n"
WESTERN = CLEAN.replace("Łódź", "Århus")


def table(tmp_path, content, any_of=("record",)):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, any_of)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        WESTERN.encode("cp1252"),
        CLEAN.encode().replace("ó".encode(), "ó".encode("cp1252")),
        unicodedata.normalize("NFD", CLEAN),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.rstrip(),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("1.5", '"1,5"').replace("Cork", '"Cork"'),
        "sep=:\n" + CLEAN.replace(",", ":"),
        "Sleep study, spring\nRecord,17\n\n" + CLEAN,
        CLEAN.replace("b,", "# checked twice\nb,").replace("record", "# RECORD"),
        "record  AHI  Site\na  1.5  Zürich\nb  NA  Cork\nc  12  Ghent\n",
        "record,AHI,Site,ahi\na,1.5,Zürich,1.5\nb,,Cork,\nc,12,Ghent,12\n",
    ],
)
def test_ways_of_saving_give_the_same_table(tmp_path, content):
    read = table(tmp_path, content)
    assert read.columns["record"] == ["a", "b", "c"]
    assert read.columns["site"][:2] == ["Zürich", "Cork"]
    np.testing.assert_array_equal(read.numbers("ahi"), [1.5, np.nan, 12])


def test_lines_are_counted_through_titles_blanks_and_quoted_line_breaks(tmp_path):
    read = table(tmp_path, 'Title\nrecord,note\n\na,"one,\ntwo"\nb,"say ""x"""\n')
    assert (read.lines, read.columns["note"]) == ([4, 6], ["one,\ntwo", 'say "x"'])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xff\xfe", "empty"),
        ("<!DOCTYPE html><html><body>Sign in</body></html>", "login"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (np.random.default_rng(0).bytes(3000), "binary"),
        (gzip.compress(CLEAN.encode()), "compressed"),
        (b"PK\x03\x04 and no more", "damaged or locked Excel"),
        ("name,ahi\na,1\n", "no column is headed record"),
        ("record,ahi,ahi\na,1,2\n", "two different columns are headed ahi"),
        ("record,ahi\na,1\nb,1,5\n", "line 3 has 3 cells"),
        ("record,ahi,age\na,1,50\nb,1", "line 3 is cut short"),
        ('record,ahi\na,"1\nb,2\n', "quote on line 2 is never closed"),
        ("record,ahi\na,1\nb,high\n", "line 3 has 'high'"),
        ("record,ahi\na,inf\n", "not a finite number"),
        ('record,ahi\na,"1,234"\n', "may be 1.234 or 1234"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        table(tmp_path, content).numbers("ahi")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["0,812", "1,034"], [0.812, 1.034]),
        (["1.034", "1.101"], [1.034, 1.101]),
        (["812.5", "1,034", "1,034.5"], [812.5, 1034, 1034.5]),
        (["812,5", "1.034", "1.034,5"], [812.5, 1034, 1034.5]),
        (["1 034,5", "1'034.5", "−2", "1e3"], [1034.5, 1034.5, -2, 1000]),
    ],
)
def test_other_cells_tell_decimals_from_thousands(cells, expected):
    values, problems = parse_numbers(cells)
    assert (values.tolist(), problems) == (expected, {})


@pytest.mark.parametrize("cell", ["1.034", "1,034"])
def test_a_mark_among_whole_hundreds_is_not_guessed(cell):
    assert parse_numbers(["812", cell], decimal_comma=True)[1] == {1: "may be 1.034 or 1034"}


@given(st.text('ab1.,;"\n\t# ', max_size=60))
def test_any_text_gives_even_columns_or_a_message(tmp_path_factory, body):
    try:
        read = table(tmp_path_factory.getbasetemp(), "record,x\n" + body)
    except InputError:
        return
    assert {len(cells) for cells in read.columns.values()} == {len(read.lines)}


def test_a_workbook_is_told_by_its_content(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet()
    for row in (["Spring"], ["Record", "AHI", "Bed"], [7, 1.234, datetime.time(23, 5)], [], [8.0, None, "22:00"]):
        sheet.append(row)
    sheet.append([9, 2, datetime.timedelta(hours=24, minutes=30)])
    book.save(tmp_path / "table.csv")
    read = read_table(tmp_path / "table.csv", ["record"])
    assert (read.columns["record"], read.columns["bed"]) == (["7", "8", "9"], ["23:05:00", "22:00", "00:30:00"])
    np.testing.assert_array_equal(read.numbers("ahi"), [1.234, np.nan, 2])


def test_files_beyond_the_limit_are_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(251_000_000)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "x")
        archive.infolist()[0].file_size = 251_000_000
    for name in ("large.csv", "large.xlsx"):
        with pytest.raises(InputError, match="limit of 250 MB"):
            read_table(tmp_path / name, ["record"])
