"""Tables of numbers as spreadsheets save them. What could be read in two ways is refused."""

import csv
import math
import re
from decimal import Decimal

import numpy as np

from hadvi.dsl.digits import MAX_PLACES, Numbers, lost_digits
from hadvi.dsl.headings import NUMBER, SEPARATORS, is_comment, is_formula, is_heading, is_worded_number, other_format
from hadvi.dsl.source import InputError, Span, error

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")
_YEAR = re.compile(r"(19|20)\d\d")
_LINE_END = re.compile("\r\n?|[\n\v\f\x85\u2028\u2029]")
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""})
Lines = list[tuple[int, str]]  # the number of each line, and its text
Rows = list[tuple[int, list[str]]]  # the number of each line, and its cells


def read_delimited(text: str, name: str, span: Span) -> Numbers:
    return _Table(name, span).read(text)


def _filled_lines(text: str) -> Lines:
    text = re.sub(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))", "_", text)  # thousands, not a new column
    numbered = enumerate(_LINE_END.split(text.translate(_SPELLINGS)), 1)
    return [(row, line) for row, line in numbered if line == '""' or not SEPARATORS.fullmatch(line + " ")]


def _is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell.replace(",", ".")))


class _Table:
    def __init__(self, name: str, span: Span) -> None:
        self.name, self.span = name, span

    def _error(self, row: int, cause: str, remedy: str, column: int = 0) -> InputError:
        return error(self.span, f"'{self.name}', row {row}{f', column {column}' if column else ''}: {cause}", remedy)

    def read(self, text: str) -> Numbers:
        lines = _filled_lines(text)
        if not lines:
            return Numbers(np.empty(0), {})
        first = next((place for place, (_, line) in enumerate(lines) if not is_heading(line)), len(lines))
        headings, body = lines[:first], lines[first:]
        self._require_table(headings)
        if not body:
            raise self._error(lines[-1][0], "no row begins with a number", "remove any column of labels")
        delimiter = self._delimiter(headings[-1][1] if headings else "", "\n".join(line for _, line in body))
        rows = [(row, self._cells(row, line, delimiter)) for row, line in body]
        width = len(rows[0][1])
        self._require_rectangle(rows)
        self._require_plain_ends(headings, body, rows, delimiter)
        used = [j for j in range(len(rows[0][1])) if any(cells[j] for _, cells in rows)] or [0]
        columns = range(used[0], used[-1] + 1)  # a sheet may have empty columns around the table
        for row, line in headings:
            names, is_header = self._cells(row, line, delimiter), row == headings[-1][0]
            self._require_heading(row, names, columns, is_header)
            if not is_comment(line):
                self._require_no_values(row, line, names, columns, delimiter)
            if is_header and len(names) == width and all(names) and len(columns) < width:
                empty = 1 if columns.start else columns.stop + 1
                raise self._error(row, "this column has a name but no values", "fill it, or remove it", empty)
        names = self._names(*headings[-1], delimiter) if headings else []
        if len(names) != len(rows[0][1]):
            self._require_no_row_names(body)
        if len(names) == len(rows[0][1]) - 1 and names and all(names):
            self._require_named(*headings[-1], names, rows, delimiter)
        self._require_ungrouped(rows, delimiter)
        return self._numbers(rows, columns)

    def _require_table(self, headings: Lines) -> None:
        for row, line in headings:
            if kind := other_format(line):
                remedy = "save the full matrix as .csv or .npy"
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
        return [cell.strip().strip("\"'").strip() for cell in cells]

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
        if all(_is_number(cells[j]) for j in columns[1:]):
            cause = f"'{cells[columns[0]][:40]}' is not a number, but the rest of its row is"
            raise self._error(row, cause, "mend it, or remove the row if it is a heading", columns[0] + 1)
        unnamed = re.fullmatch(r"|Unnamed: 0|\.\.\.1", cells[columns[0]])  # as pandas and R fill the gap
        if is_last and unnamed and all(cells[j] for j in columns[1:]):
            cause = "this column has no name, so it may be an index"
            raise self._error(row, cause, "remove the column, or name it if it is data", columns[0] + 1)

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
        numbers = [cell for cell in cells if _is_number(cell) and not _YEAR.fullmatch(cell)]
        # A title such as "Table 1 costs" may happen to have a word for each column.
        if fits and numbers and (delimiter or 2 * len(numbers) >= len(cells)):
            column, word = next((j, cell) for j, cell in enumerate(cells, 1) if cell and not _is_number(cell))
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
        # A semicolon comes with a decimal comma, so there it is the point that may mark thousands.
        mark = "." if delimiter == ";" else ","
        found = [(row, cell) for row, cells in rows for cell in cells if mark in cell]
        if found and all(_GROUPED.fullmatch(cell) for _, cell in found):
            cause = f"the '{mark}' in '{found[0][1]}' may mark decimals or thousands"
            raise self._error(found[0][0], cause, "use commas between columns, decimal points, and no other marks")

    def _numbers(self, rows: Rows, columns: range) -> Numbers:
        decimal_comma = any("," in cell for _, cells in rows for cell in cells)
        doubles, digits = list[float](), dict[int, Decimal]()
        for row, cells in rows:
            for j in columns:
                double, written = self._number(cells[j], decimal_comma, row, j + 1)
                if written is not None:
                    digits[len(doubles)] = written
                doubles.append(double)
        return Numbers(np.array(doubles).reshape(len(rows), len(columns)), digits)

    def _number(self, cell: str, decimal_comma: bool, row: int, column: int) -> tuple[float, Decimal | None]:
        if not cell:
            raise self._error(row, "the cell is empty", "write 0 if zero is meant", column)
        if decimal_comma and "." in cell:
            cause = f"'{cell[:40]}' has a point, but the file has decimal commas"
            raise self._error(row, cause, "use one decimal mark, and no thousands separators", column)
        text = cell.replace(",", ".")
        if not NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
            remedy = "keep only numbers below the header: no units, labels or thousands separators"
            raise self._error(row, f"'{cell[:40]}' is not a finite number", remedy, column)
        try:
            return value, lost_digits(text, value)
        except OverflowError:
            cause = f"'{cell[:40]}' has more than {MAX_PLACES:,} decimal places"
            raise self._error(row, cause, "round it", column) from None
