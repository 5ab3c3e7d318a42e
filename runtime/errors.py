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


class EmptySetError(InnerSolveError):
    """A combination of the constraints holds nowhere."""


def require(holds: bool, message: str, remedy: str, subject: str) -> None:
    if not holds:
        raise ProblemError(message, remedy, subject)


def filled_format(text: str, *numbers: float) -> str:
    """Numbers beyond those that it takes are ignored, as in C. Adding 0 turns a negative zero into a plain one."""
    return text % tuple(number + 0.0 for number in numbers[: text.count("%.10g")])


def refuse_with(text: str, remedy: str, subject: str, *numbers: float) -> None:
    raise ProblemError(filled_format(text, *numbers), remedy, subject)
