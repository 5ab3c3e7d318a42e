"""Runs the C compiler, and tells one compiler or processor from another."""

import contextlib
import itertools
import os
import platform
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from hadvi.runtime.errors import ProblemError

# The flags that keep IEEE results. The later sets are for compilers and systems that lack something.
C_FLAGS = "-std=c99 -O3 -fPIC -shared -fno-math-errno -fno-trapping-math -DHADVI_CALLERS_TABLES"
VECTOR_FLAGS = "-march=native -fopenmp -DHADVI_VECTOR_MATH"
# GCC then optimises the parts of one file on every core. By default a whole solver would be only two or three parts.
PARALLEL_BUILD = "-flto=auto --param=lto-min-partition=3000"
FAST_FLAGS = (f"{VECTOR_FLAGS} {PARALLEL_BUILD}", VECTOR_FLAGS, "-march=native -fopenmp", "-march=native", "")


def compiler_command() -> list[str]:
    try:
        chosen = shlex.split(os.environ.get("CC", ""))
    except ValueError as failure:
        raise ProblemError(f"CC is not a command: {failure}", "mend it, or unset it") from None
    return chosen or [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]


def run_compiler(*arguments: str) -> subprocess.CompletedProcess[str]:
    command = compiler_command()
    try:
        return subprocess.run(
            [*command, *arguments], input="", capture_output=True, text=True, errors="replace", check=False
        )
    except OSError:
        remedy = "install one, or use the NumPy target: --target numpy"
        raise ProblemError(f"there is no C compiler '{command[0]}'", remedy) from None


def compiler_identity() -> str | None:
    """None if there is no compiler. A wrapper stays as it is when the compiler behind it changes, so ask too."""
    command = compiler_command()
    if not (program := shutil.which(command[0])):
        return None
    file, version = os.stat(program), run_compiler("--version").stdout
    return repr((command, os.path.realpath(program), file.st_size, file.st_mtime_ns, version, C_FLAGS, FAST_FLAGS))


def processor_identity() -> str:
    """What -march=native depends on. Where the system does not say, the machine's name stands for it."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as description:
        first_core = itertools.takewhile(str.strip, description)
        lasting = [line for line in first_core if re.match(r"vendor|model|cpu family|flags|Features|CPU |isa", line)]
        if lasting:
            return platform.machine() + "".join(lasting)
    return f"{platform.machine()} {platform.node()}"


def compiled(texts: Mapping[str, bytes], flags: str) -> bytes:
    """A shared library, from the texts of files by their names. No cache takes part."""
    with tempfile.TemporaryDirectory(prefix="hadvi-") as folder:
        for name, text in texts.items():
            Path(folder, name).write_bytes(text)
        source = Path(folder, next(name for name in texts if name.endswith(".c")))
        library = Path(folder, "solver.so")
        done = run_compiler(*C_FLAGS.split(), *flags.split(), str(source), "-o", str(library), "-lm")
        if done.returncode:
            raise OSError(f"the C compiler failed: {done.stderr[-2000:]}")
        return library.read_bytes()
