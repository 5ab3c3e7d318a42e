"""Files as people and spreadsheets save them."""

import io

import numpy as np
import pytest

import hadvi
from hadvi.dsl.data import load_array
from hadvi.dsl.source import from_text
from support import close, refusal

TABLES = [
    "1.5,2\n-3,4\n",
    "1,5;2\r\n−3;4\r\n",
    "1.5\t2\r-3\t4",
    "  1.5   2\n -3   4e0  \n\n",
    "1,5 2\n-3 4",
    '"1.5", "2"\n"-3", "4"',
    '"1,5",2\n-3,4',
    "Costs in 2024,\n\na,b\n1.5,2\n,\n-3,4",
    "2024 cost table\nfirst; in m\tsecond, in s\n1.5\t2\n-3\t4",
    "sep=;\n;a;b;\n;1,5;2;\n;;;\n;-3;4;",
    "# saved by NumPy\nx1 x2\n1.5 2\n-3 4",
]
REFUSED = [
    ("1,2\n3", "row 2: it has 1 values"),
    ("1,,2\n3,4,5", "row 1, column 2: the cell is empty"),
    ("1O\n2\n3", "row 1, column 1"),
    ("NaN\n2\n3", "row 1, column 1"),
    ("l,2\n3,4", "rest of its row"),
    ("1\t1,234\n3\t4", "decimals or thousands"),
    ("1.234,5;2\n3;4", "has a point"),
    ("1,05\n2,5", "one number with commas"),
    ("1,000,000\n2,500,000", "one number with commas"),
    ("1\u202f234,5\n2\u202f500,25", "not a finite number"),
    ('v\n1.5\n""\n3.5', "row 3, column 1: the cell is empty"),
    ("1.000;2.500\n3.000;750", "decimals or thousands"),
    ("price\n1,5\n7,5", "1 of 2 columns"),
    ("a,b\n0,1,2\n1,3,4", "2 of 3 columns"),
    ("Err:502\n1\n2", "row 1"),
    ("O.5\n1\n2", "row 1"),
    (",a,b\n0,1,2\n1,3,4", "index"),
    ("north,1,2\nsouth,3,4", "no row begins with a number"),
    ("1,2\ntotal,4", "row 2, column 1"),
    ("a,b,c\n1,2,\n3,4,", "column 3: this column has a name but no values"),
    ("1e999", "finite"),
    ("PK\x03\x04", "workbook"),
]


def read(folder, data, name="a.csv"):
    (folder / name).write_bytes(data)
    return load_array(name, from_text("", "p.vip", folder).span())


@pytest.mark.parametrize("text", TABLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables(tmp_path, text, encoding):
    assert read(tmp_path, text.encode(encoding)).tolist() == [[1.5, 2], [-3, 4]]


@pytest.mark.parametrize(("text", "cause"), REFUSED)
def test_nothing_is_guessed(tmp_path, text, cause):
    with pytest.raises(hadvi.InputError, match=rf"'a\.csv'.*{cause}"):
        read(tmp_path, text.encode())


def test_npy_files_hold_plain_numbers(tmp_path):
    def saved(array):
        np.save(file := io.BytesIO(), array)
        return file.getvalue()

    assert read(tmp_path, saved(np.array([[1], [2]])), "a.npy").tolist() == [1, 2]
    for data in (saved(np.array([{}])), saved(np.ones(2)).replace(b"(2,), }" + b" " * 9, b"(9999999999,), }")):
        with pytest.raises(hadvi.InputError, match=r"not a plain \.npy"):
            read(tmp_path, data, "a.npy")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_pasted_mathematics(tmp_path, encoding):
    (tmp_path / "p.vip").write_bytes(
        "# café\r\nCoordinates\u00a0x\rMINIMISE\t(2·x – 3)² + 0×x\nMethod Tseng".encode(encoding)
    )
    assert close(hadvi.load(tmp_path / "p.vip").solve().x, [1.5], 1e-7)


def test_several_mistakes_without_their_echoes():
    text = refusal("coordinates x; let r = sinn(x); let s = 2*r; field s + r; constraint x < 1; start y")
    assert [line.split(":")[1] for line in text.splitlines() if ": error: " in line] == ["2", "5", "6"]


@pytest.mark.parametrize("text", ["+".join("x" * 60_000), "-" * 500 + "x"], ids=["long", "deep"])
def test_limits(text):
    assert "more than" in refusal(f"coordinates x; field {text}")
