"""Lends SciPy's BLAS and LAPACK to a solver's C code, which asks for a routine only when a matrix is large."""

import ctypes
import functools
from typing import Any

from hadvi.runtime.blas_threads import OneBlasThread

Lend = ctypes.CFUNCTYPE(None, ctypes.py_object, ctypes.c_char_p, ctypes.POINTER(ctypes.c_void_p))


@functools.cache
def routine_address(name: str) -> int | None:
    try:
        from scipy.linalg import cython_blas, cython_lapack
    except ImportError:
        return None
    capsule = cython_blas.__pyx_capi__.get(name) or cython_lapack.__pyx_capi__.get(name)
    if capsule is None:
        return None
    signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    opening = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = signature_of(capsule)
    has_plain_integers = b"int *" in signature and b"64" not in signature
    return opening(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature) if has_plain_integers else None


def lend_routine(call: Any, name: bytes, found: Any) -> None:
    """The call keeps the BLAS on one thread until it ends its `loans`."""
    try:
        found[0] = routine_address(name.decode())
        call.loans.append(OneBlasThread())
        call.loans[-1].__enter__()
    except BaseException as error:  # it is raised again when the C code has returned
        call.errors.append(error)


def end_loans(loans: list[Any]) -> None:
    while loans:
        loans.pop().__exit__()


@functools.cache
def lender() -> Any:
    return Lend(lend_routine)
