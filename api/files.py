"""Writing files so that a failure leaves the old one as it was."""

import json
import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hadvi.dsl.source import decode, error, read_bytes


def write_file(path: Path, content: str | bytes) -> None:
    data = content.encode() if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(data)
            return
        target = path.resolve()
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".hadvi-") as folder:
            draft = Path(folder, "draft")
            draft.write_bytes(data)
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
    except (OSError, ValueError) as failure:
        reason = getattr(failure, "strerror", failure)
        raise error(None, f"cannot write '{path}': {reason}", "name a file in a folder that can be written") from None


def require_other_file(output: Path, problem: Path) -> None:
    if output.suffix.lower() == ".vip" or (
        os.path.exists(output) and os.path.exists(problem) and output.samefile(problem)
    ):
        raise error(None, f"'{output}' is the name of a problem file", "choose another name for the output")


def copy_files(paths: Sequence[Path], folder: Path) -> list[Path]:
    """Copy into a folder. A file there that differs may hold the user's work, so nothing is copied over it."""
    copies = {folder / path.name: path.read_bytes() for path in paths}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        changed = [copy for copy, data in copies.items() if copy.exists() and copy.read_bytes() != data]
    except OSError as failure:
        raise error(None, f"cannot write to '{folder}': {failure.strerror}", "name another folder") from None
    if changed:
        raise error(None, f"'{changed[0]}' exists and differs from the example", "move it, or name another folder")
    for copy, data in copies.items():
        write_file(copy, data)
    return list(copies)


def read_json(path: Path) -> Any:
    try:
        return json.loads(decode(read_bytes(path, 200_000_000, None, "check the path")))
    except (json.JSONDecodeError, RecursionError) as failure:
        raise error(None, f"'{path}' is not JSON: {failure}", "name a file that hadvi wrote") from None
