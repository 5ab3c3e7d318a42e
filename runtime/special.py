"""lgamma, digamma, polygamma and erf. They fail as `math` does on a number, and as NumPy does on an array.

tools/special_coefficients.py derives the tables, which have the highest power first.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hadvi.runtime.arrays import Array

SERIES_FROM = 10  # from here on, Stirling's series and its derivatives need no Bernoulli number beyond B16
BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)  # B2, B4, ...
DIGAMMA_OFFSET = -0.5310729811698834  # ln(11) - (1 + 1/2 + ... + 1/10)
LGAMMA_NEAR_TWO = (  # lgamma(2 + t)/t, for |t| <= 1/2
    2.7475390051909663e-07, -5.811277768921246e-07, 9.242852225162277e-07, -1.9743106888421067e-06,
    4.3828545383846665e-06, -9.45628851510172e-06, 2.050601970174762e-05, -4.4923727564247656e-05,
    9.945761692157133e-05, -0.00022315497746292723, 0.0005096695196526673, -0.0011927539009983087,
    0.002890510330865901, -0.007385551028935545, 0.02058080842778338, -0.06735230105319563, 0.3224670334241132,
    0.42278433509846713,
)  # fmt: skip
ERF_NEAR_ZERO = (  # erf(x)/x - 1 in powers of x^2, for |x| <= 1
    -7.795898827002142e-10, 1.3720064546777686e-08, -1.6208483801871705e-07, 1.6447424703317362e-06,
    -1.492473690741966e-05, 0.00012055294904839707, -0.0008548325975389692, 0.0052239776071164225,
    -0.02686617064323777, 0.11283791670945006, -0.37612638903183543, 0.12837916709551256,
)  # fmt: skip
ERFC_SCALED = (  # exp(x^2) erfc(x) in powers of (x - 2)/(x + 2), for 1 <= x <= 6
    -2.22812957637235e-07, 4.146302183268488e-06, 1.859427387429402e-06, -1.4166339069117108e-05,
    -2.7640727821912852e-05, 2.7560352756678313e-05, 0.00017436477257256738, 4.355265359817883e-05,
    -0.0009819771114740715, -0.0008471431229415333, 0.006997461739200575, 0.0037328924016564484, -0.07897858101571269,
    0.24165819424248763, -0.4271858474139585, 0.2553956763105057,
)  # fmt: skip


def horner(coefficients: Sequence[float], t: Any) -> Any:
    value = coefficients[0] * t
    for coefficient in coefficients[1:-1]:
        value += coefficient
        value *= t
    return value + coefficients[-1]


@functools.cache
def stirling_terms(order: int) -> list[float]:
    """B_2i (2i + order - 1)!/(2i)!, for the asymptotic series of polygamma. The order -1 stands for lgamma."""
    terms = [b * (math.factorial(2 * i + order - 1) / math.factorial(2 * i)) for i, b in enumerate(BERNOULLI, 1)]
    return terms[::-1]


def digamma_series(x: Any, log1p: Callable[[Any], Any]) -> Any:
    """The recurrence up to Stirling's series. Each term has its value at 1 taken off, so that little cancels."""
    t, r = x - 1, 1 / (x + SERIES_FROM)
    value = DIGAMMA_OFFSET - r * (0.5 + r * horner(stirling_terms(0), r * r))
    for j in range(SERIES_FROM, 0, -1):
        value += t / (x + (j - 1)) / j
    return value + log1p(t / (SERIES_FROM + 1))


def polygamma_series(order: int, x: Any) -> Any:
    """The same for an order from 1. A power is taken in halves, as it may underflow where its multiple does not."""
    y, factorial = x + SERIES_FROM, float(math.factorial(order))
    r, half = 1 / y, y ** (-order / 2)
    tail = (factorial / order + r * (factorial / 2 + r * horner(stirling_terms(order), r * r))) * half * half
    head = 0.0
    for j in range(SERIES_FROM - 1, -1, -1):
        half = (x + j) ** (-(order + 1) / 2)
        head += factorial * half * half
    return head + tail if order % 2 else -head - tail


def stirling_series(x: Any, log: Callable[[Any], Any]) -> Any:
    return (x - 0.5) * (log(x) - 1) + ((math.log(2 * math.pi) - 1) / 2 + horner(stirling_terms(-1), 1 / (x * x)) / x)


def lgamma_of_number(x: float) -> float:
    """As `lgamma_series`. `math.lgamma` loses another digit."""
    if not x < SERIES_FROM:
        return stirling_series(x, math.log)
    whole = round(x)
    t = x - whole
    if whole < 2:
        return t * horner(LGAMMA_NEAR_TWO, t) - math.log(x if whole else x * (1 + x))
    return t * horner(LGAMMA_NEAR_TWO, t) + math.log(math.prod(t + j for j in range(2, whole)))


def lgamma_series(x: Array) -> Array:
    """The recurrence to within 1/2 of 2, which keeps the digits at both zeros; or Stirling's series."""
    near = np.minimum(x, SERIES_FROM)
    whole = np.rint(near)
    t = near - whole
    product = np.where(whole < 2, near * np.where(whole < 1, 1 + near, 1.0), 1.0)
    for j in range(2, SERIES_FROM):
        product *= np.where(whole > j, t + j, 1.0)
    small = t * horner(LGAMMA_NEAR_TWO, t) + np.where(whole < 2, -1.0, 1.0) * np.log(product)
    return np.where(x < SERIES_FROM, small, stirling_series(x, np.log))


def erf_series(x: Array) -> Array:
    size = np.minimum(np.abs(x), 6.0)  # from there on it rounds to 1
    square = size * size
    far = 1 - np.exp(-square) * horner(ERFC_SCALED, (size - 2) / (size + 2))
    return np.copysign(np.where(size < 1, size + size * horner(ERF_NEAR_ZERO, square), far), x)


@functools.cache
def scipy_special() -> Any:
    """SciPy's functions are faster, most of all on short arrays. None if it is not installed."""
    try:
        import scipy.special
    except ImportError:
        return None
    return scipy.special


def on_positive_number(function: Callable[[float], float], x: float, limit: float) -> float:
    """`limit` is the value at infinity."""
    if x <= 0:
        raise ValueError("math domain error")
    if x == math.inf:
        return limit
    if math.isinf(value := function(x)):
        raise OverflowError("math range error")
    return value


def on_positive_entries(function: Callable[[Array], Array], x: Any, limit: float, out: Array | None) -> Array:
    """NaN for x <= 0. A failure is repeated in one of NumPy's own operations, so that `np.errstate` decides."""
    x = np.asarray(x, dtype=float)
    with np.errstate(all="ignore"):
        values = function(x)
    if not ((x > 0) & np.isfinite(values)).all():
        values = np.where(x > 0, np.where(x == math.inf, limit, values), math.nan)
        np.log(x[x <= 0])
        np.exp(np.full_like(x[np.isinf(values) & np.isfinite(x)], 1e3))
    return np.positive(values, out=out)


def lgamma(x: float) -> float:
    return on_positive_number(lgamma_of_number, x, math.inf)


def digamma(x: float) -> float:
    return on_positive_number(lambda t: digamma_series(t, math.log1p), x, math.inf)


def polygamma(order: float, x: float) -> float:
    return on_positive_number(lambda t: polygamma_series(int(order), t), x, 0.0) if order else digamma(x)


def lgamma_each(x: Any, out: Array | None = None) -> Array:
    def by_scipy(t: Array) -> Array:  # it overflows too soon, at both ends of the doubles
        values = library.gammaln(t)
        return lgamma_series(t) if (np.isinf(values) & (t > 0)).any() else values

    library = scipy_special()
    return on_positive_entries(by_scipy if library else lgamma_series, x, math.inf, out)


def digamma_each(x: Any, out: Array | None = None) -> Array:
    library = scipy_special()
    return on_positive_entries(library.psi if library else lambda t: digamma_series(t, np.log1p), x, math.inf, out)


def polygamma_each(order: float, x: Any, out: Array | None = None) -> Array:
    if not order:
        return digamma_each(x, out)
    return on_positive_entries(lambda t: polygamma_series(int(order), t), x, 0.0, out)


def erf_each(x: Any, out: Array | None = None) -> Array:
    library = scipy_special()
    return library.erf(x, out=out) if library else np.positive(erf_series(np.asarray(x, dtype=float)), out=out)
