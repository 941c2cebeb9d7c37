"""Tables in Markdown and LaTeX."""

import re

import numpy as np
import pandas as pd

from chemorep.publishing.tables import as_latex, as_markdown, as_text, from_markdown, text_rows

NAME = "<b>a&b_1%</b>"


def test_text_stays_text_in_tables():
    table = pd.DataFrame({"run": [NAME, r"\input{x} $|ε"], "value": [1.0, np.nan]})
    latex = as_latex(table)
    assert r"\textless{}b\textgreater{}a\&b\_1\%\textless{}/b\textgreater{} & 1 \\" in latex
    assert r"\textbackslash{}input\{x\} \$\textbar{}$\varepsilon$ &  \\" in latex
    assert as_markdown(table).splitlines()[2:] == [
        "| &lt;b>a&amp;b_1%&lt;/b> | 1 |",
        r"| \\input{x} \$\|ε |  |",
    ]


def test_a_large_table_is_cut_and_loses_no_cell():
    numbers = np.arange(10**6, 10**6 + 60 * 30).reshape(60, 30)
    table = pd.DataFrame(numbers).rename(columns="c{}".format)
    latex = as_latex(table)
    assert latex.count(r"\begin{longtable}") > 1
    assert set(map(int, re.findall(r"\d{7}", latex))) == set(numbers.flat)
    assert "longtable" not in as_latex(table.iloc[:20, :4])


def test_any_character_becomes_ascii_in_latex():
    latex = as_latex(pd.DataFrame({"a": ["Eⁿ", "é", "β", "細", "\x07"]}))
    assert latex.isascii()
    for expected in ("E$^{n}$", r"\'{e}", r"$\beta$", "(U+7D30)", "(U+0007)"):
        assert expected in latex


def test_a_table_fits_the_terminal():
    table = pd.DataFrame({"claim": ["one two three", "\x1b[2J"], "min u": [-1e-8, np.nan]})
    assert as_text(table, 16).splitlines() == [
        "claim      min u",
        "--------  ------",
        "one two   -1e-08",
        "three",
        " [2J",
    ]
    wide = pd.DataFrame(np.arange(1000, 1040).reshape(2, 20)).rename(columns="c{}".format)
    text = as_text(wide, 50)
    assert max(map(len, text.splitlines())) <= 50
    assert set(map(int, re.findall(r"\d{4}", text))) == set(range(1000, 1040))


def test_a_markdown_table_reads_back():
    table = pd.DataFrame({"a | b": [r"\| <i> &amp; *x* _y_", "", "\\"], "c": [1.5, np.nan, 2]})
    assert from_markdown(as_markdown(table)) == text_rows(table)
