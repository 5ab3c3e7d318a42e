"""Finds the row that names a column, among the titles and comments at the top of a table."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from hadvi.dsl.readers.cells import bare, is_number, respelled
from hadvi.dsl.readers.file import DataFile
from hadvi.dsl.readers.headings import is_comment
from hadvi.dsl.source import InputError

TOP_ROWS = 1000  # where a header is looked for; instruments write preambles of a few hundred lines


@dataclass(frozen=True)
class Header:
    place: int  # among the rows, from 0
    names: list[str]

    def column(self, file: DataFile, name: str) -> int:
        return file.find(_spelled(name), self.names, "column")


def find_header(rows: Sequence[list[str]], name: str) -> Header | None:
    """The last row that has the name before a number stands under it, since a title may have it too."""
    wanted, found, column, widest = _spelled(name).casefold(), None, 0, 0
    for place, cells in enumerate(rows):
        names, filled = [cell and _spelled(cell) for cell in cells], sum(map(bool, cells))
        if found and any(map(is_number, names[column : column + 1])):
            break
        is_data = any(map(is_number, names)) and _may_head(widest, filled)
        if not is_remark(cells):
            widest = max(widest, filled)
        elif found and not is_remark(rows[found.place]):
            continue
        elif names[0].casefold() != wanted:
            names[0] = names[0].lstrip("#% ")  # as numpy.savetxt writes a header
        folded = [name.casefold() for name in names]
        if wanted and wanted in folded and not is_data:
            found, column = Header(place, names), folded.index(wanted)
    return found


def likely_header(rows: Sequence[list[str]]) -> Header | None:
    """The row whose names a message should list: the widest above the numbers, and of those the last."""
    best = None
    for place, cells in enumerate(rows):
        filled = sum(map(bool, cells))
        if is_remark(cells) and best and not is_remark(rows[best.place]) and len(cells) > len(best.names):
            continue
        if any(is_number(_spelled(cell)) for cell in cells) and not is_remark(cells):
            if best and _may_head(sum(map(bool, best.names)), filled) and filled >= sum(map(bool, rows[-1])):
                break
        elif filled and (not best or is_remark(rows[best.place]) or filled >= sum(map(bool, best.names))):
            best = Header(place, [_spelled(cell).lstrip("# ") for cell in cells])
    return best


def no_header(file: DataFile, name: str) -> InputError:
    remedy = f'put a row of names above the numbers, or read them all: load("{file.name}")'
    return file.error(f"has no header that names a column '{name}'", remedy)


def is_remark(cells: list[str]) -> bool:
    return bool(cells) and is_comment(cells[0])


def _may_head(names: int, cells: int) -> bool:
    """An index may have no name, but one word over two columns is a title."""
    return names >= max(cells - 1, min(cells, 2))


def _spelled(name: str) -> str:
    """The same for names that look the same, even if one is wrapped over two lines."""
    return " ".join(unicodedata.normalize("NFC", bare(respelled(name))).split())
