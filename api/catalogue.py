"""What comes with hadvi: the methods and the example problems."""

import re
from importlib import resources
from pathlib import Path

from hadvi.compiler.methods.catalogue import NAMES, chosen_method
from hadvi.compiler.methods.definition import Method
from hadvi.compiler.methods.definition import Option as Option
from hadvi.dsl.problem import MethodChoice
from hadvi.dsl.source import error, suggest


def methods(name: str | None = None) -> list[Method]:
    return [chosen_method(MethodChoice(each.lower(), None)) for each in ([name] if name else NAMES)]


def _folder() -> Path:
    return Path(str(resources.files("hadvi.examples")))


def examples() -> dict[str, str]:
    """The title of each example, by name."""
    paths = sorted(_folder().glob("*.vip"))
    return {path.stem: path.read_text("utf-8").split("\n")[0].lstrip("# ") for path in paths}


def example_files(name: str) -> list[Path]:
    """An example's problem file, then the data files that it loads."""
    stem = name.removesuffix(".vip")
    if stem not in examples():
        raise error(None, f"there is no example '{name}'", suggest(stem, examples(), "'hadvi examples' lists them"))
    path = _folder() / f"{stem}.vip"
    loaded = re.findall(r'^param .*\bload\("([^"]+)"', path.read_text("utf-8"), re.MULTILINE)
    return [path, *map(path.with_name, dict.fromkeys(loaded))]
