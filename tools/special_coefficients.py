"""Prints the tables of runtime/special.py and runtime/c/special.c, each with the highest power first.

The polynomials interpolate at Chebyshev's points. Each has enough terms to keep its error below a rounding.
"""

import mpmath as mp


def lgamma_near_two(t: mp.mpf) -> mp.mpf:
    return mp.loggamma(2 + t) / t if abs(t) > 1e-20 else 1 - mp.euler


def erf_near_zero(square: mp.mpf) -> mp.mpf:
    return mp.erf(mp.sqrt(square)) / mp.sqrt(square) - 1


def erfc_scaled(u: mp.mpf) -> mp.mpf:
    x = 2 * (1 + u) / (1 - u)
    return mp.erfc(x) * mp.exp(x * x)


def main() -> None:
    mp.mp.dps = 60
    for function, ends, count in (
        (lgamma_near_two, [-0.5, 0.5], 18),
        (erf_near_zero, [0, 1], 12),
        (erfc_scaled, [-mp.mpf(1) / 3, 0.5], 16),
    ):
        coefficients, error = mp.chebyfit(function, ends, count, error=True)
        print(f"{function.__name__.upper()} = {tuple(map(float, coefficients))}  # within {float(error):.0e}")
    print(f"DIGAMMA_OFFSET = {float(mp.ln(11) - mp.harmonic(10))}")


if __name__ == "__main__":
    main()
