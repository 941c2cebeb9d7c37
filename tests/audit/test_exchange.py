"""The audit file, the problem's two forms, and results as programs really write them."""

import json
import math

import numpy as np
import pytest
from audited import audit_file

from chemorep.audit.auditfile import load_audit_file
from chemorep.audit.exchange import problem_files, read_result
from chemorep.audit.orders import Plan
from chemorep.cli.main import main
from chemorep.diagnosis.problem import BoxProblem
from chemorep.errors import InputError

PROBLEM = BoxProblem(None, (2.0,), (False,), (), (), (2,), 0.25, 2)
CLEAN = "t,x,u,v,weight\n0,0.5,1.5,2,1\n0,1.5,0.001,4,1\n0.5,0.5,1.25,3,1\n0.5,1.5,0.251,1e-100,1\n"
HEADER, *ROWS = CLEAN.splitlines()


def read(tmp_path, text):
    (tmp_path / "result").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_result(tmp_path / "result", PROBLEM, False)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", "   ").replace("0.001", "1.0D-3").replace("1e-100", "0.1-099"),
        CLEAN.replace("\n", ",\n"),
        "\n".join([f"{HEADER},remark", *(f"{row},fine" for row in ROWS)]),
        "\n".join(["My code, run 3", f"# {HEADER.upper()}", *(r.replace(",", " ") for r in ROWS)]),
        "\n".join(['"t", "x", "u", "v", "weight"', *ROWS[2:], "", HEADER, "% start", *ROWS[:2]]),
        "\n".join([f",{HEADER}", *(f"{n},{row}" for n, row in enumerate(ROWS))]),
        "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    ],
)
def test_a_result_is_read_however_it_is_written(tmp_path, text):
    first, last = read(tmp_path, text).samples
    found = [first.t, last.t, *first.u, *last.v, *last.points[:, 0], *last.weights]
    assert found == [0, 0.5, 1.5, 0.001, 3, 1e-100, 0.5, 1.5, 1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header with the columns t,x,u,v,weight"),
        (HEADER, "no rows"),
        (CLEAN[:-10], "line 5 has 3 values"),
        ("\n".join([HEADER, *ROWS[:3]]), "cut off"),
        ("\n".join([HEADER, *ROWS[:2]]), "last rows are for t = 0"),
        ("\n".join([HEADER, *ROWS[2:]]), "no rows for t = 0"),
        (CLEAN.replace("0,1.5", "0,2.5"), r"\(2.5\) lies outside the box \[0, 2\]"),
        (CLEAN.replace("1.25", "1+2i"), "line 4 has a value that is no number"),
        (CLEAN.replace("0,1.5", "0,NaN"), "column x"),
    ],
)
def test_a_result_that_cannot_be_used_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("word", ["NaN", "-nan(ind)", "Infinity", "********"])
def test_a_value_that_is_not_finite_is_noticed(tmp_path, word):
    assert not read(tmp_path, CLEAN.replace("1.25", word)).is_finite


def test_both_forms_of_a_problem_agree_and_keep_signs_zeros_and_what_is_fixed(tmp_path):
    model = {"p": 2, "decay_rate": 0, "reaction": "r*u*(K - u)", "constants.r": 2, "constants.K": 3}
    file = load_audit_file(audit_file(tmp_path, model=model, fixed=["p", "K"]))
    problem = Plan(file, 2).in_space[0]
    texts = problem_files(problem)
    entries, lines = json.loads(texts[".json"]), {}
    for name, *numbers in map(str.split, texts[".txt"].splitlines()):
        lines.setdefault(name, []).extend(map(float, numbers))
    assert entries.pop("reaction") == "r*u*(K - u)"
    assert lines == {name: list(np.ravel(value)) for name, value in entries.items()}
    assert (entries["p"], entries["K"], entries["decay_rate"]) == (2, 3, 0)
    assert entries["sensitivity"] < -1 and entries["r"] != 2
    assert len({*entries["cells"]}) == len({*problem.widths}) == 2


def test_no_step_exceeds_the_declared_one(tmp_path):
    file = load_audit_file(audit_file(tmp_path, largest_step="0.01*h^2/diffusivity"))
    for each in Plan(file, 2).problems():
        assert each.step <= 0.01 * min(each.widths) ** 2 / each.model.diffusivity
        assert math.isfinite(each.end)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"order_in_spce": 2}, "Did you mean 'order_in_space'?"),
        ({"command": None}, "[code] command: is missing"),
        ({"command": ["python", "{problem}"]}, "must contain {result}"),
        ({"command": ["no-such-program", "{problem}", "{result}"]}, "cannot start 'no-such-pro"),
        ({"dimensions": [4]}, "must be from 1 to 3"),
        ({"promises": ["u > 0"]}, "Did you mean 'u >= 0'?"),
        ({"fixed": ["difusivity"]}, "Did you mean 'diffusivity'?"),
        ({"fixed": ["box"]}, "needs the box too"),
        ({"box": [1]}, "a side for each dimension"),
        ({"largest_step": "dx^2"}, "unknown name 'dx'"),
        ({"largest_step": "h/sensitivity"}, "must be greater than 0"),
        ({"largest_step": 1e-12}, "so small"),
        ({"promises": ["mass"], "model": {"reaction": "u"}}, "does not keep its mass"),
        ({"promises": ["energy"], "model": {"p": 2}}, "have an energy"),
        ({"model": {"diffusivity": "-u"}}, "a diffusivity ≥ 0"),
        ({"model": {"reaction": "z"}}, "line 4: [model] reaction"),
        ({"model": {"elliptic_signal": True, "decay_rate": 0}}, "no solution"),
        ({"model": {"constants.step": 1}}, "uses the name 'step'"),
    ],
)
def test_a_bad_audit_file_gets_one_message(tmp_path, capsys, keys, message):
    assert main(["audit", str(audit_file(tmp_path, **keys)), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err


def test_new_writes_an_audit_file_that_loads(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new", "--audit"]) == 0
    assert "chemorep audit audit.toml" in capsys.readouterr().out
    assert load_audit_file("audit.toml").code.promises == ("mass",)
