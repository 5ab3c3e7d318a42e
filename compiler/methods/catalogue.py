"""The methods by name."""

import importlib

from hadvi.compiler.methods.definition import Method
from hadvi.dsl.problem import MethodChoice
from hadvi.dsl.source import error, suggest

NAMES = (
    "subgradient_extragradient",
    "subgradient_extragradient_2",
    "halfspace_contraction",
    "projection_contraction",
    "tseng",
    "inertial_contraction",
    "inertial_tseng",
    "tseng_fixed",
    "tseng_linesearch",
    "tseng_decreasing",
    "korpelevich",
    "halpern",
    "golden_ratio",
    "extragradient",
    "auto",
)


def method_named(name: str) -> Method:
    found: Method = getattr(importlib.import_module(f"{__package__}.{name}"), name)
    return found


def chosen_method(choice: MethodChoice) -> Method:
    if choice.name not in NAMES:
        remedy = suggest(choice.name, NAMES, "'hadvi methods' lists them")
        raise error(choice.span, f"there is no method '{choice.name}'", remedy)
    return method_named(choice.name)
