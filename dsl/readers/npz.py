"""NumPy's archives of named arrays, and SciPy's of one sparse matrix."""

from collections.abc import Callable
from typing import Any

from hadvi.dsl.digits import Numbers
from hadvi.dsl.readers.archives import open_archive
from hadvi.dsl.readers.arrays import sparse_numbers
from hadvi.dsl.readers.file import MAX_BINARY_BYTES, DataFile
from hadvi.dsl.readers.npy import StoredArray, open_array, stored_numbers
from hadvi.dsl.source import Data


def read_npz(file: DataFile, part: str | None) -> Numbers:
    with file.parsing("is a damaged .npz archive"), open_archive(file) as archive:
        members = {m.filename.removesuffix(".npy"): m for m in archive.infolist() if m.filename.endswith(".npy")}
        if archive.namelist() and not members:
            raise file.error("is a zip archive with no NumPy arrays", "name a workbook .xlsx; unpack any other")

        def stored(name: str) -> StoredArray:
            if name not in members:
                raise ValueError(f"it lacks '{name}'")
            file.require_bytes(members[name].file_size, MAX_BINARY_BYTES)
            found = open_array(file, archive.open(members[name]), members[name].file_size)
            if found.stream.tell() + found.length != members[name].file_size:  # the checksum is tested at the end
                raise ValueError(f"'{name}' is longer than its header says")
            return found

        if not {"format", "shape", "data"} <= members.keys() or stored("format").kind.kind not in "SU":
            return stored_numbers(file, stored(file.chosen_array(part, list(members))))
        file.require_no_part(part)
        file.require_bytes(sum(member.file_size for member in members.values()), MAX_BINARY_BYTES)
        return sparse_numbers(file, _sparse_matrix(file, stored, "coords" in members))


def _sparse_matrix(file: DataFile, stored: Callable[[str], StoredArray], has_coords: bool) -> Any:
    """`load_npz` would allocate whatever a header claims, and round indices that are not whole."""
    import scipy.sparse

    def array(name: str) -> Data:
        found = stored(name)
        return found.read(found.kind.newbyteorder("="))

    def integers(name: str) -> Data:
        if stored(name).kind.kind not in "iu":
            raise ValueError(f"its '{name}' are not integers")
        return array(name)

    form, shape, data = array("format").astype(str).item(), tuple(integers("shape").tolist()), array("data")
    file.require_entries(max(shape))
    if form == "coo":
        places = tuple(integers("coords")) if has_coords else (integers("row"), integers("col"))
        return scipy.sparse.coo_array((data, places), shape=shape)
    if form == "dia":
        return scipy.sparse.dia_array((data, integers("offsets")), shape=shape)
    if form not in ("csr", "csc", "bsr"):
        raise ValueError(f"'{form}' is not a sparse format")
    indices, starts = integers("indices"), integers("indptr")
    if starts[-1] != len(indices):
        raise ValueError("its index arrays are inconsistent")
    return getattr(scipy.sparse, f"{form}_array")((data, indices, starts), shape=shape)
