"""Loads a solver's shared library, through a cache that may be deleted or damaged at any time."""

import contextlib
import ctypes
import hashlib
import itertools
import os
import tempfile
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hadvi.runtime.building import FAST_FLAGS, compiled, compiler_identity, processor_identity
from hadvi.runtime.errors import ProblemError

# A lock for each process, since a fork may copy one that another thread holds.
BUILD_LOCKS = dict[int, Any]()
DATA_HEADING = b"/* What follows is the problem's data. */"


def user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "hadvi"


def fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def source_texts(source: Path) -> dict[str, bytes]:
    """The C files by name, without the data: the module has those too, and they would make the build slow."""
    header = source.with_suffix(".h")
    try:
        with source.open("rb") as lines:
            code = list(itertools.takewhile(lambda line: not line.startswith(DATA_HEADING), lines))
        return {source.name: b"".join(code), header.name: header.read_bytes()}
    except OSError as error:
        raise ProblemError(f"cannot read '{error.filename}'", "keep the .c and .h files beside the module") from None


def load_copy(binary: bytes, caches: Sequence[Path]) -> ctypes.CDLL:
    """A process dies if a file that it has loaded is cut short, so it loads a copy that is gone at once."""
    failures = []
    for place in (Path(tempfile.gettempdir()), *caches):
        try:
            place.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix="hadvi-", dir=place, ignore_cleanup_errors=True) as folder:
                (copy := Path(folder, "solver.so").absolute()).write_bytes(binary)
                return ctypes.CDLL(str(copy))
        except OSError as failure:  # the folder may be one that holds no programs
            failures.append(failure)
    raise OSError(f"the compiled solver does not load: {failures[0]}")


def cached_library(pattern: str, caches: Sequence[Path]) -> ctypes.CDLL | None:
    """Each file ends in the fingerprint of the rest, so a damaged one is passed over."""
    for folder in caches:
        with contextlib.suppress(OSError):
            for file in sorted(folder.glob(pattern)):
                binary, _, seal = file.read_bytes().rpartition(b"\n")
                if seal == fingerprint(binary).encode():
                    with contextlib.suppress(OSError):
                        return load_copy(binary, caches)
                    return ctypes.CDLL(str(file))  # on a read-only system, there is nowhere to copy it to
    return None


def store_library(binary: bytes, name: str, caches: Sequence[Path]) -> None:
    """In the first cache that takes it. Another process may do the same, so the file appears by a rename."""
    for folder in caches:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as drafts:
                Path(drafts, name).write_bytes(binary + b"\n" + fingerprint(binary).encode())
                os.replace(Path(drafts, name), folder / name)
            return


def built_library(texts: Mapping[str, bytes], name: str, caches: Sequence[Path]) -> ctypes.CDLL:
    """With the first set of flags whose build also loads: OpenMP's own library may be missing at run time."""
    for flags in FAST_FLAGS:
        try:
            library = load_copy(binary := compiled(texts, flags), caches)
        except OSError as failure:
            reason = str(failure)
        else:
            store_library(binary, name, caches)
            return library
    raise ProblemError(reason, "use the NumPy target: --target numpy")


def shared_library(source: Path, texts: Mapping[str, bytes] | None) -> ctypes.CDLL:
    """`texts` stand in for the files, by name. Without a compiler, what any compiler built will serve."""
    caches = [user_cache()] if texts else [source.parent / "__pycache__", user_cache()]
    texts = texts or source_texts(source)
    text = b"".join(texts.values())
    with BUILD_LOCKS.setdefault(os.getpid(), threading.Lock()):
        compiler = compiler_identity()
        made_by = fingerprint(compiler.encode()) if compiler else "*"
        name = f"hadvi-{fingerprint(text + processor_identity().encode())}-{made_by}.so"
        return cached_library(name, caches) or built_library(texts, name, caches)
