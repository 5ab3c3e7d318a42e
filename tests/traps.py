"""Random problems that tempt a verifier to a false verdict. Each gives its text, and the truth of some claims."""

# On both sides of each size at which the verifier changes its method.
SIZES = [2, 3, 5, 12, 13, 200, 201, 600, 601, 1000, 1001]


def _tenths(rng, low, high):
    return rng.randint(round(10 * low), round(10 * high)) / 10


def lost_domains(rng):
    """Algebra or differentiation extends a function past the edge of its domain, where it may fall or bend down."""
    edge, slope = _tenths(rng, -2, 2), _tenths(rng, 0.5, 3)
    t = f"(x - {edge})"
    rising = [f"exp(ln{t})", f"sqrt{t}^2", f"sqrt{t}^4", f"x + ln{t} - ln{t}", f"{t}^2 + 0*sqrt{t}", f"exp(2*ln{t})"]
    convex = [f"-ln{t}", f"{t}*ln{t}", f"exp(3*ln{t})", f"sqrt{t}^6", f"1/sqrt{t}^2", f"x^2 - ln({t}^3)"]
    goal, claim = rng.choice(
        [
            (f"field {slope}*({rng.choice(rising)})", rng.choice(["monotone", "pseudomonotone"])),
            (f"minimize {slope}*({rng.choice(convex)})", rng.choice(["convex objective", "monotone"])),
        ]
    )
    limit, truth = rng.choice(
        [
            (f"; constraint x >= {edge} + 0.1", True),
            (f"; domain x > {edge}", True),
            (f"; constraint x >= {edge} - 0.001", None),
            ("", None),
        ]
    )
    return f"coordinates x; {goal}{limit}", {claim: truth, f"not {claim}": truth and False}


def changing_signs(rng):
    """The field in arc length is c(a) u, under a metric whose root depends on the sign of a, or of a + 3."""
    low = _tenths(rng, -2, 1.5)
    high = round(low + _tenths(rng, 0.1, 2), 1)
    gap = 0 if low <= 0 <= high else min(abs(low), abs(high))
    factor, least = rng.choice([("a", low), ("-a", -high), ("sqrt(a^2)", gap), ("a*abs(a)", low * abs(low))])
    scale = rng.choice(["(a + 3)", "(a - 4)", *(["a"] if gap else [])])
    space, field = rng.choice(
        [
            (f"coordinates x; metric {scale}^2", "x"),
            (f"coordinates x; domain x > 0; metric {scale}^2/x^2", "x*ln(x)"),
            (f"coordinates x; metric {scale}^2*cosh(x)^2", "tanh(x)"),
            (f"coordinates x, y; metric [[1, {scale}], [{scale}, 2*{scale}^2]]", "[x, y]"),
        ]
    )
    claims = {"monotone": least >= 0, f"strongly monotone {least + 0.01:.4f}": False}
    return f"param a = {low} in [{low}, {high}]; {space}; field {factor}*{field}", claims


def thresholds(rng):
    """A field that rises only where an entry is positive, and a bound on every entry but perhaps one."""
    n = rng.choice(SIZES)
    first, last, truth = rng.choice([(1, "n", True), (2, "n", False), (1, "n - 1", False)])
    entries = f"[x[i] for i in {first}..{last}]"
    limit = rng.choice([f"domain {entries} > 0", f"constraint {entries} >= 0"])
    goal, claim = rng.choice(
        [
            ("field x^2", "monotone"),
            ("field abs(x)", "monotone"),
            ("minimize sum(x^3)", "convex objective"),
            ("field x^2 + sum(x)/n", "monotone"),
        ]
    )
    return f"size n = {n}; coordinates x[n]; {limit}; {goal}", {claim: truth}


def hidden_jumps(rng):
    """Its derivative is positive wherever it has one, but it drops at a place that the set may contain."""
    place, size = _tenths(rng, -2, 2), rng.choice([1, 0.1, 0.001])
    t = f"(x - {place})"
    drop = rng.choice(
        [
            f"-abs{t}/{t}",
            f"-{t}/sqrt({t}^2)",
            f"atan(-1/{t})",
            f"atan(tan({t} + pi/2))",
            f"(1 if x < {place} else 0)",
            f"-max({t}, 0)/{t}",
            f"tanh(-1/{t})",
        ]
    )
    low, truth = rng.choice([(0.2, True), (-0.7, False), (-0.001, False)])
    source = f"coordinates x; field x + {size}*{drop}; constraint {place} + {low} <= x <= {place} + 1"
    return source, {"monotone": truth} | ({} if truth else {"lipschitz 1000": False})


TRAPS = [lost_domains, changing_signs, thresholds, hidden_jumps]
