"""Runs mypy on the source. The folders become one package only when installed, so lay them out that way."""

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
        return subprocess.run([sys.executable, "-m", "mypy", *arguments], cwd=layout, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
