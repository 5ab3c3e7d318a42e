"""One column of a table in text, by its name. The other columns may hold anything."""

import contextlib
import csv
import io
import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, repeat

from hadvi.dsl.digits import Numbers
from hadvi.dsl.readers.cells import bare, cell_numbers, is_number, require_decimal_marks, respelled
from hadvi.dsl.readers.file import DataFile
from hadvi.dsl.readers.header import TOP_ROWS, Header, find_header, is_remark, likely_header, no_header
from hadvi.dsl.readers.plain import plain_column
from hadvi.dsl.readers.totals import require_no_total

_DELIMITERS = "\t;|, "  # the earlier ones are the less likely to be part of a name or a number
_TOP_CHARACTERS = 1_000_000  # the header and a few rows of even a very wide table

Record = tuple[int, list[str]]  # the line on which it begins, and its cells


@dataclass(frozen=True)
class _Column:
    number: int  # from 1
    rows: Sequence[int]  # the line of each cell
    cells: list[str]
    last_row: list[str]


def read_column(file: DataFile, text: str, name: str) -> Numbers:
    text = text.rstrip("\x1a")  # DOS ends a file with it
    delimiter, header = _layout(file, text[:_TOP_CHARACTERS], name)
    column = header.column(file, name)
    try:
        found = _Rows(file, text, delimiter, strict=True).column(header, column)
    except csv.Error:
        found = _Rows(file, text, delimiter, strict=False).column(header, column)
    numbers = _numbers(file, found, delimiter)
    require_no_total(file, numbers, found.rows[-1], found.last_row)
    return numbers


def _numbers(file: DataFile, found: _Column, delimiter: str) -> Numbers:
    rows, column, cells = found.rows, found.number, found.cells
    # Each attempt takes more forms than the one before, and more time.
    if delimiter != ";" and (numbers := plain_column(cells)):
        return numbers
    cells = list(map(str.strip, cells))
    require_decimal_marks(file, zip(rows, repeat(column), cells), delimiter)
    joined = "".join(cells)
    if not ("," in joined and "." in joined) and (numbers := plain_column([c.replace(",", ".") for c in cells])):
        return numbers
    cells = [bare(respelled(cell)) for cell in cells]
    require_decimal_marks(file, zip(rows, repeat(column), cells), delimiter)
    return cell_numbers(file, zip(rows, repeat(column), cells), any("," in cell and is_number(cell) for cell in cells))


def _layout(file: DataFile, top: str, name: str) -> tuple[str, Header]:
    """The delimiter is the first that splits most rows of numbers, and their header too."""
    tops = {delimiter: _top_rows(top, delimiter) for delimiter in _DELIMITERS if delimiter in top.replace(",\t", ",")}
    splits = {delimiter: sum(map(_is_split, rows)) for delimiter, rows in tops.items()}
    for delimiter, rows in tops.items():
        if 2 * splits[delimiter] > max(splits.values()):
            if header := find_header(rows, name):
                return delimiter, header
            if (header := likely_header(rows)) and _heads_numbers(header, rows):
                return delimiter, header
    # A single column, or a table with no numbers.
    tops.setdefault(",", _top_rows(top, ","))
    for delimiter, rows in tops.items():
        if (header := find_header(rows, name)) and (delimiter == "," or (len(header.names) > 1 and delimiter != " ")):
            return delimiter, header
    if header := likely_header(tops[","]):
        return ",", header
    raise no_header(file, name)


def _is_split(cells: list[str]) -> bool:
    return len(cells) > 1 and not is_remark(cells) and any(is_number(bare(respelled(cell))) for cell in cells)


def _heads_numbers(header: Header, rows: list[list[str]]) -> bool:
    """Whether it is split as the numbers are, and is right above them."""
    below = next((cells for cells in rows[header.place + 1 :] if any(cells) and not is_remark(cells)), [])
    return len(header.names) > 1 and _is_split(below)


def _top_rows(top: str, delimiter: str) -> list[list[str]]:
    rows = list[list[str]]()
    with contextlib.suppress(csv.Error):  # under the wrong delimiter, a quote may never close
        rows.extend(islice(csv.reader(_lines(top, delimiter), delimiter=delimiter, skipinitialspace=True), TOP_ROWS))
    return rows


def _lines(text: str, delimiter: str) -> Iterator[str]:
    if delimiter != " " and ("\n " in text or "\r " in text):
        text = re.sub(r"(?<=[\r\n]) +(?![^\r\n])", "", text)  # or the line would pass for an empty cell
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # a quarter of the memory of StringIO
    return map(_spaced, lines) if delimiter == " " else lines


def _spaced(line: str) -> str:
    line = line.strip().replace("\t", " ")
    return line[0] + line[1:].lstrip() if line.startswith(("#", "%")) else line  # a comment's mark is not a column


class _Rows:
    def __init__(self, file: DataFile, text: str, delimiter: str, strict: bool) -> None:
        self.file, self.text, self.delimiter, self.strict = file, text, delimiter, strict

    def column(self, header: Header, column: int) -> _Column:
        records = self._records()
        top, _ = next(islice(records, header.place, None))
        width = len(header.names)
        first = next((record for record in records if _is_data(record[1], width)), None)
        if not first:
            raise self.file.row_error(top, "there are no rows under this header", "put the numbers under it")
        if len(first[1]) == width + 1 and self._has_row_names(top, first[0]):
            return self._cells(chain([first], records), column + 1, width + 1)
        if len(first[1]) > width and not any(first[1][width:]):  # the rows end with a delimiter, and the header not
            return self._cells(chain([first], records), column, width, margin=len(first[1]) - width)
        return self._cells(chain([first], records), column, width, may_be_short=self.delimiter != " ")

    def _records(self) -> Iterator[Record]:
        """Text after a closing quote is harmless, unless quotes also join lines: then they may swallow rows."""
        lines = _lines(self.text + "\n\n", self.delimiter)  # so that an open quote in the last row joins lines too
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=self.strict)
        row = 1
        try:
            for cells in reader:
                if not self.strict and reader.line_num > row:
                    raise csv.Error
                yield row, cells
                row = reader.line_num + 1
        except csv.Error:
            if self.strict:
                raise
            cause = "a quote is not closed where its cell ends, or a cell is very long"
            raise self.file.row_error(row, cause, 'close each quote, and write "" for one within a cell') from None

    def _has_row_names(self, *rows: int) -> bool:
        """R writes no name over them, and puts both them and the header in quotes."""
        lines = list(islice(_lines(self.text, self.delimiter), max(rows)))
        return all(lines[row - 1].startswith('"') for row in rows)

    def _cells(
        self, records: Iterator[Record], column: int, width: int, may_be_short: bool = False, margin: int = 0
    ) -> _Column:
        rows, found, marked = array("l"), list[str](), list[int]()
        for row, cells in records:
            if margin or len(cells) != width or not cells[column].strip() or cells[0].startswith(("#", "%")):
                if not _is_data(cells, width):
                    continue
                is_short = may_be_short and len(cells) < width  # some programs leave out the empty cells at the end
                if not is_short and (len(cells) != width + margin or any(cells[width:])):
                    remedy = (
                        "name every column, put quotes around text with separators, and write decimals with a point"
                    )
                    raise self.file.row_error(row, f"it has {len(cells)} cells, but the header has {width}", remedy)
                if is_remark(cells):
                    marked.append(row)
                cells += [""] * (width - len(cells))
            rows.append(row)
            found.append(cells[column])
            last = cells
        if 0 < len(marked) < len(rows):
            cause = "it may be a comment, or a row whose first cell begins as comments do"
            raise self.file.row_error(marked[0], cause, "remove the row, or its first character")
        return _Column(column + 1, rows, found, last)


def _is_data(cells: list[str], width: int) -> bool:
    """A comment that could be a row counts as one. So does "" alone, which is how a single column shows a gap."""
    if is_remark(cells):
        return len(cells) == width > 1 and any(is_number(bare(cell)) for cell in cells)
    return any(map(str.strip, cells)) or (cells == [""] and width == 1)
