"""Tables of numbers as spreadsheets save them. What could be read in two ways is refused."""

import csv
import math
import re

import numpy as np

from hadvi.dsl.source import Data, InputError, Span, error

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(
    r"[-+]?(nan|inf|infinity|na|n/a|null|none|true|false|#.*[!?]|#n/a|<na>|nat|err:\d+|[olI][.,]\d+)", re.IGNORECASE
)
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""})
_SEPARATORS = re.compile(r"""[\s,;|"']+""")
Rows = list[tuple[int, list[str]]]  # the number of each line, and its cells


def read_delimited(text: str, name: str, span: Span) -> Data:
    return _Table(name, span).read(text)


def _is_heading(line: str) -> bool:
    """Words with at most a few numbers after them. A mistyped or missing number is not a heading."""
    first, *rest = words = [word for word in _SEPARATORS.split(line) if word] or ["NaN"]
    if _MISSING.fullmatch(first) and all(_MISSING.fullmatch(word) or _NUMBER.fullmatch(word) for word in rest):
        return False
    if re.match(r"[-+.$€£(]*\d", first):
        return sum(word.isalpha() for word in words) >= 2 and not re.search(r"[,;\t]\s*[-+.]?\d", line)
    return any(map(str.isalpha, line)) or line.lstrip().startswith(("#", "%"))


class _Table:
    def __init__(self, name: str, span: Span) -> None:
        self.name, self.span = name, span

    def _error(self, row: int, cause: str, remedy: str, column: int = 0) -> InputError:
        return error(self.span, f"'{self.name}', row {row}{f', column {column}' if column else ''}: {cause}", remedy)

    def read(self, text: str) -> Data:
        text = re.sub(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))", "_", text)  # thousands, not a new column
        numbered = enumerate(re.split(r"\r\n?|\n", text.translate(_SPELLINGS)), 1)
        lines = [(row, line) for row, line in numbered if line == '""' or not _SEPARATORS.fullmatch(line + " ")]
        first = next((place for place, (_, line) in enumerate(lines) if not _is_heading(line)), len(lines))
        if lines and first == len(lines):
            raise self._error(lines[-1][0], "no row begins with a number", "remove any column of labels")
        body = "\n".join(line for _, line in lines[first:])
        delimiter = self._delimiter(body)
        rows = [(row, self._cells(row, line, delimiter)) for row, line in lines[first:]]
        if not rows:
            return np.empty(0)
        width = len(rows[0][1])
        self._require_rectangle(rows)
        used = [j for j in range(len(rows[0][1])) if any(cells[j] for _, cells in rows)] or [0]
        columns = range(used[0], used[-1] + 1)  # a sheet may have empty columns around the table
        for row, line in lines[:first]:
            names, is_header = self._cells(row, line, delimiter), row == lines[first - 1][0]
            self._require_heading(row, names, columns, is_header)
            if is_header and len(names) == width and all(names) and len(columns) < width:
                empty = 1 if columns.start else columns.stop + 1
                raise self._error(row, "this column has a name but no values", "fill it, or remove it", empty)
        if first and delimiter:
            self._require_named(lines[first - 1][0], self._cells(*lines[first - 1], delimiter), rows, delimiter)
        self._require_ungrouped(rows, delimiter)
        decimal_comma = any("," in cell for _, cells in rows for cell in cells)
        return np.array([[self._number(cells[j], decimal_comma, row, j + 1) for j in columns] for row, cells in rows])

    def _delimiter(self, body: str) -> str | None:
        """None stands for spaces."""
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

    def _require_rectangle(self, rows: Rows) -> None:
        for _, cells in rows:
            while len(cells) > 1 and not cells[-1]:
                cells.pop()
        for row, cells in rows:
            if len(cells) != len(rows[0][1]):
                cause = f"it has {len(cells)} values, but row {rows[0][0]} has {len(rows[0][1])}"
                raise self._error(row, cause, "fill every cell; in a single column, write decimals with a point")

    def _require_heading(self, row: int, cells: list[str], columns: range, is_last: bool) -> None:
        """A row of the table's own width that has numbers in it may be data with a mistake."""
        if not columns.stop <= len(cells) or any(cells[columns.stop :]) or len(columns) == 1:
            return
        if all(_NUMBER.fullmatch(cells[j].replace(",", ".")) for j in columns[1:]):
            cause = f"'{cells[columns[0]][:40]}' is not a number, but the rest of its row is"
            raise self._error(row, cause, "mend it, or remove the row if it is a heading", columns[0] + 1)
        if is_last and not cells[columns[0]] and all(cells[j] for j in columns[1:]):
            cause = "this column has no name, so it may be an index"
            raise self._error(row, cause, "remove the column, or name it if it is data", columns[0] + 1)

    def _require_named(self, row: int, names: list[str], rows: Rows, delimiter: str) -> None:
        """A header that is one name short stands over an index, or over decimal commas."""
        if len(names) != len(rows[0][1]) - 1 or not all(names):
            return
        counts = all(cells[0] == str(i + (rows[0][1][0] == "1")) for i, (_, cells) in enumerate(rows))
        decimals = delimiter == "," and all(re.fullmatch(r"-?\d+,\d+", ",".join(cells)) for _, cells in rows)
        if decimals or (counts and len(names) > 1):
            remedy = "name every column, remove any index, and write decimals with a point"
            raise self._error(row, f"it names {len(names)} of {len(names) + 1} columns", remedy)

    def _require_ungrouped(self, rows: Rows, delimiter: str | None) -> None:
        remedy = "write decimals with a point, and no thousands separators"
        if delimiter == "," and all(re.fullmatch(r"[-+]?\d+", cell) for _, cells in rows for cell in cells):
            for row, cells in rows:
                if any(re.fullmatch(r"0\d+", cell) for cell in cells[1:]) or (cells[0] == "-0" and len(cells) == 2):
                    raise self._error(row, f"'{','.join(cells)[:40]}' may be one number with commas in it", remedy)
        # A semicolon comes with a decimal comma, so there it is the point that may mark thousands.
        mark = "." if delimiter == ";" else ","
        found = [(row, cell) for row, cells in rows for cell in cells if mark in cell]
        if found and all(_GROUPED.fullmatch(cell) for _, cell in found):
            cause = f"the '{mark}' in '{found[0][1]}' may mark decimals or thousands"
            raise self._error(found[0][0], cause, "use commas between columns, decimal points, and no other marks")

    def _number(self, cell: str, decimal_comma: bool, row: int, column: int) -> float:
        if not cell:
            raise self._error(row, "the cell is empty", "write 0 if zero is meant", column)
        if decimal_comma and "." in cell:
            cause = f"'{cell[:40]}' has a point, but the file has decimal commas"
            raise self._error(row, cause, "use one decimal mark, and no thousands separators", column)
        text = cell.replace(",", ".")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
            remedy = "keep only numbers below the header: no units, labels or thousands separators"
            raise self._error(row, f"'{cell[:40]}' is not a finite number", remedy, column)
        return value
