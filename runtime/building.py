"""Builds a solver's C code into a shared library, once."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from hadvi.runtime.errors import ProblemError

# The flags that keep IEEE results. The later sets are for compilers that lack something.
C_FLAGS = "-std=c99 -O3 -fPIC -shared -fno-math-errno -fno-trapping-math"
FAST_FLAGS = ("-march=native -fopenmp -DHADVI_VECTOR_MATH", "-march=native -fopenmp", "-march=native", "")


def user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "hadvi"


def build(source: Path, library: Path) -> None:
    """Another process may do the same: each builds under its own name, and the rename is atomic."""
    command = shlex.split(os.environ.get("CC", "")) or [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    if not shutil.which(command[0]):
        raise ProblemError(
            f"there is no C compiler '{command[0]}'", "install one, or use the NumPy target: --target numpy"
        )
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        draft = Path(folder, library.name)
        for flags in FAST_FLAGS:
            arguments = [*command, *C_FLAGS.split(), *flags.split(), str(source), "-o", str(draft), "-lm"]
            done = subprocess.run(arguments, capture_output=True, text=True, check=False)
            if done.returncode == 0:
                os.replace(draft, library)
                return
    raise ProblemError(f"the C compiler failed: {done.stderr[-2000:]}", "use the NumPy target: --target numpy")


def shared_library(source: Path) -> ctypes.CDLL:
    """Its name follows the text and the machine, so a changed source is built again."""
    try:
        text = source.read_bytes() + source.with_suffix(".h").read_bytes()
    except OSError as error:
        raise ProblemError(f"cannot read '{error.filename}'", "keep the .c and .h files beside the module") from None
    key = hashlib.sha256(text + f"{C_FLAGS} {platform.node()} {platform.machine()}".encode()).hexdigest()[:20]
    for folder in (source.parent / "__pycache__", user_cache()):
        library = folder / f"hadvi-{key}.so"
        try:
            if not library.exists():
                folder.mkdir(parents=True, exist_ok=True)
                build(source, library)
            return ctypes.CDLL(str(library))
        except OSError:  # the folder is read-only, or may not hold programs
            continue
    with tempfile.TemporaryDirectory() as private:
        build(source, Path(private, "solver.so"))
        return ctypes.CDLL(str(Path(private, "solver.so")))
