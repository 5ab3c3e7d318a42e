"""C text for the operations that make, reshape or reduce arrays. A shape has three lengths, with ones in front."""

from collections.abc import Callable, Sequence

from hadvi.compiler.emit.code import PRODUCT, SUM, Code, infix
from hadvi.compiler.ir.arrays import overlay_arguments
from hadvi.compiler.ir.nodes import Assign, rank_of

_FOLDS = {"sum": "'+'", "prod": "'*'", "max": "'>'", "min": "'<'", "all": "'&'"}


def padded(lengths: Sequence[str], filler: str = "1") -> str:
    return ", ".join([*[filler] * (3 - len(lengths)), *lengths])


def listed(names: Sequence[str]) -> str:
    return f"{len(names)}, (const array[]){{{', '.join(names)}}}"


def as_array(text: str, rank: int) -> str:
    return text if rank else f"view((const double[]){{{text}}}, 1, 1, 1)"


def _filled(name: str, slot: str, shape: Sequence[str], part: str) -> str:
    return f"{name} = spread(take(m, {slot}, {padded(shape)}), {part});"


def scalar_of(statement: Assign, args: Sequence[Code]) -> Code:
    """An operation on arrays whose result is a scalar."""
    a = args[0].text
    match statement.op:
        case "dot":
            return Code(f"dot({a}.at, {args[1].text}.at, {a}.n[2])")
        case "equal":
            return Code(f"equal({a}, {args[1].text})")
        case "length":
            return Code(f"{a}.n[{3 - rank_of(statement.args[0])}]")
        case "reduce":
            return Code(f"fold({a}.at, count_of({a}), 1, {_FOLDS[statement.detail[0]]})")
    place = args[1]
    for axis, index in enumerate(args[2:], 5 - len(args)):
        place = infix("+", SUM, [infix("*", PRODUCT, [place, Code(f"{a}.n[{axis}]")]), index])
    return Code(f"{a}.at[{place.text}]")


def array_of(statement: Assign, name: str, args: Sequence[Code], slot: Callable[[], str]) -> list[str]:
    """Statements that give `name` its array."""
    texts, detail, rank = [arg.text for arg in args], statement.detail, statement.targets[0].rank
    a, old = texts[0] if texts else "", rank_of(statement.args[0]) if texts else 0
    lengths = [f"{a}.n[{axis}]" for axis in range(3 - old, 3)]
    match statement.op:
        case "table":
            return [f"{name} = {detail.lower()}(m);"]
        case "full":
            return [_filled(name, slot(), texts[1:], as_array(a, old))]
        case "overlay":
            return _overlay(statement, name, texts, slot)
        case "stack" if not old:
            return [f"{name} = kept(m, {slot()}, view((const double[]){{{', '.join(texts)}}}, 1, 1, {len(texts)}));"]
        case "stack" | "concatenate":
            return [f"{name} = joined(m, {slot()}, {3 - rank + (detail or 0)}, {listed(texts)});"]
        case "transpose":
            order = [*range(3 - rank), *(3 - rank + axis for axis in detail)]
            return [f"{name} = transposed(m, {slot()}, {a}, {', '.join(map(str, order))});"]
        case "expand":
            rest = iter(lengths)
            return [f"{name} = view({a}.at, {padded([next(rest) if present else '1' for present in detail])});"]
        case "reshape":
            shape = [f"count_of({a}) / ({texts[1]})" if text == "-1" else text for text in texts[1:]]
            return [f"{name} = view({a}.at, {padded(shape)});"]
        case "reduce":
            return [f"{name} = folded(m, {slot()}, {a}, {3 - old + detail[1]}, {_FOLDS[detail[0]]});"]
        case "matmul":
            product = "matrix_product" if rank_of(statement.args[1]) == 2 else "matrix_times_vector"
            return [f"{name} = {product}(m, {slot()}, {a}, {texts[1]});"]
        case "subscript":
            return _section(name, a, detail, lengths, args[1:], slot)
    raise AssertionError(f"no C for '{statement.op}'")


def _overlay(statement: Assign, name: str, texts: Sequence[str], slot: Callable[[], str]) -> list[str]:
    ranks = dict(zip(texts, map(rank_of, statement.args), strict=True))
    base, shape, parts = overlay_arguments(statement, texts)
    lines = [_filled(name, slot(), shape, as_array(base, ranks[base]))]
    for sign, part, starts, stops in parts:
        lengths = list(map(_count, starts, stops))
        box = f"(const long[]){{{padded(starts, '0')}}}, (const long[]){{{padded(lengths)}}}"
        lines.append(f"add_within({name}, {sign}, {as_array(part, ranks[part])}, {box});")
    return lines


def _section(
    name: str, a: str, forms: Sequence[str], whole: Sequence[str], keys: Sequence[Code], slot: Callable[[], str]
) -> list[str]:
    rest, starts, lengths = iter(keys), [], []
    for form, length in zip(forms, whole, strict=True):
        start = Code("0") if form == "all" else next(rest)
        starts.append(start.text)
        lengths.append(length if form == "all" else "1" if form == "item" else _count(start.text, next(rest).text))
    if len(forms) == 1:
        return [f"{name} = view({a}.at + ({starts[0]}), 1, 1, {lengths[0]});"]
    shape = padded([length for form, length in zip(forms, lengths, strict=True) if form != "item"])
    part = f"section(m, {slot()}, {a}, (const long[]){{{padded(starts, '0')}}}, (const long[]){{{padded(lengths)}}})"
    return [f"{name} = view({part}.at, {shape});"]


def _count(start: str, stop: str) -> str:
    return stop if start == "0" else f"{stop} - {start}" if start.isdigit() else f"{stop} - ({start})"
