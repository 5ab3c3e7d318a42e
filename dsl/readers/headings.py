"""Tells the lines above a table from rows of data that are not plain numbers."""

import re

NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
SEPARATORS = re.compile(r"""[\s,;|"']+""")
_MISSING = re.compile(
    r"[-+]?(nan|inf|infinity|na|n/a|n\.a\.|null|nil|none|missing|undefined|true|false|#.*[!?]|#n/a|<na>|nat|err:\d+"
    r"|[olI][.,]\d+)",
    re.IGNORECASE,
)
# Only known functions count, since x(1) and price(2020) are names of columns.
_FUNCTIONS = r"sqrt|cbrt|exp|ln|log(?:2|10)?|abs|min|max|pow|power|sum|d?frac|float\d*|(?:a|arc)?(?:sin|cos|tan|cot)h?"
_MATHEMATICS = re.compile(
    rf"(?<![^\W\d])(?:(?:math|np|numpy)\.)?(?:(?i:{_FUNCTIONS})\s*(?=[(\[{{])|(?:(?i:pi|inf|nan)|π|e)(?![\w\[]|\(\d))"
)
_SPREADSHEET_FORMULA = re.compile(r"=[-+(]*[\w$]")
# A word and then a number: with decimals, or after one of these words, it is a value and not a name like "Run 2".
_WORDED = re.compile(r"[^\W\d]+\.? +[-+]?\d+[.,]\d+|(?i:approx|about|around|circa|ca|est|usd|eur|gbp)\.? *[-+]?[\d.,]+")
# Files whose numbers are not the rows of a table: what marks each, its name, and the remedy.
_OTHER_FORMATS = (
    (re.compile(r"\W*%\s*MatrixMarket\s+(matrix|vector)", re.IGNORECASE), "a Matrix Market file", "name it .mtx"),
    (
        re.compile(r"[#%] type: .*(sparse|diagonal|permutation|range)"),
        "a packed matrix of Octave's",
        "save it as .mat with -v7",
    ),
)


def is_heading(line: str) -> bool:
    """Words with at most a few numbers after them. A mistyped or missing number is not a heading."""
    first, *rest = words = [word for word in SEPARATORS.split(line) if word] or ["NaN"]
    if _MISSING.fullmatch(first) and all(_MISSING.fullmatch(word) or NUMBER.fullmatch(word) for word in rest):
        return False
    if re.match(r"[-+.$€£(]*\d", first):
        return sum(word.isalpha() for word in words) >= 2 and not re.search(r"[,;\t]\s*[-+.]?\d", line)
    return any(map(str.isalpha, line)) or is_comment(line)


def is_comment(line: str) -> bool:
    first = SEPARATORS.split(line.strip())[0]
    return first.startswith(("#", "%")) and not _MISSING.fullmatch(first)


def is_formula(text: str) -> bool:
    """Whether it stands for numbers, as `sqrt(2)`, `-pi` and `=A1/2` do."""
    if _SPREADSHEET_FORMULA.match(text):
        return True
    rest, found = _MATHEMATICS.subn(" ", NUMBER.sub("0", text))
    return found > 0 and not any(map(str.isalpha, rest))


def is_worded_number(text: str) -> bool:
    return bool(_WORDED.fullmatch(text))


def other_format(line: str) -> tuple[str, str] | None:
    """The kind of file that this line announces, if that is not a table, and the remedy."""
    return next(((kind, remedy) for mark, kind, remedy in _OTHER_FORMATS if mark.match(line)), None)
