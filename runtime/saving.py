"""A result as a file."""

import contextlib
import itertools
import json
import math
import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hadvi.runtime.errors import ProblemError


def write_json(result: Any, file: BinaryIO) -> None:
    file.write(json.dumps({"format": "hadvi result", "version": 1, **result.as_dict()}).encode() + b"\n")


def write_archive(result: Any, file: BinaryIO) -> None:
    """Values and multipliers go under their own names. No such name has a dot, so the other keys have one."""
    import zipfile  # importing a solver does not wait for it; np.savez would take some names for its own arguments

    arrays = {"x": result.x, **result.values}
    arrays |= {f"{n}.multipliers" if n in arrays else n: value for n, value in result.multipliers.items()}
    arrays |= {f"result.{name}": getattr(result, name) for name in ("status", "message", "residual", "nit", "nfev")}
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, value)


def write_csv(result: Any, file: BinaryIO) -> None:
    """x alone, or a row for each entry of each name, with indices from 1 and no text for NaN."""
    if not (result._naming and result._naming[0].IS_TABULATED):
        np.savetxt(file, result.x, fmt="%.17g", delimiter=",")
        return
    kinds = {"value": result.values, "multiplier": result.multipliers}
    axes = max(np.ndim(value) for named in kinds.values() for value in named.values())
    file.write(",".join(["kind", "name", *"ijklmnop"[:axes], "value\n"]).encode())
    for kind, named in kinds.items():
        for name, value in named.items():
            indices = [[f"{i}," for i in range(1, length + 1)] for length in np.shape(value)]
            places = map("".join, itertools.product(*indices, ["," * (axes - len(indices))]))
            numbers = ("" if math.isnan(number) else repr(number) for number in np.ravel(value).tolist())
            file.writelines(f"{kind},{name},{p}{n}\n".encode() for p, n in zip(places, numbers, strict=True))


def write_point(result: Any, file: BinaryIO) -> None:
    np.save(file, result.x)


def write_result(result: Any, path: Path) -> None:
    """A failure leaves an old file as it was."""
    target = path.resolve()
    writers = {".json": write_json, ".npz": write_archive, ".csv": write_csv, ".npy": write_point}
    if path.suffix.lower() not in writers:
        raise ProblemError(
            f"a result cannot be saved as '{target.name}'", "end the name with .json, .npz, .csv or .npy"
        )
    for guard in result._guards.copy().values():
        guard(path)
    draft = target.with_name(f".hadvi-{os.urandom(8).hex()}")  # other threads may be saving too
    try:
        with draft.open("wb") as file:
            writers[path.suffix.lower()](result, file)
        os.replace(draft, target)
    except OSError as failure:
        raise OSError(failure.errno, failure.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
