"""The filled cells of a workbook's first sheet, with the values that were stored for its formulas."""

import contextlib
import datetime
import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from hadvi.dsl.readers.archives import open_archive
from hadvi.dsl.readers.file import DataFile

MAX_XML_BYTES = 100_000_000  # some two million cells, which openpyxl reads in about half a minute
_MAX_ROWS = 1 << 20  # those of a sheet
_MAX_CELLS = 50_000_000  # with the gaps, which cost no bytes in the file but are each visited
_MAX_RATIO, _SMALL = 100, 10_000_000  # real sheets shrink about tenfold, and a small one does no harm
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_STALE = re.compile(rb'fullCalcOnLoad="(1|true)"')


@dataclass(frozen=True)
class Other:
    """A cell that is filled, but not with a number."""

    text: str
    cause: str
    remedy: str


Sheet = dict[int, dict[int, float | Other]]  # by row and then by column, both from 1 and in order

UNCOMPUTED = Other(
    "=A1", "the formula has no stored value", "open the workbook in a spreadsheet program, recalculate it and save it"
)


def read_sheet(file: DataFile) -> Sheet:
    with file.parsing("is a damaged workbook"):
        with open_archive(file) as archive:
            has_formulas, is_stale = _inspect(file, archive)
        sheet, blanks = Sheet(), set[tuple[int, int]]()
        for cell in _cells(file, stored=True):
            if (value := _value(cell)) is not None:
                sheet.setdefault(cell.row, {})[cell.column] = value
            elif cell.data_type == "str":  # a formula that gave ""
                blanks.add((cell.row, cell.column))
        if not has_formulas:
            return sheet
        formulas = {(cell.row, cell.column) for cell in _cells(file, stored=False) if cell.data_type == "f"} - blanks
    stored = {(row, column): sheet.get(row, {}).get(column) for row, column in formulas}
    # XlsxWriter stores 0 for every formula, and asks whoever opens the file to compute them.
    are_stand_ins = is_stale and not any(stored.values())
    for (row, column), value in stored.items():
        if value is None or are_stand_ins:
            sheet.setdefault(row, {})[column] = UNCOMPUTED
    return {row: dict(sorted(sheet[row].items())) for row in sorted(sheet)}


def _inspect(file: DataFile, archive: zipfile.ZipFile) -> tuple[bool, bool]:
    """Whether it has formulas, and whether it asks for them to be computed. Refuses XML that would explode."""
    if "xl/workbook.bin" in archive.namelist() or "[Content_Types].xml" not in archive.namelist():
        raise file.error("is a zip archive, but not an .xlsx workbook", "save it as .xlsx; name NumPy's archive .npz")
    size = sum(member.file_size for member in archive.infolist())
    file.require_bytes(size, min(MAX_XML_BYTES, max(_SMALL, _MAX_RATIO * file.size)))
    has_formulas = is_stale = False
    for member in archive.infolist():
        with archive.open(member) as stream:
            text = stream.read(member.file_size).replace(b"\0", b"")  # XML may be in UTF-16
        if b"<!ENTITY" in text and not member.filename.startswith("xl/media/"):
            raise ValueError("its XML declares entities, as no spreadsheet program does")
        has_formulas = has_formulas or (b"sheetData" in text and bool(_FORMULA.search(text)))
        is_stale = is_stale or bool(_STALE.search(text))
    return has_formulas, is_stale


def _cells(file: DataFile, stored: bool) -> Iterator[Any]:
    """openpyxl gives either the stored values or the formulas."""
    import openpyxl
    from openpyxl.cell.read_only import EMPTY_CELL

    book = openpyxl.load_workbook(file.stream, read_only=True, data_only=stored, keep_links=False)
    with contextlib.closing(book):
        sheet = next((sheet for sheet in book.worksheets if sheet.sheet_state == "visible"), None)
        if sheet is None:
            raise ValueError("it has no visible sheet")
        sheet.reset_dimensions()  # some programs state them wrongly
        visited = 0
        for count, cells in enumerate(sheet.iter_rows(), 1):
            visited += len(cells)
            if count > _MAX_ROWS or visited > _MAX_CELLS:
                raise file.error("is too large: its cells lie far apart", "copy the table to a new workbook")
            yield from (cell for cell in cells if cell is not EMPTY_CELL)


def _value(cell: Any) -> float | Other | None:
    value = cell.value
    if type(value) in (int, float) and math.isfinite(value):
        return float(value)
    if value is None or not (text := " ".join(str(value).split())):
        return None
    if cell.data_type == "e":
        return Other(text, f"it holds the error {text}", "mend its formula, or write a number")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Other(text, f"it holds a date or a time, {text}", "if a number is meant, format the cell as a number")
    if isinstance(value, bool):
        return Other(text, f"it holds {text.upper()}, not a number", "write 1 or 0")
    return Other(text, f"'{text[:40]}' is text, not a number", "convert it to a number, or load other columns by name")
