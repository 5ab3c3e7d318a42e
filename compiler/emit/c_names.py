"""Keeps users' names, and the names that begin with the file's, from meeting those of C and of our own code."""

import re
from collections.abc import Iterable

from hadvi.compiler.emit.names import ascii_name

PREFIX_MARK = "@p@"  # stands for the prefix of the public names while a source file is put together

_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto if inline int long
register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while asm
bool true false typeof"""
# Those macros without arguments that are not in capitals. Members are public, so stdout and stderr keep their names.
_MACROS = re.compile(r"linux|unix|i386|errno|stdin|math_errhandling|L_(tmpnam|ctermid|cuserid)|P_tmpdir")
_MACROS_OF_TYPES = re.compile(r"M_(E|LOG\d+E|LN\d+|PI(_\d)?|\d_(SQRT)?PI|SQRT\d(_2)?)(l|f|f\d+x?)")
# What a function's body, or the model's struct, may mention beside the runtime's definitions and the mathematics.
_OWN = """m i j l count_ status array slot model value point params options params_in options_in stdout stderr
fabs labs fmod floor isnan isinf free malloc time watch failed length_of option_point report next room chunks member
allocated may_allocate out_of_memory failure settings polled stopping threads entries bind y0 y1 yn j0 j1 jn gamma index
operand operands cause lacks_value tick seconds_now is_paced began due lanes routine loans step_by stage algebra
pass pass_parts begin_pass end_pass none_ step_ threads_ part_ end_ began_
start_point alignas alignof constexpr nullptr static_assert thread_local typeof_unqual"""
_STORAGE = re.compile(r"(slot|pool)\d+|\w+_(work|slot)")
_COMMENT_OR_STRING = r'/\*.*?\*/|"(?:\\.|[^"\\])*"'

RESERVED = frozenset([*_KEYWORDS.split(), *_OWN.split()])


def member_names(names: Iterable[str]) -> list[str]:
    """Users' names as the distinct members of a public struct."""
    members: list[str] = []
    for place, name in enumerate(names):
        member = _member_name(name)
        while member in members:
            member = f"{member}{place}_"
        members.append(member)
    return members


def _member_name(name: str) -> str:
    plain = ascii_name(name) or "v"
    capitals = len(plain) > 2 and plain.isupper()
    taken = plain in _KEYWORDS.split() or capitals or _MACROS.fullmatch(plain) or _MACROS_OF_TYPES.fullmatch(plain)
    return f"{plain}_" if taken or plain != name else plain


def local_name(name: str) -> str:
    """The stem of a variable's name. Nearly every macro has capitals, and more than two letters."""
    plain = ascii_name(name)
    plain = plain.lower() if len(plain) > 2 else plain
    return f"{plain}_" if _MACROS.fullmatch(plain) or _STORAGE.fullmatch(plain) else plain


def with_prefix(source: str, prefix: str) -> str:
    """Spell out the public names. One of ours that is the same, as `model_shape` is in model.c, gives way."""
    marks = {PREFIX_MARK: prefix, PREFIX_MARK.upper(): prefix.upper()}
    public = sorted({prefix + ending for ending in re.findall(rf"{PREFIX_MARK}(_\w+)", source)})
    private = "|".join(rf"\b{name}\b" for name in public if name in source)
    members = r"\b(?:params|options)->\w+"  # these are public too
    ending = "_"
    while any(name + ending in source for name in public):
        ending += "_"

    def spelt(match: re.Match[str]) -> str:
        return match[0] + ending if match[0] in public else marks.get(match[0], match[0])

    parts = filter(None, [_COMMENT_OR_STRING, members, *marks, private])
    return re.sub("|".join(parts), spelt, source, flags=re.DOTALL)
