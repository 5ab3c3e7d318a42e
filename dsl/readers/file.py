"""An open data file, with the limits and the messages that its readers share."""

import contextlib
import math
import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from io import BufferedReader

from hadvi.dsl.source import InputError, Span, error, suggest

MAX_BINARY_BYTES = 2_000_000_000  # a solve needs a few times its data, which a workstation still has
MAX_ENTRIES = MAX_BINARY_BYTES // 8  # whatever their type in the file, they become doubles
MAX_TEXT_BYTES = 250_000_000  # read well within the time that reading a problem may take
_LISTED = 20  # names that a message has room for
_FILTERS = threading.Lock()  # the filters of warnings are global, and each reader restores what it found


@dataclass(frozen=True)
class DataFile:
    name: str
    stream: BufferedReader
    span: Span

    @property
    def size(self) -> int:
        return os.fstat(self.stream.fileno()).st_size

    @property
    def labels_remedy(self) -> str:
        return f'remove any column of labels, or read one column by its header: load("{self.name}", "name")'

    def error(self, cause: str, remedy: str) -> InputError:
        return error(self.span, f"'{self.name}' {cause}", remedy)

    def error_at(self, place: str, cause: str, remedy: str) -> InputError:
        return error(self.span, f"'{self.name}', {place}: {cause}", remedy)

    def row_error(self, row: int, cause: str, remedy: str, column: int = 0) -> InputError:
        return self.error_at(f"row {row}, column {column}" if column else f"row {row}", cause, remedy)

    @contextlib.contextmanager
    def parsing(self, cause: str, remedy: str = "save it again, or copy it again in full") -> Iterator[None]:
        """Gives this cause to whatever a library raises, and hides its warnings about parts that we do not use."""
        try:
            with _FILTERS, warnings.catch_warnings(action="ignore"):
                yield
        except (InputError, MemoryError):
            raise
        except Exception as failure:  # on damaged input they raise nearly every kind
            raise self.error(f"{cause}: {str(failure)[:200] or type(failure).__name__}", remedy) from None

    def require_bytes(self, count: int, limit: int) -> None:
        if count > limit:
            remedy = f"save only what is needed, as .npy or a sparse .npz of up to {MAX_BINARY_BYTES:,} bytes"
            raise self.error(f"is too large: it holds more than {limit:,} bytes", remedy)

    def require_entries(self, *shape: int) -> None:
        if math.prod(shape) > MAX_ENTRIES:
            cause = f"is too large: it claims {' by '.join(f'{length:,}' for length in shape)} entries"
            raise self.error(cause, f"keep it to {MAX_ENTRIES:,}; if it should be smaller, it is damaged")

    def require_no_part(self, part: str | None) -> None:
        if part is not None:
            raise self.error(f"holds one array, with no name such as '{part}'", f'write: load("{self.name}")')

    def chosen_array(self, part: str | None, names: Sequence[str]) -> str:
        if not names:
            raise self.error("holds no arrays", "save it again, with the array in it")
        if part is not None:
            return names[self.find(part, names, "array")]
        if len(names) > 1:
            raise self.error(f"holds several arrays: {_listed(names)}", f'name one: load("{self.name}", "{names[0]}")')
        return names[0]

    def find(self, part: str, names: Sequence[str], noun: str) -> int:
        """The place of a name. Another letter case will do if nothing matches exactly."""
        found = [place for place, name in enumerate(names) if name == part]
        found = found or [place for place, name in enumerate(names) if name.casefold() == part.casefold()]
        if not found:
            cause = f"has no {noun} '{part}'; its {noun}s are {_listed(names)}"
            raise self.error(cause, suggest(part, names, "use one of these names"))
        if len(found) > 1:
            spellings = [names[place] for place in found]
            remedy = f"write {_listed(spellings, ' or ')}" if len(set(spellings)) == len(found) else "rename one"
            raise self.error(f"has {len(found)} {noun}s named '{part}' among {_listed(names)}", remedy)
        return found[0]


def _listed(names: Sequence[str], between: str = ", ") -> str:
    shown = [f"'{name[:40]}'" for name in names if name]
    return between.join(shown[:_LISTED]) + (f" and {len(shown) - _LISTED:,} more" if len(shown) > _LISTED else "")
