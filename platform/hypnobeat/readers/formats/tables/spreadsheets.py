"""Excel workbooks, recognised by their content, as rows of text."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from hypnobeat.errors import InputError, describe
from hypnobeat.readers.formats.tables.text import LARGEST_TEXT_MB

# A table is held as text, at about 70 bytes a cell. 31 days have under 4 million beats.
MAX_ROWS, MAX_CELLS = 6_000_000, 25_000_000

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_XLSX, _XLS))


def read_sheets(path: Path, data: bytes) -> list[list[list[str]]]:
    """The rows of each sheet. Times are written as `HH:MM:SS`, after their date if they have one."""
    sheets = []
    cells = 0
    try:
        # openpyxl warns of every style and extension that it does not keep.
        with warnings.catch_warnings(action="ignore"):
            for sheet in _xlsx_sheets(path, data) if data.startswith(_XLSX) else _xls_sheets(data):
                rows = []
                for row in sheet:
                    rows.append([_as_text(value) for value in row])
                    # A short row counts as ten cells, so that the limit also bounds the number of rows.
                    cells += max(10, len(rows[-1]))
                    check_cells(path, cells)
                sheets.append(rows)
    except InputError:
        raise
    except Exception as error:
        cause = f"it is an archive, or a damaged or locked Excel workbook ({describe(error)[:200]})"
        raise InputError(path, cause, "Unpack it, or save it as CSV") from None
    return sheets


def check_rows(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        cause = f"the table has {rows:,} rows, over the limit of {MAX_ROWS:,}"
        raise InputError(path, cause, "If it is an ECG, name it <record>.ecg.csv. Otherwise split it")


def check_cells(path: Path, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(path, f"the table is over the limit of {MAX_CELLS:,} cells", "Keep only the columns needed")


def _xlsx_sheets(path: Path, data: bytes) -> Iterator[Iterable[Iterable[object]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_TEXT_MB * 1e6:
            raise InputError(path, f"it unpacks to over the limit of {LARGEST_TEXT_MB} MB", "Save the table as CSV")
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        # Some programs state a sheet's size wrongly.
        sheet.reset_dimensions()
        yield sheet.iter_rows(values_only=True)


def _xls_sheets(data: bytes) -> Iterator[Iterable[Iterable[object]]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield (map(value, row) for row in sheet.get_rows())


def _as_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        value = (datetime.datetime.min + value % datetime.timedelta(days=1)).time()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)
