"""The examples of the manual run, and its links lead somewhere."""

import re
import shlex
import shutil

import pytest
from support import ROOT

from chemorep import open_run
from chemorep.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", ["tutorial", "api", "extending"])
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.S)
    assert blocks
    names = {}
    for language, code in blocks:
        if language == "python":
            # The tutorial's reader goes back to the shell between two of them.
            exec(code, {} if page == "tutorial" else names)
        else:
            for line in code.splitlines():
                assert main(shlex.split(line.removeprefix("chemorep "))) == 0, line
    if page == "tutorial":
        plain, positive = (
            open_run(f"runs/{name}").history["min_u"].min() for name in ("disc-plain", "disc")
        )
        assert plain < 0 <= positive


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
