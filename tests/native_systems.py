"""The C runtime's linear systems behind the interface of the Python ones."""

import ctypes
import functools

import numpy as np

from hadvi.compiler.emit import c_runtime
from hadvi.runtime.lending import end_loans, lender
from hadvi.runtime.libraries import shared_library
from support import problem

SHIM = """
typedef struct { model m; solver_settings settings; linear_system *s; slot storage; } held;
static int (*callback)(const double *, double *);
static int call_back(model *m, array at, array v, slot *s, array *result) {
    (void)at;
    return callback(v.at, (*result = vector(m, s, v.n[2])).at);
}
held *start(long n, long multipliers, void *context, void (*lend)(void *, const char *, routine *)) {
    held *h = calloc(1, sizeof *h);
    h->m.settings = &h->settings, h->m.may_allocate = 1;
    h->settings.context = context, h->settings.lend = lend;
    system_start(&h->m, n, multipliers, &h->s);
    return h;
}
void end(held *h) {
    for (void *chunk; (chunk = h->m.chunks); free(chunk)) h->m.chunks = *(void **)chunk;
    free(h);
}
void begin(held *h) { system_begin(&h->m, h->s); }
long lift(held *h, long count) { system_lift(&h->m, h->s, count, &count); return count; }
void add_diagonal(held *h, long i, long j, long count, array a) { system_add_diagonal(&h->m, h->s, i, j, count, a); }
void add_entries(held *h, array i, array j, array a) { system_add_entries(&h->m, h->s, i, j, a); }
void add_block(held *h, long i, long j, double f, array a, long t) { system_add_block(&h->m, h->s, i, j, f, a, t); }
int use_products(held *h, int (*f)(const double *, double *), array at) {
    callback = f;
    return system_use_products(&h->m, h->s, call_back, at);
}
int times(held *h, long is_absolute, array v, array out) {
    return (is_absolute ? system_magnitudes : system_product)(&h->m, h->s, v, &(slot){out.at, out.n[2]}, &out);
}
void factor(held *h, array f, array d, array s, double r) { system_factor(&h->m, h->s, f, d, s, r); }
double solve_for(held *h, array b, double tolerance, array out) {
    double error;
    return system_solve(&h->m, h->s, b, tolerance, &(slot){out.at, out.n[2]}, &out, &error) ? NAN : error;
}
const char *description(held *h) { const char *text; system_description(&h->m, h->s, &text); return text; }
"""


class View(ctypes.Structure):
    _fields_ = (("at", ctypes.c_void_p), ("n", ctypes.c_long * 3))


@functools.cache
def library():
    """The shim goes at the end of a small solver, for its types and macros."""
    model = problem("coordinates x; field x").compile("extragradient", target="c").Model
    texts = dict(model.TEXTS)
    source = texts[model.SOURCE.name].decode()
    missing = [text for text in c_runtime.bundle(SHIM)[0].split("\n\n") if text not in source]
    texts[model.SOURCE.name] = "\n".join([source, *missing, SHIM.replace("solver_", f"{model.PREFIX}_")]).encode()
    built = shared_library(model.SOURCE, texts)
    built.start.restype, built.solve_for.restype = ctypes.c_void_p, ctypes.c_double
    built.description.restype = ctypes.c_char_p
    return built


def argument(value):
    if isinstance(value, np.ndarray):
        return View(value.ctypes.data, (1, 1, 1, *value.shape)[-3:])
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_long(value)


def doubles(*values):
    return [np.array(value, float, order="C") for value in values]


class NativeSystem:
    def __init__(self, n, m):
        self.library, self.size, self.kept = library(), n + m, []
        self.loans, self.errors, context = [], [], ctypes.c_void_p(id(self))
        self.handle = ctypes.c_void_p(self.library.start(argument(n), argument(m), context, lender()))

    def __del__(self):
        self.library.end(self.handle)

    def call(self, name, *values):
        result = getattr(self.library, name)(self.handle, *map(argument, values))
        end_loans(self.loans)
        return result

    def begin(self):
        self.call("begin")

    def lift(self, count):
        return self.call("lift", count)

    def add_diagonal(self, row, column, count, values):
        self.call("add_diagonal", row, column, count, *doubles(values))

    def add_entries(self, rows, columns, values):
        self.call("add_entries", *doubles(rows, columns, values))

    def add_block(self, row, column, factor, matrix, is_transposed):
        self.kept.append(np.ascontiguousarray(matrix))
        self.call("add_block", row, column, float(factor), self.kept[-1], is_transposed)

    def use_products(self, function, point):
        def multiply(v, image):
            np.ctypeslib.as_array(image, [self.size])[:] = function(point, np.ctypeslib.as_array(v, [self.size]))
            return 0

        self.kept.append(ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.POINTER(ctypes.c_double)] * 2)(multiply))
        assert not self.library.use_products(self.handle, self.kept[-1], argument(point))

    def product(self, v, is_absolute=False):
        image = np.empty(self.size)
        assert not self.call("times", is_absolute, v, image)
        return image

    def magnitudes(self, v):
        return self.product(v, True)

    def factor(self, free, diagonal, stiffness, regularisation):
        self.call("factor", free, diagonal, stiffness, regularisation)

    def solve(self, rhs, tolerance):
        error = self.call("solve_for", rhs, tolerance, d := np.empty(self.size))
        if np.isnan(error):
            raise ValueError("undefined")
        return d, error

    def description(self):
        return self.library.description(self.handle).decode()
