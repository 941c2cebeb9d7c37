"""The HTML report, from stored results."""

import re
import shutil

import pandas as pd
from support import ROOT

from chemorep.cli.main import main
from chemorep.harness import publish
from chemorep.harness.library import load_study


def test_the_report_opens_with_the_answer(tmp_path):
    assert (
        main(["report", "--results", str(ROOT / "results"), "--out", str(tmp_path / "a.html")]) == 0
    )
    page = (tmp_path / "a.html").read_text()
    marks = ("<th>Over all readings", "<th>Here", '<td class="fails">', "<img", 'href="#study-1"')
    places = [page.index(mark) for mark in (*marks, "<th>Claim")]
    assert places == sorted(places)
    assert set(re.findall(r'href="#(.*?)"', page)) <= set(re.findall(r' id="(.*?)"', page))
    assert 'id="limit-' in page
    assert 'id="defect-' not in page


def test_a_study_folder_of_format_1_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/study-format-1", tmp_path / "energy")
    assert publish.stored_size(folder, load_study("energy")[1]) == "full"
    assert main(["report", "--results", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text()
    for text in (*pd.read_csv(folder / "claims.csv")["measured"], "8050.8", "data:image/png"):
        assert text.replace("'", "&#39;") in page
