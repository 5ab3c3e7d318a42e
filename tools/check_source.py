"""Runs mypy and import-linter. The folders become one package only when installed, so lay them out that way."""

import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main() -> int:
    settings = ROOT / "pyproject.toml"
    folders = tomllib.loads(settings.read_text("utf-8"))["tool"]["setuptools"]["package-dir"]
    with tempfile.TemporaryDirectory() as layout:
        for package, folder in folders.items():
            shutil.copytree(ROOT / folder, Path(layout, *package.split(".")))
        arguments = ["--config-file", str(settings), "--cache-dir", str(ROOT / ".mypy_cache"), "-p", "hadvi"]
        commands = (
            [sys.executable, "-m", "mypy", *arguments],
            [str(Path(sys.executable).with_name("lint-imports")), str(settings), "--no-cache", "--no-logo"],
        )
        return max(subprocess.run(command, cwd=layout, check=False).returncode for command in commands)


if __name__ == "__main__":
    sys.exit(main())
