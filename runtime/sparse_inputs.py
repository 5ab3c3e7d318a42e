"""A caller's matrix for a parameter that is kept as its nonzeros."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array
from hadvi.runtime.inputs import as_array, is_sparse, require_shape


def nonzeros_of(matrix: Any, name: str) -> tuple[Array, Array, Array]:
    """The rows and columns, from 0, and the values of a SciPy matrix: sorted, and with each place once."""
    listed, width = matrix.tocoo(), matrix.shape[1]
    places = listed.row.astype(np.int64) * width + listed.col
    values = as_array(listed.data, None, f"'{name}'", name, finite=False)
    if not np.all(places[:-1] < places[1:]):
        places, owners = np.unique(places, return_inverse=True)
        values = as_array(np.bincount(owners, values), None, f"'{name}'", name, finite=False)
    if not values.all():
        places, values = places[values != 0], values[values != 0]
    return places // width, places % width, values


def read_sparse(
    given: Mapping[str, Any], name: str, rows: Array, columns: Array, values: Array, *lengths: int
) -> tuple[Array, Array, Array, int]:
    """Rows and columns, from 1, values, and their number. `lengths` are the default's two, then the two needed."""
    shape = lengths[2:]
    if name not in given:
        require_shape(lengths[:2], shape, f"'{name}'", name)
        return rows, columns, values, len(values)
    if is_sparse(matrix := given[name]):
        require_shape(matrix.shape, shape, f"'{name}'", name)
        rows, columns, values = nonzeros_of(matrix, name)
    else:
        dense = as_array(matrix, shape, f"'{name}'", name, finite=False)
        rows, columns = np.nonzero(dense)
        values = dense[rows, columns]
    return rows + 1.0, columns + 1.0, values, len(values)
