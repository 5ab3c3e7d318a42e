"""Fuzzes a reader with Atheris: `python tools/fuzz.py parser|data [-max_total_time=180]`.

Anything but an `InputError` is a finding, and so is an input that takes 5 s.
"""

import io
import random
import re
import sys
import tempfile
from pathlib import Path

import atheris
import numpy as np
import openpyxl
import scipy.io
import scipy.sparse

with atheris.instrument_imports(include=["hadvi.dsl"]):
    from hadvi.dsl.data import load_array
    from hadvi.dsl.source import InputError, decode, from_text
    from hadvi.dsl.statements import read_problem

TABLES = [b"a,b\n1,2.5\n3,4e1\n", b'Title\n\n"x";"y"\n1,5;2\n', b"1\t2\r\n3\t4", b"1 2\n# c\n3 4"]
FORMS = (
    '_|0|-1|1e400|0.5|∞|[_, _]|[[_, _], [_, 1]]|_[_]|_[1, 2]|(_^_)|(_/_)|(_ @ _)|(_ < _)|_²|"a"|(_ if _ < _ else _)|'
    "[_ for i in 1.._]|sum(_ for i in _.._)|max(_, _)|dist(_, _)|logmap(_, _)|inner(_, _, _)|dot(_, _)|_(_)|ln(_)|"
    "sqrt(_)|abs(_)|sum(_)|norm(_)|diag(_)|eye(_)|ones(_)|transpose(_)|trace(_)|det(_)|inv(_)|logm(_)|grad(_)"
)
PHRASES = FORMS.encode().split(b"|")
# The first byte of an input chooses among these.
LOADS = [("d.csv", None), ("d.csv", "b"), ("d.npy", None), ("d.npz", None), ("d.mat", "b"), ("d.mtx", None)]
LOADS += [("d.xlsx", None), ("d.xlsx", "b")]


def saved(save, *arguments, **options) -> bytes:
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def data_files() -> list[bytes]:
    dense, sparse, book = np.eye(2), scipy.sparse.csc_matrix(np.eye(2)), openpyxl.Workbook()
    for row in (["a", "b"], [1, 2.5]):
        book.active.append(row)
    files = {
        "d.csv": TABLES,
        "d.npy": [saved(np.save, dense)],
        "d.npz": [saved(np.savez, b=dense), saved(scipy.sparse.save_npz, sparse, compressed=False)],
        "d.mat": [saved(scipy.io.savemat, {"b": b}, format=version) for b in (dense, sparse) for version in "45"],
        "d.mtx": [saved(scipy.io.mmwrite, matrix) for matrix in (dense, sparse)],
        "d.xlsx": [saved(book.save)],
    }
    return [bytes([choice]) + data for choice, (name, _) in enumerate(LOADS) for data in files[name]]


def read(kind: str, folder: Path, data: bytes) -> None:
    try:
        if kind == "parser":
            read_problem(from_text(decode(data), "fuzz.vip", folder))
        elif data:
            name, part = LOADS[data[0] % len(LOADS)]
            (folder / name).write_bytes(data[1:])
            load_array(name, part, from_text("", "fuzz.vip", folder).span())
    except InputError as mistake:
        assert "help: " in str(mistake)


def mutated(data: bytes, longest: int, seed: int) -> bytes:
    """Changed bytes seldom get past the grammar, so most changes put a phrase in place of a word or a number."""
    chance, words = (
        random.Random(seed),
        list(re.finditer(rb"(?<=[ (\[*/^-])[\w.]+", re.sub(rb"#.*", lambda m: b"#" * len(m[0]), data))),
    )
    if not words or chance.random() < 0.2:
        return bytes(atheris.Mutate(data, longest))
    old = chance.choice(words)
    new = re.sub(rb"_", lambda _: chance.choice([old, chance.choice(words)])[0], chance.choice(PHRASES))
    return (data[: old.start()] + new + data[old.end() :])[:longest]


def main(kind: str, *flags: str) -> None:
    examples = [path.read_bytes() for path in Path(__file__).parent.parent.glob("examples/*.vip")]
    with tempfile.TemporaryDirectory() as corpus, tempfile.TemporaryDirectory() as folder:
        for number, seed in enumerate(examples if kind == "parser" else data_files()):
            Path(corpus, str(number)).write_bytes(seed)
        mutator = {"custom_mutator": mutated} if kind == "parser" else {}
        atheris.Setup(
            [sys.argv[0], corpus, "-timeout=5", *flags], lambda data: read(kind, Path(folder), data), **mutator
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
