"""The two ways in which a generated solver refuses."""


class ProblemError(ValueError):
    """An argument, parameter or option that the problem cannot take."""

    def __init__(self, message: str, remedy: str, subject: str = "") -> None:
        super().__init__(message, remedy, subject)
        self.message, self.remedy, self.subject = message, remedy, subject

    def __str__(self) -> str:
        place = f"{self.subject}: " if self.subject.startswith("line ") else ""
        return f"{place}{self.message}; {self.remedy}"


class InnerSolveError(ArithmeticError):
    """A geodesic, a projection or an implicit step could not be computed to full accuracy."""


def require(holds: bool, message: str, remedy: str, subject: str) -> None:
    if not holds:
        raise ProblemError(message, remedy, subject)


def refuse_entry(entry: float, before: str, after: str, remedy: str, subject: str) -> None:
    raise ProblemError(f"{before}{entry:.0f}{after}", remedy, subject)
