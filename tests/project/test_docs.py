"""The examples of the manual run, and its links lead somewhere."""

import re
import shlex
import shutil

import pytest
from support import ROOT

from chemorep import load_case, open_run
from chemorep.cli.main import main

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def wording(text):
    """Its lines without their numbers, whose last digits depend on the machine."""
    masked = re.sub(r"-?\d[\d.]*(e[-+]?\d+)?", "#", text)
    return [" ".join(line.split()) for line in masked.splitlines()]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["tutorial", "pattern-tutorial", "api", "extending", "convergence"]
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    text = (ROOT / f"docs/{page}.md").read_text()
    blocks = re.findall(r"```(sh|python|text)\n(.*?)```", text, re.S)
    assert blocks
    names = {}
    for language, code in blocks:
        printed = wording(capsys.readouterr().out)
        if language == "text":
            assert [line for line in wording(code) if line not in printed] == []
        elif saved_as := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / saved_as[1]).write_text(code)
        elif language == "python":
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


@pytest.mark.slow
def test_the_python_of_the_readme():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    exec(code, names := {})
    assert names["history"]["t"].iloc[-1] == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_example_of_a_case_file_is_valid(tmp_path):
    (example,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/cases.md").read_text(), re.S)
    (tmp_path / "case.toml").write_text(example)
    assert load_case(tmp_path / "case.toml").time.steps == 100
