import json
import shutil
import signal
from types import SimpleNamespace

import hypothesis
import pytest

from hadvi.cli.main import main
from support import lines

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True, scope="session")
def interruptible():
    """A shell ignores Ctrl-C in a job that it starts in the background, and the tests of Ctrl-C would never end."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def quick_builds(monkeypatch, tmp_path):
    """The last -O wins, and optimising takes most of the time."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    script = tmp_path / "quick-cc"
    script.write_text('#!/bin/sh\nexec cc "$@" -O0 -fno-lto -Wall -Wextra -Werror\n')
    script.chmod(0o755)
    monkeypatch.setenv("CC", str(script))


@pytest.fixture(params=["numpy", "c"])
def target(request):
    if request.param == "c":
        request.getfixturevalue("quick_builds")
    return request.param


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command line in an empty folder; `source` becomes p.vip."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, source=None):
        if source is not None:
            (tmp_path / "p.vip").write_text(lines(source), "utf-8")
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as leaving:
            code = leaving.code
        out, err = capsys.readouterr()
        content = json.loads(out, parse_constant=pytest.fail) if "--json" in arguments and out else None
        return SimpleNamespace(code=code, out=out, err=err, json=content)

    return run
