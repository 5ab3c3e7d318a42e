"""The table on a workbook's first sheet, or one of its columns, by the rules for tables in text."""

from itertools import islice

import numpy as np

from hadvi.dsl.digits import Numbers
from hadvi.dsl.readers.cells import is_number
from hadvi.dsl.readers.delimited import require_headings
from hadvi.dsl.readers.file import DataFile
from hadvi.dsl.readers.header import TOP_ROWS, find_header, likely_header, no_header
from hadvi.dsl.readers.headings import is_heading
from hadvi.dsl.readers.sheet import UNCOMPUTED, Other, Sheet, read_sheet
from hadvi.dsl.readers.totals import require_no_total

_EMPTY = Other("", "the cell is empty", "write 0 if zero is meant")


def read_workbook(file: DataFile, part: str | None) -> Numbers:
    sheet = read_sheet(file)
    if not any(_may_be_number(cell) for cells in sheet.values() for cell in cells.values()):
        raise file.error("has no numbers on its first sheet", "move the sheet with the table to the front")
    if part is None:
        return Numbers(np.array(_table(file, sheet)), {})
    numbers = Numbers(np.array(_column(file, sheet, part)), {})
    require_no_total(file, numbers, max(sheet), _texts(sheet[max(sheet)]))
    return numbers


def _may_be_number(cell: float | Other) -> bool:
    return not isinstance(cell, Other) or cell is UNCOMPUTED or is_number(cell.text)


def _table(file: DataFile, sheet: Sheet) -> list[list[float]]:
    headings = list[tuple[int, str]]()
    for row, cells in islice(sheet.items(), TOP_ROWS):
        line = "\t".join(text.replace('"', "'") for text in _texts(cells))
        if not is_heading(line) or UNCOMPUTED in cells.values():
            break
        headings.append((row, line))
    else:
        raise file.row_error(row, "no row begins with a number", file.labels_remedy)
    body = list(sheet)[len(headings) :]
    columns = range(min(min(sheet[row]) for row in body) - 1, max(max(sheet[row]) for row in body))
    table = [[_number(file, sheet, row, j + 1) for j in columns] for row in body]
    width = max(columns.stop, max(sheet[headings[-1][0]]) if headings else 0)
    padded = [(row, line + "\t" * (width - max(sheet[row]))) for row, line in headings]
    require_headings(file, padded, columns, width)
    return table


def _column(file: DataFile, sheet: Sheet, name: str) -> list[float]:
    top = [_texts(cells) for cells in islice(sheet.values(), TOP_ROWS)]
    header = find_header(top, name) or likely_header(top)
    if not header:
        raise no_header(file, name)
    column = header.column(file, name) + 1
    return [_number(file, sheet, row, column) for row in islice(sheet, header.place + 1, None)]


def _texts(cells: dict[int, float | Other]) -> list[str]:
    texts = [""] * max(cells)
    for column, cell in cells.items():
        texts[column - 1] = cell.text if isinstance(cell, Other) else repr(cell).removesuffix(".0")
    return texts


def _number(file: DataFile, sheet: Sheet, row: int, column: int) -> float:
    if isinstance(cell := sheet[row].get(column, _EMPTY), Other):
        from openpyxl.utils import get_column_letter

        raise file.error_at(f"cell {get_column_letter(column)}{row}", cell.cause, cell.remedy)
    return cell
