"""Tells the kind of a data file from its suffix, and refuses one whose first bytes say something else."""

import re
from typing import Literal

from hadvi.dsl.readers.file import DataFile

Kind = Literal["npy", "npz", "matlab", "market", "workbook", "table"]

ZIP = rb"PK(\x03\x04|\x05\x06)"
GZIP = rb"\x1f\x8b"
_NPY = rb"\x93NUMPY"
_MATLAB_5 = rb"MATLAB 5|.{124}(\0\x01IM|\x01\0MI)"
_MATLAB_4 = rb".[\0-\x04]\0\0|\0\0[\0-\x04]"  # it has no mark, but begins with a small integer
_MARKET = rb"(\xef\xbb\xbf)?\s*%+\s*(?i:MatrixMarket\s+(matrix|vector))"
_MARKET_SIZES = rb"\s*(%|\d+[ \t]+\d+[ \t]+\d+[ \t\r]*\n)"  # or a comment before them
_OCTAVE = rb"Octave-1-|([#%][^\n]*\n)*[#%] name: [^\n]*\n[#%] type: "
_NUMBERS = rb"(.*\n)?[\s\"]*[-+.]*\d"  # a line that begins with one
_HEAD_BYTES = 1024  # enough for each mark here

# Each suffix: its kind, and how such a file begins.
_SUFFIXES: dict[str, tuple[Kind, bytes]] = {
    ".npy": ("npy", _NPY),
    ".npz": ("npz", ZIP),
    ".mat": ("matlab", _MATLAB_5 + b"|" + _MATLAB_4),
    ".mtx": ("market", _MARKET),
    ".mtx.gz": ("market", GZIP + b"|" + _MARKET),  # a browser may have unpacked it
    ".xlsx": ("workbook", ZIP),
    ".xlsm": ("workbook", ZIP),
}
# How a file begins, what it then is, and the remedy.
_NEVER_READ = (
    (rb"MATLAB 7\.3|.{124}(\0\x02IM|\x02\0MI)", "a MATLAB 7.3 file, which is HDF5", "in MATLAB: save(file, '-v7')"),
    (rb"\x89HDF", "an HDF5 file", "save the array as .npy, or in MATLAB or Octave with '-v7'"),
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or has a password", "save it as .xlsx or .csv, with no password"),
    (rb"PK.{28}mimetypeapplication/vnd\.oasis", "an OpenDocument (.ods) workbook", "save it as .xlsx or .csv"),
    (rb"\x80[\x02-\x05]", "a pickle, which could run code and is never read", "save the array with numpy.save"),
    (rb"PAR1.*\0|ARROW1\0", "a Parquet or Arrow file", "save the table as .csv"),
)
_MISNAMED = (
    (_NPY, "a NumPy array", "give it the suffix .npy"),
    (ZIP, "a workbook or another zip archive", "name a workbook .xlsx and NumPy's archive .npz; unpack any other"),
    (_MATLAB_5, "a MATLAB file", "give it the suffix .mat"),
    (_MARKET, "a Matrix Market file", "give it the suffix .mtx"),
    (GZIP + rb"|BZh\d1AY|\xfd7zXZ", "compressed", "unpack it; only .mtx.gz is read as it is"),
)


def kind_of(file: DataFile, is_named: bool) -> Kind:
    """`is_named` says that a part of it is asked for."""
    head = file.stream.peek(_HEAD_BYTES)[:_HEAD_BYTES]
    if not head:
        raise file.error("is empty", "save it again, with the numbers in it")
    suffix = next((suffix for suffix in _SUFFIXES if file.name.lower().endswith(suffix)), None)
    _refuse(file, head, _NEVER_READ)
    if suffix and begins(head, _SUFFIXES[suffix][1]):
        return _SUFFIXES[suffix][0]
    _refuse(file, head, _MISNAMED)
    if suffix == ".mat" and begins(head, _OCTAVE) and (is_named or b"\0" in head):
        raise file.error("is in Octave's own format, not MATLAB's", "in Octave: save('-v7', file, 'A')")
    if suffix and not _is_misnamed_table(head, suffix):
        remedy = "if it is a table in text, give it the suffix .csv; if not, save it again"
        raise file.error(f"is damaged or has the wrong suffix: it does not begin as a {suffix} file does", remedy)
    return "table"


def _is_misnamed_table(head: bytes, suffix: str) -> bool:
    """MATLAB's save -ascii writes one. A Matrix Market file that has lost its first line only looks like one."""
    if b"\0" in head or suffix == ".npy" or (suffix.startswith(".mtx") and begins(head, _MARKET_SIZES)):
        return False
    return suffix == ".mat" or begins(head, _NUMBERS)


def begins(data: bytes, mark: bytes) -> bool:
    return bool(re.match(mark, data, re.DOTALL))


def _refuse(file: DataFile, head: bytes, formats: tuple[tuple[bytes, str, str], ...]) -> None:
    for mark, what, remedy in formats:
        if begins(head, mark):
            raise file.error(f"is {what}", remedy)
