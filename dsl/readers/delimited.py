"""Tables of numbers as spreadsheets save them. What could be read in two ways is refused."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from hadvi.dsl.digits import Numbers
from hadvi.dsl.readers.cells import Cell, bare, cell_numbers, is_number, require_decimal_marks, respelled
from hadvi.dsl.readers.file import DataFile
from hadvi.dsl.readers.header import TOP_ROWS
from hadvi.dsl.readers.headings import SEPARATORS, is_comment, is_formula, is_heading, is_worded_number, other_format
from hadvi.dsl.readers.plain import plain_table

MAX_IRREGULAR = 50_000_000  # characters; row by row, each takes some forty bytes of memory
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")
_YEAR = re.compile(r"(19|20)\d\d")
_LINE_END = re.compile("\r\n?|[\n\v\f\x85\u2028\u2029]")
Lines = list[tuple[int, str]]  # the number of each line, and its text
Rows = list[tuple[int, list[str]]]  # the number of each line, and its cells


def read_delimited(file: DataFile, text: str) -> Numbers:
    table = _Table(file)
    return table.read_plain(text) or table.read(text)


def require_headings(file: DataFile, headings: Lines, columns: range, width: int) -> None:
    """Refuses lines above a table's `columns` that may be data. Their cells are between tabs."""
    _Table(file).require_headings(headings, columns, width, "\t")


def _filled_lines(text: str) -> Lines:
    numbered = enumerate(_LINE_END.split(respelled(text)), 1)
    return [(row, line) for row, line in numbered if line == '""' or not SEPARATORS.fullmatch(line + " ")]


def _each_cell(rows: Rows, columns: range) -> Iterator[Cell]:
    return ((row, j + 1, cells[j]) for row, cells in rows for j in columns)


def _is_one_short(names: list[str], width: int) -> bool:
    return 0 < len(names) == width - 1 and all(names)


class _Table:
    def __init__(self, file: DataFile) -> None:
        self.file, self._error = file, file.row_error

    def read_plain(self, text: str) -> Numbers | None:
        """What `read` gives, if the rows are so regular that the first can stand for all in the rules for headings."""
        headings, start = Lines(), 0
        for row, end in enumerate(islice(_LINE_END.finditer(text), TOP_ROWS), 1):
            filled = [(row, line) for _, line in _filled_lines(text[start : end.start()])]
            if filled and not is_heading(filled[0][1]):
                break
            headings, start = headings + filled, end.end()
        else:
            return None
        delimiter = self._delimiter("", filled[0][1])
        last = _LINE_END.search(text, max(start, len(text.rstrip(" \t\r\n,;|"))))  # a sheet may end with empty rows
        numbers = plain_table(text[start : last.start() if last else None], delimiter)
        if not numbers:
            return None
        self._require_table(headings)
        width = numbers.doubles.shape[1]
        self.require_headings(headings, range(width), width, delimiter)
        names = self._names(*headings[-1], delimiter) if headings else []
        if _is_one_short(names, width):  # whether they stand over an index depends on every row
            return None
        return numbers

    def read(self, text: str) -> Numbers:
        if len(text) > MAX_IRREGULAR:
            remedy = "keep only full rows of numbers under a full header, name a column, or save it as .npy"
            raise self.file.error(f"is over {MAX_IRREGULAR:,} bytes, and is not a plain table of numbers", remedy)
        lines = _filled_lines(text)
        if not lines:
            return Numbers(np.empty(0), {})
        first = next((place for place, (_, line) in enumerate(lines) if not is_heading(line)), len(lines))
        headings, body = lines[:first], lines[first:]
        self._require_table(headings)
        if not body:
            raise self._error(lines[-1][0], "no row begins with a number", self.file.labels_remedy)
        delimiter = self._delimiter(headings[-1][1] if headings else "", "\n".join(line for _, line in body))
        rows = [(row, self._cells(row, line, delimiter)) for row, line in body]
        width = len(rows[0][1])
        self._require_rectangle(rows)
        self._require_plain_ends(headings, body, rows, delimiter)
        used = [j for j in range(len(rows[0][1])) if any(cells[j] for _, cells in rows)] or [0]
        columns = range(used[0], used[-1] + 1)  # a sheet may have empty columns around the table
        self.require_headings(headings, columns, width, delimiter)
        names = self._names(*headings[-1], delimiter) if headings else []
        if len(names) != len(rows[0][1]):
            self._require_no_row_names(body)
        if _is_one_short(names, len(rows[0][1])):
            self._require_named(*headings[-1], names, rows, delimiter)
        self._require_ungrouped(rows, delimiter)
        require_decimal_marks(self.file, _each_cell(rows, columns), delimiter)
        decimal_comma = any("," in cell for _, cells in rows for cell in cells)
        numbers = cell_numbers(self.file, _each_cell(rows, columns), decimal_comma)
        return Numbers(np.asarray(numbers.doubles).reshape(len(rows), len(columns)), numbers.digits)

    def require_headings(self, headings: Lines, columns: range, width: int, delimiter: str | None) -> None:
        for row, line in headings:
            names, is_header = self._cells(row, line, delimiter), row == headings[-1][0]
            self._require_heading(row, names, columns, is_header)
            if not is_comment(line):
                self._require_no_values(row, line, names, columns, delimiter)
            if is_header and len(names) == width and all(names) and len(columns) < width:
                empty = 1 if columns.start else columns.stop + 1
                raise self._error(row, "this column has a name but no values", "fill it, or remove it", empty)

    def _require_table(self, headings: Lines) -> None:
        for row, line in headings:
            if other := other_format(line):
                kind, remedy = other
                raise self._error(row, f"this is {kind}, whose lines are not the rows of a table", remedy)

    def _delimiter(self, header: str, body: str) -> str | None:
        """None stands for spaces."""
        if "\t" in header.strip() and all(re.fullmatch(r"\t+\S+|\S+\t+", line) for line in body.split("\n")):
            return "\t"  # under a header with tabs they are not padding, but stand beside empty cells
        inner = re.sub(r"(?m)^[ \t]++|(?<![ \t])[ \t]++$", "", body)
        if mark := next((mark for mark in ";|" if mark in inner), None):
            return mark
        if "\t" in inner and not re.search(r",\t|\t,", inner):
            return "\t"
        spaced = re.search(r"""[\d"] ++["-+]?\d""", inner) and not re.search(r",\s", inner)
        return "," if "," in inner and not spaced else None

    def _cells(self, row: int, line: str, delimiter: str | None) -> list[str]:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter else line.split()
        except csv.Error as failure:
            raise self._error(row, str(failure), "put one row of numbers on each line") from None
        return [bare(cell) for cell in cells]

    def _names(self, row: int, line: str, delimiter: str | None) -> list[str]:
        """The cells of a header. Between spaces too, a name in quotes is one name."""
        return self._cells(row, line, delimiter) if delimiter else re.findall(r'"[^"]*"|\S+', line)

    def _require_rectangle(self, rows: Rows) -> None:
        for _, cells in rows:
            while len(cells) > 1 and not cells[-1]:
                cells.pop()
        for row, cells in rows:
            if len(cells) != len(rows[0][1]):
                cause = f"it has {len(cells)} values, but row {rows[0][0]} has {len(rows[0][1])}"
                raise self._error(row, cause, "fill every cell; in a single column, write decimals with a point")

    def _require_plain_ends(self, headings: Lines, body: Lines, rows: Rows, delimiter: str | None) -> None:
        """`1,2;` is a row as MATLAB writes it, or a spreadsheet's one number with an empty column after it."""
        if delimiter not in (";", "|") or len(rows[0][1]) > 1:
            return
        is_sheet = any(line.count(delimiter) > 1 for _, line in body) or any(
            line.rstrip().endswith(delimiter) and "," not in line and not is_comment(line) for _, line in headings
        )
        if not is_sheet and all(re.search(r"\d[,\s]+[-+.]*\d", cells[0]) for _, cells in rows):
            cause = f"'{rows[0][1][0][:40]}' may be one number or several, as '{delimiter}' only ends the rows"
            raise self._error(rows[0][0], cause, f"remove each '{delimiter}', and write decimals with a point")

    def _require_heading(self, row: int, cells: list[str], columns: range, is_last: bool) -> None:
        """A row of the table's own width that has numbers in it may be data with a mistake."""
        if not columns.stop <= len(cells) or any(cells[columns.stop :]) or len(columns) == 1:
            return
        if all(is_number(cells[j]) for j in columns[1:]):
            cause = f"'{cells[columns[0]][:40]}' is not a number, but the rest of its row is"
            raise self._error(row, cause, "mend it, or remove the row if it is a heading", columns[0] + 1)
        unnamed = re.fullmatch(r"|Unnamed: 0|\.\.\.1", cells[columns[0]])  # as pandas and R fill the gap
        if is_last and unnamed and all(cells[j] for j in columns[1:]):
            cause = "this column has no name, so it may be an index"
            raise self._error(row, cause, "remove it, name it if it is data, or load columns by name", columns[0] + 1)

    def _require_no_values(self, row: int, line: str, cells: list[str], columns: range, delimiter: str | None) -> None:
        """A row with formulas, or with numbers among its words, must not be skipped as a heading."""
        remedy = "write each value as a decimal number, or begin the row with # if it is a heading"
        cells = cells[: max((j + 1 for j, cell in enumerate(cells) if cell), default=0)]
        fits = len(cells) == columns.stop
        # Among other names, a bare e or pi is a name too.
        formulas = [cell for cell in cells if fits and not cell.isalpha() and is_formula(cell)]
        if formulas or is_formula(line.strip()):
            raise self._error(row, f"'{(formulas or [line.strip()])[0][:40]}' is a formula, not a number", remedy)
        if len(columns) == 1 and is_worded_number(text := line.strip(' \t,;|"')):
            raise self._error(row, f"'{text[:40]}' is a number with a word before it", remedy)
        numbers = [cell for cell in cells if is_number(cell) and not _YEAR.fullmatch(cell)]
        # A title such as "Table 1 costs" may happen to have a word for each column.
        if fits and numbers and (delimiter or 2 * len(numbers) >= len(cells)):
            column, word = next((j, cell) for j, cell in enumerate(cells, 1) if cell and not is_number(cell))
            raise self._error(row, f"'{word[:40]}' is not a number, but '{numbers[0][:40]}' is", remedy, column)

    def _require_no_row_names(self, body: Lines) -> None:
        """R puts quotes around the names of rows, and not around numbers."""
        if all(re.fullmatch(r"""\s*(["'])\d+\1[\s,;|]+[^"']*\d[^"']*""", line) for _, line in body):
            cause = "only this column is in quotes, so it may hold the names of the rows"
            raise self._error(body[0][0], cause, "remove it (in R: row.names = FALSE), or name it if it is data", 1)

    def _require_named(self, row: int, line: str, names: list[str], rows: Rows, delimiter: str | None) -> None:
        """A header that is one name short stands over an index, or over decimal commas."""
        labels = [cells[0] for _, cells in rows]
        counts = labels == [str(i + (labels[0] == "1")) for i in range(len(rows))]
        distinct = all(map(str.isdigit, labels)) and len(set(labels)) == len(labels)
        decimals = delimiter == "," and all(re.fullmatch(r"-?\d+,\d+", ",".join(cells)) for _, cells in rows)
        # The words of a title may happen to be one short too, so the less they look like names, the more it takes.
        if all(re.fullmatch(r'"[^"\s]+"|[a-z]|[A-Za-z]+[._]?\d+', name) for name in names):
            indexed = distinct and (len(names) > 1 or names[0] in ("x", "V1") or names[0].startswith('"'))
        elif delimiter:
            indexed = len(names) > 1 and (counts or (distinct and ", " not in line and not is_comment(line)))
        else:
            stands_out = counts or (distinct and any("." in cell for _, cells in rows for cell in cells))
            indexed = len(names) > 1 and stands_out and rows[0][0] == row + 1 and not is_comment(line)
        if decimals or indexed:
            remedy = "name every column, remove any index or title, and write decimals with a point"
            raise self._error(row, f"it names {len(names)} of {len(names) + 1} columns", remedy)

    def _require_ungrouped(self, rows: Rows, delimiter: str | None) -> None:
        remedy = "write decimals with a point, and no thousands separators"
        if delimiter == "," and all(re.fullmatch(r"[-+]?\d+", cell) for _, cells in rows for cell in cells):
            for row, cells in rows:
                if any(re.fullmatch(r"0\d+", cell) for cell in cells[1:]) or (cells[0] == "-0" and len(cells) == 2):
                    raise self._error(row, f"'{','.join(cells)[:40]}' may be one number with commas in it", remedy)
        if delimiter is None and all(_SPACED_THOUSANDS.fullmatch(" ".join(cells)) for _, cells in rows):
            for row, cells in rows:
                if any(cell.startswith("0") for cell in cells[1:]):
                    raise self._error(row, f"'{' '.join(cells)[:40]}' may be one number with spaces in it", remedy)
