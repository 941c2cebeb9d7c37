"""The manual as a site, from the Markdown that GitHub shows. `make docs` builds it."""

import inspect
import re
import shutil
from importlib.metadata import distribution
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from sphinx.application import Sphinx

from chemorep import __version__
from chemorep.publishing.folder import in_reading_order

ROOT = Path(__file__).resolve().parents[2]
STUDIES = in_reading_order([page.parent.name for page in ROOT.glob("results/*/README.md")])
# The sidebar. A page of docs/ that is missing here fails the build.
CONTENTS = {
    "Using it": [
        "install",
        "tutorial",
        "pattern-tutorial",
        "examples",
        "cases",
        "convergence",
        "stationary",
        "outputs",
        "figures",
        "api",
    ],
    "Methods": ["notation", "schemes", "models", "systems", "stepping", "adaptation", "solvers"],
    "Extending it": ["extending", "checking", "auditing", "gallery", "reference"],
    "Results": ["findings", "theorems", "performance"],
    "Studies": [f"../results/{name}/README" for name in STUDIES],
    "Developing": ["architecture", "../CONTRIBUTING"],
}
# A link to a file of these kinds shows it as a page. Any other file is copied into the site.
LISTINGS = {".py": "python", ".toml": "toml", ".sh": "sh"}
LINK = re.compile(r"\[([^][]+)\]\(([\w./-]+)(?:#[\w-]*)?\)")


def linked_from(pages: list[Path]) -> list[Path]:
    """The pages, and all that can be reached from them and shown as a page."""
    for page in pages:  # it grows meanwhile
        text = page.read_text(encoding="utf-8") if page.suffix == ".md" else ""
        for _, link in LINK.findall(text):
            target = (page.parent / link).resolve()
            if target.suffix in (".md", *LISTINGS) and target.is_file() and target not in pages:
                pages.append(target)
    return pages


MAIN_PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")]
MAIN_PAGES += [ROOT / "results" / name / "README.md" for name in STUDIES]

project, release, root_doc = "chemorep", __version__, "README"
include_patterns = [str(page.relative_to(ROOT)) for page in linked_from(list(MAIN_PAGES))]
exclude_patterns = [".*", "build", "runs", "**/runs"]
source_suffix = dict.fromkeys([".md", *LISTINGS], "markdown")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
smartquotes = False

myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
# This one file has its fonts inside, so that formulas need no network.
mathjax_path = "tex-svg-full.js"
MATHJAX = f"sphinx-mathjax-offline/static/mathjax/{mathjax_path}"

REFERENCE_NAMES = re.findall(r"\.(\w+)`", (ROOT / "docs/reference.md").read_text(encoding="utf-8"))
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Attributes", "params_style"), ("Warns", "params_style")]
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"chemorep {release}"
html_static_path, html_css_files = ["style.css"], ["style.css"]
html_copy_source = html_show_copyright = False


def sidebar() -> str:
    trees = (
        [f"```{{toctree}}\n:hidden:\n:caption: {caption}\n", *(f"docs/{p}" for p in pages), "```"]
        for caption, pages in CONTENTS.items()
    )
    return "".join("\n\n" + "\n".join(tree) for tree in trees)


def autodoc(entry: re.Match[str]) -> str:
    """An item of reference.md, which is a name and perhaps its members, as its docstrings."""
    name, *members = re.findall(r"`([\w.]+)`", entry[0])
    item = resolve_name(name)
    kind = "class" if inspect.isclass(item) else "function"
    lines = [f".. auto{kind}:: {name}"]
    if members:
        lines.append(f"   :members: {', '.join(members)}")
    if kind == "class" and item.__base__.__name__ in REFERENCE_NAMES:
        lines.append("   :show-inheritance:")
    return "\n".join(["", "```{eval-rst}", *lines, "```"])


def adapt(app: Sphinx, name: str, source: list[str]) -> None:
    """Give a file what a site needs and GitHub does not."""
    path, text = Path(app.env.doc2path(name)).resolve(), source[0]
    title = f"# `{path.relative_to(ROOT)}`\n\n"

    def unlinked_if_folder(link: re.Match[str]) -> str:
        return link[1] if (path.parent / link[2]).is_dir() else link[0]

    if path.suffix in LISTINGS:
        text = f"{title}````{LISTINGS[path.suffix]}\n{text}````\n"
    else:
        text = LINK.sub(unlinked_if_folder, text if text.startswith("#") else title + text)
    if path not in MAIN_PAGES:
        text = f"---\norphan: true\n---\n{text}"
    if name == root_doc:
        text += sidebar()
    if name == "docs/reference":
        text = re.sub(r"^- `chemorep\..*(\n  .*)*", autodoc, text, flags=re.MULTILINE)
    source[0] = text


def keep_bars(app: Sphinx, *details: Any) -> None:
    """In a docstring |a| is an absolute value, not a substitution."""
    lines = details[-1]
    lines[:] = [line.replace("|", r"\|") for line in lines]


def with_dashes(app: Sphinx, name: str, template: str, page: dict[str, Any], tree: Any) -> None:
    """Sphinx puts -- after each argument. Smart quotes would mend that, but also change flags."""
    if name == "docs/reference":
        page["body"] = page["body"].replace(" -- ", " – ")


def finish(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        mathjax = distribution("sphinx-mathjax-offline").locate_file(MATHJAX)
        shutil.copy(str(mathjax), app.outdir / "_static")
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", adapt)
    app.connect("autodoc-process-docstring", keep_bars, priority=100)
    app.connect("html-page-context", with_dashes)
    app.connect("build-finished", finish)
