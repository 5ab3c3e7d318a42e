"""`hadvi methods` and `hadvi examples`."""

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import Any

from hadvi import catalogue
from hadvi.cli.common import SUCCESS, Commands, command, print_json
from hadvi.files import copy_files


def register(commands: Commands) -> None:
    parser = command(commands, "methods", "list the methods, or show the options of one", run_methods)
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser = command(commands, "examples", "list, print or copy the bundled problems", run_examples)
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser.add_argument(
        "--copy", nargs="?", type=Path, const=Path(), metavar="FOLDER", help="copy it, or all, to a folder or to here"
    )


def run_methods(arguments: argparse.Namespace) -> int:
    methods = catalogue.methods(arguments.name)
    if arguments.json:
        rows = [
            {"name": m.name, "source": m.source, "summary": m.summary, "options": [_option(o) for o in m.options]}
            for m in methods
        ]
        print_json({"methods": rows})
        return SUCCESS
    for method in methods:
        print(f"{method.name}\n    {method.summary}\n    Source: {method.source}")
        if not arguments.name:
            print(f"    Options: {', '.join(option.name for option in method.options) or 'none'}")
        for option in method.options if arguments.name else ():
            default = option.default or (
                "the start" if option.kind == "point" else "0.7/L, if a Lipschitz constant L is proved"
            )
            limits = f", in {option.interval}" if option.interval else ""
            print(f"    {option.name} ({option.symbol}): a {option.kind}{limits}; default: {default}")
    return SUCCESS


def _option(option: catalogue.Option) -> dict[str, str | None]:
    return {key: value for key, value in dataclasses.asdict(option).items() if key != "limit"}


def run_examples(arguments: argparse.Namespace) -> int:
    titles = catalogue.examples()
    content: dict[str, Any]
    if arguments.copy:
        names = [arguments.name] if arguments.name else titles
        copied = copy_files([path for name in names for path in catalogue.example_files(name)], arguments.copy)
        text, content = "".join(f"{path}\n" for path in copied), {"files": list(map(str, copied))}
    elif arguments.name:
        text = catalogue.example_files(arguments.name)[0].read_text("utf-8")
        content = {"name": arguments.name, "source": text}
    else:
        text = "".join(f"{name:<{max(map(len, titles)) + 2}}{title}\n" for name, title in titles.items())
        content = {"examples": [{"name": name, "title": title} for name, title in titles.items()]}
    if arguments.json:
        print_json(content)
    else:
        sys.stdout.write(text)
    return SUCCESS
