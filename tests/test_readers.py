"""Named columns, archives, MATLAB and Matrix Market files, and workbooks."""

import contextlib
import datetime
import gzip
import io
import pickle
import random
import re
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from sympy import Rational

import hadvi
from hadvi.dsl.data import load_array
from hadvi.dsl.readers import delimited
from hadvi.dsl.source import from_text
from hadvi.dsl.sparse import SparseMatrix, from_scipy
from hadvi.dsl.statements import read_problem

A = np.array([[4.0, 0, -1, 0], [0, 0, 0, 0], [0.1, 2, 0, 7], [0, 0, 0, 3]])
FORMATS = ["csr", "csc", "coo", "dia", "bsr"]


@pytest.fixture
def load(tmp_path):
    def load(name, data, part=None):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        numbers = load_array(name, part, from_text("", "p.vip", tmp_path).span())
        if isinstance(array := numbers.doubles, np.ndarray):
            assert (array.dtype, array.flags.c_contiguous, array.flags.writeable) == (float, True, False)
        return numbers

    return load


def values(numbers):
    array = numbers.doubles
    return (array.dense() if isinstance(array, SparseMatrix) else array).tolist()


def saved(save, *arguments, **named):
    save(file := io.BytesIO(), *arguments, **named)
    return file.getvalue()


def mat(variables, **options):
    return saved(scipy.io.savemat, variables, **options)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def workbook(*rows, edits=()):
    """`edits` change its XML, for what only other programs write."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.create_sheet("notes").append([99])
    with zipfile.ZipFile(io.BytesIO(saved(book.save))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for old, new in edits:
        assert any(re.search(old, data) for data in members.values())
        members = {name: re.sub(old, new, data) for name, data in members.items()}
    return zipped(members)


def market(kind, *lines):
    return "\n".join([f"%%MatrixMarket matrix {kind}", *lines])


def csr(**changes):
    arrays = {"format": "csr", "shape": [2, 2], "data": [1.0, 2], "indices": [0, 1], "indptr": [0, 1, 2]}
    return saved(np.savez, **arrays | changes)


COLUMNS = [
    "cost\n1.5\n-3",
    "id,COST\na,1.5\n\n,\nb,−3\n\x1a",
    'road,Cost,note\n"Quay, north",1.5,"two\r\nlines, ""quoted"""\r\n5" pipe,-3,\r\n',
    'road,cost\n"Big" road,1.5\n"a" ,"-3"',
    "Cost\n\nYear,2024\nwhen,cost,gap\n2024-01-05,1.5,\n1/2/24,-3",
    "# cost in euros\n# id,cost\nid,cost\n# the first\n1,1.5\n2,-3\n# end",
    "sep=;\nStraße;Länge, m;cost\na, b;1.234,5;1,5\nc;;-3",
    "a\tb c\tcost\n\tx, y\t1,5\n1\t\t-3",
    "a,\tcost\n1,\t1.5\n2,\t-3",
    "a | cost\nx | 1.5\ny | -3",
    "  id   cost\n  a    1.5\n  b\t-3  \n   \n",
    "id cost\n1 1,5\n2 -3",
    "# id cost\n1 1.5\n2 -3",
    '"cost" "name"\n"1" 1.5 "a b"\n"2" -3 "c"',
    '"","cost"\n"a",1.5\n"b",-3',
    ",,cost,\n,a,1.5,\n,b,-3,",
    "id,cost\n1,1.5,\n2,-3,",
    "cost,Cost\n1.5,0\n-3,0",
    "firm,cost\nShell,1.5\nTotal,-3",
    "kind,cost\ncost,1.5\nfee,-3",
    "tags,cost\na;1;b,1.5\nc;2;d,-3",
    "#,cost\n#1,1.5\n#2,-3",
    "id,cost,2020\ra,1.5,1\rb,-3,2",
]
BAD_COLUMNS = [
    ("id,costs\na,1", "no column 'cost'; its columns are 'id', 'costs'.*did you mean 'costs'"),
    ("Roads\n\nid;price, net\n1;2,5\n2;3,5", "its columns are 'id', 'price, net'"),
    ("id;cost, net\n1;2,5\n2;3,5", "its columns are 'id', 'cost, net'"),
    ("Report, 2024\nid,price\na,2\nb,3", "its columns are 'id', 'price'"),
    ("unit cost\n1\n2", "its columns are 'unit cost'"),
    ("name,a\ncost,1\nfee,2", "its columns are 'name', 'a'"),
    ("Cost,COST\n1,2", "2 columns named 'cost'.*'Cost' or 'COST'"),
    ("cost,cost\n1,2", "2 columns named 'cost'.*rename"),
    ("1,2\n3,4", "no header"),
    ("id,cost\n", "no rows under"),
    ('id,cost\n"a\nb",1\nc,', "row 4, column 2: the cell is empty"),
    ("id,cost\na,1\nb", "row 3, column 2: the cell is empty"),
    ('cost\n1\n""\n2', "row 3, column 1: the cell is empty"),
    ("id,cost\na,NA\nb,1", "row 2, column 2: 'NA' is not"),
    ("id,cost\na,1\nid,cost\nb,2", "row 3, column 2: 'cost' is not"),
    ("id,cost\na,1e999", "row 2, column 2: .*finite"),
    ("cost\n1,5\n2,5", "row 2: it has 2 cells"),
    ("id,cost\na,1,5\nb,2,5", "row 2: it has 3 cells"),
    ("id,cost,note\na,1,\nb,2,5,", "row 3: it has 4 cells"),
    ("id cost n\na 1 2\nb 3", "row 3: it has 2 cells"),
    ('id,cost\na,"1,250"', "decimals or thousands"),
    ("id;cost\na;1.250", "decimals or thousands"),
    ("id;cost\na;1.25\nb;1,5", "has a point"),
    ('cost,id\n1,"a\n2,b\n3,"c"\n', "row 2: a quote is not closed"),
    ("id,cost\na,1\nb,2\nTotal:,3\n", "row 4: 'Total:' seems to be the sum"),
    ("id,cost\na,1\n#b,2", "row 3: it may be a comment"),
]


@pytest.mark.parametrize("text", COLUMNS)
def test_a_column_is_read_whatever_the_others_hold(load, text):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert values(load("a.csv", text.encode(encoding), "cost")) == [1.5, -3]


@pytest.mark.parametrize(("text", "cause"), BAD_COLUMNS)
def test_no_column_is_guessed(load, text, cause):
    with pytest.raises(hadvi.InputError, match=f"(?s){cause}"):
        load("a.csv", text, "cost")


def test_names_of_columns(load):
    assert values(load("a.csv", "name,2020,2021\na,1,2\nb,3,4", "2021")) == [2, 4]
    assert values(load("a.csv", 'a,"La\u0308nge\n(m)"\n1,2', "LÄNGE (m)")) == [2]
    with pytest.raises(hadvi.InputError, match="no column '1'"):
        load("a.csv", "a,b\n1,2\n3,4", "1")


def test_a_column_keeps_its_digits(load):
    numbers = load("a.csv", "id;v\na;0,30000000000000000001\nb;0,3\nc;1e-400", "v")
    assert numbers.entry(1) == Rational(3, 10)
    assert numbers.range() == (Rational(1, 10**400), Rational("0.30000000000000000001"))


def test_the_second_string_is_not_a_file(tmp_path):
    (tmp_path / "a.csv").write_text("u,v\n1,2\n3,4")
    (b,) = read_problem(from_text('param b = load("a.csv", "v")\ncoordinates x', "p.vip", tmp_path)).parameters
    assert (b.default.tolist(), set(b.files)) == ([2, 4], {tmp_path / "a.csv"})


def test_plain_tables_mean_what_they_would_row_by_row(load, monkeypatch):
    def meaning(text):
        try:
            numbers = load("a.csv", text)
        except hadvi.InputError as mistake:
            return str(mistake)
        return values(numbers), [numbers.entry(*place) for place in np.ndindex(numbers.doubles.shape)]

    chance, texts = random.Random(1), []
    cells = [
        "1",
        "2",
        "-0",
        "05",
        "050",
        "250",
        "1.5",
        "1,5",
        "1.250",
        "1,250",
        "0.250",
        "+.5",
        "1e3",
        "1e-400",
        "1e999",
        "0.10000000000000000001",
        "1-",
        ",5",
    ]
    for _ in range(600):
        some, width, between = chance.sample(cells, 2), chance.randint(1, 3), chance.choice([*",;\t |", ", "])
        some = [f'"{cell}"' for cell in some] if chance.random() < 0.2 else some
        rows = [between.join(chance.choices(some, k=width)) for _ in range(chance.randint(1, 3))]
        header = between.join("abc"[: chance.randint(0, 3)])
        texts.append("\n".join([header, *rows, chance.choice(["", "", between, "7"])]))
    quick = list(map(meaning, texts))
    monkeypatch.setattr(delimited, "plain_table", lambda *_: None)
    assert quick == list(map(meaning, texts))


@pytest.mark.parametrize("kind", ["<f8", ">f8", "f4", "i8", ">i8", "u8", "i2", "?"])
@pytest.mark.parametrize("shape", [(300_000, 2), (2, 300_000), (3, 4, 5), ()])
def test_npy_in_any_layout(load, kind, shape):
    array = np.random.default_rng(0).integers(0, 100, shape).astype(kind)
    for order in "CF":
        assert np.array_equal(load("a.npy", saved(np.save, np.array(array, order=order))).doubles, array)


@pytest.mark.parametrize("array", [np.ones(2_000_000), np.ones((1000, 2000), order="F"), np.ones(2_000_000, int)])
def test_npy_takes_one_copy(load, array):
    data = saved(np.save, array)
    tracemalloc.start()
    try:
        load("a.npy", data)
        assert tracemalloc.get_traced_memory()[1] < 1.3 * array.nbytes
    finally:
        tracemalloc.stop()


def test_named_arrays(load):
    data = saved(np.savez_compressed, A=A, b=[[1], [2**60 + 1]], junk=np.array([{}]))
    assert values(load("d.npz", data, "A")) == A.tolist()
    assert load("d.npz", data, "B").entry(1) == 2**60 + 1
    assert values(load("d.npz", saved(np.savez, [1, 2]))) == [1, 2]


@pytest.mark.parametrize("form", FORMATS)
def test_sparse_archives_stay_sparse(load, form):
    numbers = load("a.npz", saved(scipy.sparse.save_npz, scipy.sparse.coo_array(A).asformat(form)))
    matrix = numbers.doubles
    assert [matrix.rows.tolist(), matrix.columns.tolist()] == np.array(A.nonzero()).tolist()
    assert [numbers.entry(*place) for place in np.ndindex(A.shape)] == [Rational(str(value)) for value in A.flat]
    assert numbers.range() == (-1, 7)


def test_the_range_of_sparse_data_has_its_zeros(load):
    def sparse(rows):
        return load("a.npz", saved(scipy.sparse.save_npz, scipy.sparse.csr_matrix(rows)))

    assert sparse([[1, 2], [3, 4]]).range() == (1, 4)
    assert sparse([[1, 2], [3, 0]]).range() == (0, 3)
    assert sparse([[0, 0], [0, 0]]).range() == (0, 0)
    assert sparse([[0], [2]]).doubles.tolist() == [0, 2]


def test_from_scipy_sorts_and_sums_a_copy():
    given = scipy.sparse.csr_matrix((np.int8([100, 0, 100, 5, -5]), [2, 0, 2, 1, 1], [0, 3, 5]), shape=(2, 3))
    matrix = from_scipy(given)
    assert (matrix.rows.tolist(), matrix.columns.tolist(), matrix.values.tolist()) == ([0], [2], [200])
    assert (given.data.tolist(), given.indices.tolist()) == ([100, 0, 100, 5, -5], [2, 0, 2, 1, 1])
    for form in [*FORMATS, "lil", "dok"]:
        assert np.array_equal(from_scipy(scipy.sparse.coo_array(A[:3]).asformat(form)).dense(), A[:3])
    for value in (1j, np.nan):
        with pytest.raises(ValueError, match=r"not real|not finite"):
            from_scipy(scipy.sparse.coo_array([[value]]))


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_matlab(load, options):
    data = mat({"A": A, "S": scipy.sparse.csc_matrix(A), "k": 2.5, "row": np.int16([1, 2]), "note": "hi"}, **options)
    assert values(load("d.mat", data, "A")) == values(sparse := load("d.mat", data, "S")) == A.tolist()
    assert isinstance(sparse.doubles, SparseMatrix)
    assert [values(load("d.mat", data, name)) for name in ("k", "row")] == [2.5, [1, 2]]
    assert values(load("d.mat", mat({"only": A}, **options))) == A.tolist()


def test_matlab_types_and_fields(load):
    cube, mask = np.arange(24).reshape(2, 3, 4), scipy.sparse.csc_matrix(A > 0)
    data = mat({"T": cube, "s": {"c": "a", "in": {"A": A > 0, "M": mask}}, "n": np.uint64([[2**63 + 1]])})
    assert values(load("d.mat", data, "T")) == cube.tolist()
    assert values(load("d.mat", data, "s.in.A")) == values(load("d.mat", data, "s.in.M")) == (A > 0).tolist()
    assert load("d.mat", data, "n").entry() == 2**63 + 1
    assert values(load("ascii.mat", "   1.0e+00   2.5e+00\n")) == [1, 2.5]


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize(
    ("matrix", "symmetry"), [(A[:3], "general"), (A + A.T, "symmetric"), (A - A.T, "skew-symmetric")]
)
def test_matrix_market(load, matrix, symmetry, is_sparse):
    given = scipy.sparse.coo_matrix(matrix) if is_sparse else matrix
    data = saved(scipy.io.mmwrite, given, symmetry=symmetry, precision=20)
    for numbers in (load("a.mtx", data.replace(b"\n", b"\r\n\r\n")), load("a.mtx.gz", gzip.compress(data))):
        assert isinstance(numbers.doubles, SparseMatrix) == is_sparse
        assert values(numbers) == matrix.tolist()
        exact = [numbers.entry(*place) for place in np.ndindex(matrix.shape)]
        assert exact == [Rational(f"{value:.19e}") for value in matrix.flat]
        assert numbers.range() == (min(exact), max(exact))


def test_matrix_market_fields(load):
    assert values(load("a.mtx", market("coordinate pattern symmetric", "2 2 1", "2 1"))) == [[0, 1], [1, 0]]
    assert values(load("a.mtx", market("array real general", "% c", "2 1", "+1.0D+02", " .5"))) == [100, 0.5]
    assert values(load("a.mtx", "1.5 2\n3 4")) == [[1.5, 2], [3, 4]]  # a misnamed table
    assert values(load("a.mtx", market("coordinate real general", "2 2 0"))) == [[0, 0], [0, 0]]
    assert load("a.mtx", market("coordinate integer general", "1 2 1", f"1 2 {2**70 + 1}")).entry(1) == 2**70 + 1
    lines = ["1 1 0.1", "2 2 0.3", "1 1 0.2", "2 2 -0.1", "2 2 -0.2"]
    numbers = load("a.mtx", market("coordinate real general", "2 2 5", *lines))
    assert (numbers.doubles.values.tolist(), numbers.range()) == ([0.3], (0, Rational(3, 10)))


def test_workbooks(load):
    data = workbook(["Costs in 2024"], [], [None, "a", "b"], [None, 1.5, 2], [], [None, -3, 0.1])
    assert values(load("d.xlsx", data)) == [[1.5, 2], [-3, 0.1]]
    assert load("d.xlsx", data).entry(1, 1) == Rational(1, 10)
    rows = [["Cost"], ["road", "Cost", 2020], ["a", 1.5, 7, "=B3"], [datetime.date(2024, 1, 5), -3, 8, "#N/A"]]
    data = workbook(*rows, edits=[(rb'<dimension ref="[^"]*"', b'<dimension ref="A1"')])
    assert [values(load("d.xlsx", data, name)) for name in ("cost", "2020")] == [[1.5, -3], [7, 8]]
    assert values(load("d.xlsx", workbook([1], ["=A1*2"], edits=[(rb"<v ?/>|<v></v>", b"<v>2</v>")]))) == [1, 2]


def claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(8)


def packed(variable):
    data = zlib.compress(variable)
    return mat({})[:128] + struct.pack("<II", 15, len(data)) + data


ONE = mat({"A": np.ones((2, 2))})
REFUSED = [
    ("d.npz", saved(np.savez, a=A, b=A), None, "several arrays: 'a', 'b'"),
    ("d.npz", saved(np.savez, cost=A), "cots", "no array 'cots'.*did you mean 'cost'"),
    ("d.npz", saved(np.savez, a=np.array([{}])), "a", "a pickle is never read"),
    ("d.npz", saved(np.savez, a=["x"]), "a", "holds text"),
    ("d.npz", saved(np.savez, a=[[1, np.nan]]), "a", r"nan at entry \[1, 2\]"),
    ("d.npz", saved(np.savez), None, "no arrays"),
    ("d.npz", zipped({"a.npy": claiming((10**12,))}), None, "shorter than its header"),
    ("d.npz", zipped({"a.npy": claiming((1,))}, zipfile.ZIP_BZIP2), None, "compression"),
    ("d.npz", workbook([1]), None, "name a workbook .xlsx"),
    ("d.npz", csr(indptr=[0, 10**6, 2]), None, "inconsistent"),
    ("d.npz", csr(indptr=[0, 1, 1]), None, "inconsistent"),
    ("d.npz", csr(indices=[0, 2]), None, "inconsistent"),
    ("d.npz", csr(indices=[0, -1]), None, "inconsistent"),
    ("d.npz", csr(indices=[0, 0.5]), None, "not integers"),
    ("d.npz", csr(shape=[2, 10**12]), None, "too large"),
    ("d.npz", csr(data=[1j, 1]), None, "complex"),
    ("d.npz", csr(data=[np.inf, 1]), None, "infinity"),
    ("d.npz", csr(data=[2**60 + 1, 1]), None, "cannot tell apart"),
    ("d.npz", csr(), "data", "holds one array"),
    ("d.npy", saved(np.save, np.ones((1, 1, 1, 1))), None, "4 axes"),
    ("d.npy", pickle.dumps([1]), None, "pickle"),
    ("d.npy", saved(np.savez, a=A), None, r"\.npz"),
    ("d.csv", ONE, None, r"suffix \.mat"),
    ("d.csv.gz", gzip.compress(b"1"), None, "unpack"),
    ("d.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM", "A", "7.3.*-v7"),
    ("d.mat", "# Created by Octave\n# name: A\n# type: scalar\n1\n", "A", "Octave.*-v7"),
    ("d.mat", mat({"s": {"A": A}}), None, r'a struct.*"s\.A"'),
    ("d.mat", mat({"s": {"A": A}}), "s.B", r"no array 's\.B'; its arrays are 's\.A'"),
    ("d.mat", mat({"c": np.array([1, "a"], object)}), "c", "cell array.*cell2mat"),
    ("d.mat", mat({"z": 1j}), "z", "complex"),
    ("d.mat", mat({"e": np.zeros((0, 0))}), "e", "empty"),
    ("d.mat", ONE[:-1], "A", "cut short"),
    ("d.mat", ONE.replace(struct.pack("<II", 9, 32), struct.pack("<II", 200, 32)), "A", "damaged"),
    ("d.mat", ONE.replace(struct.pack("<II", 2, 2), struct.pack("<II", 10**9, 10**9)), "A", "too large"),
    ("d.mat", packed(ONE[128:] + bytes(10**6)), "A", "longer than its header"),
    ("d.mat", packed(struct.pack("<II", 14, 2**32 - 8) + ONE[136:]), "A", "too large"),
    ("d.mat", struct.pack("<5i", 50, -22, 1, 0, 2) + b"A\0" + bytes(22), "A", "damaged"),
    ("d.mtx", "2 2 1\n1 1 5", None, "wrong suffix"),
    ("d.mtx", market("coordinate real general", "2 2 1", "1 1 1,5"), None, "row 3: '1 1 1,5' is not an entry"),
    ("d.mtx", market("coordinate integer general", "2 2 1", "1 1 1.5"), None, "row 3"),
    ("d.mtx", market("coordinate real general", "2 2 99999999999", "1 1 1"), None, "its header says"),
    ("d.mtx", market("coordinate real general", "2 2 1", "0 1 1"), None, "index"),
    ("d.mtx", market("coordinate real general", "2 2 1", "1 1 1e-400"), None, "too small"),
    ("d.mtx", market("coordinate real general", "2 2 1", "1 1 1e400"), None, "not finite"),
    ("d.mtx", market("coordinate real symmetric", "2 2 2", "1 2 1", "2 1 1"), None, "both sides"),
    ("d.mtx", market("coordinate complex general", "2 2 1", "1 1 1 1"), None, "complex"),
    ("d.mtx", market("array real general", "999999 999999", "1"), None, "too large"),
    ("d.xls", b"\xd0\xcf\x11\xe0", None, r"old \.xls.*save it as \.xlsx"),
    ("d.ods", zipped({"mimetype": "application/vnd.oasis.opendocument"}, zipfile.ZIP_STORED), None, r"\.ods"),
    ("d.xlsx", "<html>", None, "wrong suffix"),
    ("d.xlsx", saved(np.savez, a=A), None, "not an .xlsx"),
    ("d.xlsx", workbook(["Notes"]), None, "no numbers on its first sheet"),
    ("d.xlsx", workbook(["a", "b"], ["x", 1], ["y", 2], ["Sum", 3]), "b", "row 4: 'Sum' seems"),
    ("d.xlsx", workbook([1], ["=A1"]), None, "cell A2: the formula has no stored value"),
    ("d.xlsx", workbook([1], ["=A1"], edits=[(rb"<v ?/>|<v></v>", b"<v>0</v>")]), None, "cell A2: the formula"),
    ("d.xlsx", workbook([1, datetime.date(2024, 1, 5)]), None, "cell B1: .*date"),
    ("d.xlsx", workbook(["a"], ["#DIV/0!"], [1]), None, "cell A2: .*#DIV/0!"),
    ("d.xlsx", workbook(["a", "b"], [1, "2"]), "b", "cell B2: '2' is text"),
    ("d.xlsx", workbook([1, 2], [3]), None, "cell B2: the cell is empty"),
    ("d.xlsx", workbook(["north", 1], [2, 3]), None, "rest of its row"),
    ("d.xlsx", workbook([None, "a"], [0, 5]), None, "index"),
    ("d.xlsx", workbook(["a", "b"], [1]), None, "a name but no values"),
    ("d.xlsx", workbook(["a", "b"], [1, 2]), "c", "its columns are 'a', 'b'"),
    ("d.xlsx", workbook([1], edits=[(b'<row r="1"', b'<row r="99999999999"')]), None, "too large"),
    ("d.xlsx", workbook([1], edits=[(b"<sheetData>", b"<sheetData>" + b" " * 6_000_000)]), None, "too large"),
    ("d.xlsx", workbook([1], edits=[(b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet')]), None, "entities"),
]


@pytest.mark.parametrize(("name", "data", "part", "cause"), REFUSED, ids=[f"{r[0]} {r[3]}" for r in REFUSED])
def test_refusals(load, name, data, part, cause):
    with pytest.raises(hadvi.InputError, match=f"(?s)'{name}'.*{cause}"):
        load(name, data, part)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("d.mat", mat({"S": scipy.sparse.csc_matrix(A)})),
        ("d.mat", mat({"A": A}, do_compression=True)),
        ("d.mat", mat({"S": scipy.sparse.csc_matrix(A)}, format="4")),
        ("d.npz", csr()),
        ("d.mtx", saved(scipy.io.mmwrite, scipy.sparse.coo_matrix(A))),
        ("d.xlsx", workbook([1, 2])),
    ],
    ids=["mat", "packed mat", "mat 4", "npz", "mtx", "xlsx"],
)
def test_damage_gives_only_input_errors(load, name, data):
    chance = random.Random(0)
    for _ in range(50):
        place = chance.randrange(len(data))
        for damaged in (data[:place], data[:place] + chance.randbytes(1) + data[place + 1 :]):
            with contextlib.suppress(hadvi.InputError):
                load(name, damaged)


def test_the_libraries_are_not_imported_until_needed():
    code = "import sys, hadvi.dsl.data; assert not {'scipy', 'openpyxl'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
