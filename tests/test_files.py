"""Files as people and spreadsheets save them."""

import io

import numpy as np
import pytest
from sympy import Rational

import hadvi
from hadvi.dsl.data import load_array
from hadvi.dsl.source import from_text
from hadvi.dsl.statements import read_problem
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
    '"V1" "V2"\n1.5 2\n-3 4',
    "d,e\n1.5,2\n-3,4",
    "x(1),sin(t)\n1.5,2\n-3,4",
    "pi_1,log10\n1.5,2\n-3,4",
    "=== costs ===\n# sqrt(2),pi\n1.5,2\n-3,4",
    "1,5;2;\n-3;4;",
    "1.5 2\u2028-3 4",
    "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 1.5 2\n -3 4",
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
    ("1e-99999999999", "decimal places"),
    ('"a b" "c"\n"4" 1 2\n"9" 3 4', "row 2, column 1: .*names of the rows"),
    ('"x"\n"1" 0.5\n"2" 0.25', "names of the rows"),
    ('"1",0.5,3\n"2",0.25,4', "names of the rows"),
    ("height weight\n1 170 60\n2 180 75", "row 1: it names 2 of 3"),
    ("height weight\n12 1.7 60\n7 1.8 75", "2 of 3"),
    ("V1 V2\n12 1 2\n7 3 4", "2 of 3"),
    ("height\tweight\n12\t170\t60\n7\t180\t75", "2 of 3"),
    ("x\n1 0.5\n2 0.25", "1 of 2"),
    ("Unnamed: 0,a\n0,5\n1,6", "index"),
    ("7,1;\n8,2", "row 1: '7,1' may be one number or several"),
    ("a,b\n7,1 ;\n8,2 ;", "row 2: .*only ends the rows"),
    ("7 1 0;\n8 2 0;", "only ends the rows"),
    ("%%matrixmarket matrix coordinate integer symmetric\n% note\n2 2 1\n2 1 7", "Matrix Market"),
    ("# name: A\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n2", "row 2: .*Octave"),
    ("a,b\nexp(1),-pi\n1,2", "row 2: 'exp.1.' is a formula"),
    ("pi/2\n1\n2", "row 1: .*formula"),
    ("pi e\n1 2", "row 1: .*formula"),
    ("=B2*2;=SUM(A2:A3)\n1;2", "row 1: .*formula"),
    ("max(1, 2) 3\n1 2", "row 1: .*formula"),
    ("a,0.5,b\n1,2,3", "row 1, column 1: 'a' is not a number"),
    ("about 3\n1\n2", "row 1: .*a word before it"),
    ("u\tv\n1\t\n3\t", "column 2: this column has a name but no values"),
    ("1 050\n12 500", "one number with spaces"),
    ("PK\x03\x04", "workbook"),
]


def read(folder, data, name="a.csv"):
    (folder / name).write_bytes(data)
    return load_array(name, None, from_text("", "p.vip", folder).span()).doubles


@pytest.mark.parametrize("text", TABLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables(tmp_path, text, encoding):
    assert read(tmp_path, text.encode(encoding)).tolist() == [[1.5, 2], [-3, 4]]


@pytest.mark.parametrize(("text", "cause"), REFUSED)
def test_nothing_is_guessed(tmp_path, text, cause):
    with pytest.raises(hadvi.InputError, match=rf"'a\.csv'.*{cause}"):
        read(tmp_path, text.encode())


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("price;\n1,5;\n2,5;", [1.5, 2.5]),
        ("Run 2\n1\n5", [1, 5]),
        ('"1.5",2\n"2.5",4', [[1.5, 2], [2.5, 4]]),
        ("1,5;\n2;", [1.5, 2]),
        ("Table 1 costs\n1 2 3", [1, 2, 3]),
        ("Cost table\n5 2 3\n7 1 1", [[5, 2, 3], [7, 1, 1]]),
        ('"id" "v"\n"1" 5\n"2" 6', [[1, 5], [2, 6]]),
        ("base,2030,peak\n1,2,3", [1, 2, 3]),
    ],
)
def test_what_only_resembles_a_doubtful_table_is_read(tmp_path, text, values):
    assert read(tmp_path, text.encode()).tolist() == values


def test_data_mean_their_digits(tmp_path):
    (tmp_path / "a.csv").write_text("a;b;c\n0,1;0,30000000000000000001;1e-400\n0,3;0,25000000000000000000;2e-400")
    np.save(tmp_path / "b.npy", np.asfortranarray([[1, 2**60], [-(2**53) - 1, 3]]))
    np.save(tmp_path / "c.npy", np.uint64(2**64 - 1))
    text = 'param a = load("a.csv")\nparam b = load("b.npy")\nparam c = load("c.npy")\ncoordinates x'
    a, b, c = read_problem(from_text(text, "p.vip", tmp_path)).parameters
    above = Rational(3, 10) + Rational(1, 10**20)
    assert [a.exact_entry(0, 0), a.exact_entry(0, 1), a.exact_entry(1, 1)] == [Rational(1, 10), above, Rational(1, 4)]
    assert a.exact_range() == (Rational(1, 10**400), above)
    assert a.default[0, 1] == 0.3
    assert b.exact_entry(0, 1) == 2**60
    assert b.exact_range() == (-(2**53) - 1, 2**60)
    assert c.default.body == 2**64 - 1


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
