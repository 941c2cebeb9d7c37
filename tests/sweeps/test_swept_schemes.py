"""A user's scheme in a sweep: its stored runs never go stale."""

import sys

import pytest
from support import GALLERY, small_case

import chemorep
from chemorep.harness import Run, run_all
from chemorep.schemes.loading import scheme_in

QUIET = {"jobs": 1, "progress": False}
BDF2, Penalty = (scheme_in(GALLERY[name]) for name in ("bdf2", "interior_penalty"))


def test_an_edit_to_an_imported_module_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "mine.py").write_text(
        "from chemorep.schemes import uv\nfrom my_terms import factor\n"
        "class Mine(uv.UV):\n"
        "    def production(self, v_bar):\n        return factor() * super().production(v_bar)\n"
    )
    (tmp_path / "my_terms.py").write_text(
        "def factor():\n    import my_data\n    return my_data.F\n"
    )
    produced = []
    for factor in (1, 2):
        (tmp_path / "my_data.py").write_text(f"F = {factor}\n")
        case = small_case(u=1, v=0)
        (run,) = chemorep.sweep(
            case, {"scheme": [tmp_path / "mine.py"]}, tmp_path / "runs", **QUIET
        )
        produced.append(run.history["int_v"].iloc[-1])
    assert produced[1] == pytest.approx(2 * produced[0])


@pytest.mark.slow
def test_a_class_is_swept_under_its_own_name_and_anew_when_it_changes(tmp_path):
    def written(factor):
        class Mine(Penalty):
            def penalty(self, u, u_bar):
                return factor * super().penalty(u, u_bar)

        return Mine

    def last_penalties(factor):
        results = chemorep.sweep(
            small_case(), {"gamma": [0.1, 0.2]}, tmp_path, scheme=written(factor), **QUIET
        )
        assert [run.case.scheme.name for run in results] == ["Mine", "Mine"]
        assert "finished" in repr(results)
        return results.table()["penalty"].tolist()

    assert last_penalties(1)[1] == pytest.approx(last_penalties(2)[0], rel=1e-9)
    last_penalties(1)
    assert len(list(tmp_path.iterdir())) == 4
    (run,) = run_all([Run(small_case(), scheme=BDF2)], tmp_path, **QUIET)
    assert (run.labels, run.finished) == ({"scheme": "BDF2"}, True)
