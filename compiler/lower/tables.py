"""The constant arrays of a solver."""

import numpy as np

from hadvi.compiler.emit.names import ascii_name
from hadvi.compiler.ir import arrays
from hadvi.compiler.ir.builder import current
from hadvi.compiler.ir.nodes import Value
from hadvi.dsl.terms import Table
from hadvi.runtime.arrays import Array


def table(name: str, data: Array) -> Value:
    tables = current().program.tables
    key = f"DATA{len(tables) + 1}_{ascii_name(name).upper()}"
    tables[key] = data
    return current().assign("table", (), [arrays.array(data.ndim)], key)[0]


def of_numbers(numbers: Table) -> Value:
    setup = current().program.setup
    with setup.active():
        return setup.memo(numbers, lambda: table("numbers", np.array(numbers.numbers, float)))
