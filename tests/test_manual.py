"""Runs the manual. Each page has a folder of its own, in which its blocks run in order."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(vip|console|python|c)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
UPDATING = os.environ.get("HADVI_UPDATE_GOLDEN")


def words(text):
    """Times, counts and last digits vary with the machine."""
    return re.sub(r"-?\d[\d.]*(e[-+]\d+)?", " 0 ", text).split()


def session(text, command):
    """The block with its real output. Output that is shown as '...' must be that of a success."""
    real = ""
    for line, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
        done = command(*shlex.split(line)[1:])
        assert done.code == (2 if "error:" in done.err else 0)
        real += f"$ {line}\n{shown if shown.strip() == '...' and not done.code else done.err + done.out}"
    assert UPDATING or words(real) == words(text)
    return real


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_blocks_run(page, command, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "solver", raising=False)
    names = {}

    def run(block):
        kind, text = block.groups()
        if kind == "vip":
            Path(text.split()[1]).write_text(text, "utf-8")
        elif kind == "python":
            exec(text, names)
        elif kind == "console":
            text = session(text, command)
        elif shutil.which("cc"):
            Path("main.c").write_text(text)
            subprocess.run(["cc", *Path().glob("*.c"), "-lm"], check=True)
            assert subprocess.call("./a.out") == 0
        return f"```{kind}\n{text}```"

    updated = BLOCK.sub(run, page.read_text("utf-8"))
    if UPDATING:
        page.write_text(updated, "utf-8")
        for picture in tmp_path.glob("*.png"):
            shutil.copy(picture, page.parent)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for name, heading in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        assert not heading or f"# {heading.replace('-', ' ')}\n" in target.read_text("utf-8").lower()


@pytest.mark.filterwarnings("ignore")
def test_the_notebook_is_typeset(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbclient.execute(nbformat.read(ROOT / "docs/tour.ipynb", 4))
    kinds = [set(cell.outputs[-1].data) - {"text/plain"} for cell in notebook.cells if cell.cell_type == "code"]
    assert kinds == [{"text/markdown"}] * 4 + [{"text/html"}, {"image/png"}]
