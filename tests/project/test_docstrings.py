"""The reference lists the public names, and their docstrings say what it needs to show."""

import inspect
import re
from pkgutil import resolve_name

import pytest
from support import ROOT

PAGE = (ROOT / "docs/reference.md").read_text()
ENTRIES = [
    re.findall(r"`([\w.]+)`", entry)
    for entry in re.findall(r"^- `chemorep\..*(?:\n  .*)*", PAGE, re.M)
]
NAMES = [
    name
    for owner, *members in ENTRIES
    for name in (owner, *(f"{owner}.{member}" for member in members))
]


def arguments_of(item):
    if not callable(item):
        return []
    if inspect.isclass(item):
        if not {"__init__", "_fields"} & set(vars(item)):
            return []
        item = item if issubclass(item, tuple) else item.__init__
    return [name for name in inspect.signature(item).parameters if name != "self"]


def faults_of(item):
    text = inspect.cleandoc(item.__doc__ or "")
    # A dataclass or named tuple without a docstring gets its signature as one.
    if not text or text.startswith(f"{getattr(item, '__name__', '')}("):
        return ["no docstring"]
    if isinstance(item, property) and ":" in text.splitlines()[0]:
        return ["Sphinx takes what precedes the colon for a type"]
    described = re.findall(r"\w+", " ".join(re.findall(r"^    ([*\w, ]+):", text, re.M)))
    return [f"{name} is not described" for name in arguments_of(item) if name not in described]


def test_each_docstring_describes_each_argument():
    assert len(NAMES) > 100
    assert {name: faults for name in NAMES if (faults := faults_of(resolve_name(name)))} == {}


@pytest.mark.parametrize(
    "package", ["", ".audit", ".harness", ".schemes", ".simulation", ".verification"]
)
def test_each_exported_name_is_in_the_reference(package):
    exported = resolve_name(f"chemorep{package}").__all__
    assert [name for name in exported if not re.search(rf"[.`]{name}`", PAGE)] == []
