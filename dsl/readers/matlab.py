"""MATLAB's .mat files, up to version 7."""

import io
from typing import Any

import numpy as np

from hadvi.dsl.digits import Numbers
from hadvi.dsl.readers.arrays import dense_numbers, require_real, sparse_numbers
from hadvi.dsl.readers.file import MAX_BINARY_BYTES, DataFile
from hadvi.dsl.readers.matlab_elements import NUMERIC, SPARSE, STRUCT, Variable, variables
from hadvi.dsl.sparse import SparseMatrix

# The classes that are not numbers: what each is, and how MATLAB makes numbers of it.
_OTHERS = {1: ("a cell array", "cell2mat(c)"), STRUCT: ("an array of structs", "[s.A]"), 4: ("text", "str2double(s)")}
_OBJECT = ("an object, such as a table, a string or a function", "table2array(t)")


def read_matlab(file: DataFile, part: str | None) -> Numbers:
    with file.parsing("is a damaged MATLAB file"):
        is_version_4 = 0 in file.stream.read(4)
        array = _version_4(file, part) if is_version_4 else _numeric(file, _chosen(file, part))
        numbers = dense_numbers(file, array) if isinstance(array, np.ndarray) else sparse_numbers(file, array)
    if (doubles := numbers.doubles).shape != (1, 1):
        return numbers
    return Numbers((doubles.dense() if isinstance(doubles, SparseMatrix) else doubles).reshape(()), numbers.digits)


def _chosen(file: DataFile, part: str | None) -> Variable:
    """A name such as s.A goes down through structs."""
    steps = part.split(".") if part is not None else []
    choices, prefix = list(variables(file)), ""
    while True:
        names = [prefix + variable.name for variable in choices]
        name = file.chosen_array(prefix + steps.pop(0) if steps else None, names)
        chosen = choices[names.index(name)]
        if chosen.category == STRUCT and set(chosen.shape) == {1}:
            choices, prefix = chosen.fields(), f"{name}."
            if not steps:
                example = prefix + (choices[0].name if choices else "A")
                raise file.error(f"holds '{name}' as a struct", f'name a field: load("{file.name}", "{example}")')
        elif chosen.category not in NUMERIC:
            what, how = _OTHERS.get(chosen.category, _OBJECT)
            raise file.error(f"holds '{name}' as {what}", f"in MATLAB, save an array of numbers, such as {how}")
        elif steps:
            raise file.error(f"holds '{name}' as an array, with no fields", f'write: load("{file.name}", "{name}")')
        else:
            return chosen


def _numeric(file: DataFile, variable: Variable) -> Any:
    import scipy.io

    require_real(file, np.dtype(complex if variable.is_complex else float), len(variable.shape))
    file.require_entries(*([max(variable.shape)] if variable.category == SPARSE else variable.shape))
    return scipy.io.loadmat(io.BytesIO(variable.alone()))["A"]


def _version_4(file: DataFile, part: str | None) -> Any:
    """SciPy reads this version in Python, and from memory it cannot read more than there is."""
    import scipy.io

    file.require_bytes(file.size, MAX_BINARY_BYTES)
    file.stream.seek(0)
    stream = _Forward(file.stream.read())
    arrays = {name: array for name, array in scipy.io.loadmat(stream).items() if not name.startswith("__")}
    array = arrays[file.chosen_array(part, list(arrays))]
    file.require_entries(array.size)
    return array


class _Forward(io.BytesIO):
    """A negative length in a header would send SciPy back to the same variable for ever."""

    def read(self, size: int | None = -1) -> bytes:
        if size is not None and size < 0:
            raise ValueError("a variable has a negative size")
        return super().read(size)
