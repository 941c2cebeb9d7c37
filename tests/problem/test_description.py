"""After a change to what a run is, no store and no resumed folder gives the numbers from before."""

import shutil
import sys

import meshio
import numpy as np
import pytest
from support import IN_PROCESS, assert_same_history, slow_except, small_case

import chemorep
from chemorep.fingerprint import fingerprint
from chemorep.schemes.loading import scheme_in

SCHEME = """
from firedrake import Constant
from chemorep.schemes import uv
import my_numbers
GLOBAL = {0}
def closing_over(number):
    return lambda: number
class Mine(uv.UV):
    uses_model, attribute, closure = True, {1}, staticmethod(closing_over({2}))
    def production(self, v_bar, default={3}):
        factor = GLOBAL * self.attribute * self.closure() * default * {4} * my_numbers.IMPORTED
        return Constant(factor) * super().production(v_bar)
"""
IN_THE_SCHEME = ("global", "attribute", "closure", "default", "literal")
KEYS = ("p", "sensitivity", "decay_rate")
NUMBERS = (*KEYS, *IN_THE_SCHEME, "imported", "mesh", "initial")


def written(folder, numbers, as_class):
    """A case and its objects, in which each of the numbers stands somewhere else."""
    (folder / "mine.py").write_text(SCHEME.format(*(numbers[name] for name in IN_THE_SCHEME)))
    (folder / "my_numbers.py").write_text(f"IMPORTED = {numbers['imported']}")
    points = np.column_stack([np.linspace(0, numbers["mesh"], 5), np.zeros((5, 2))])
    cells = {"line": np.column_stack([range(4), range(1, 5)])}
    meshio.write(folder / "mesh.xdmf", meshio.Mesh(points, cells))  # the points are in mesh.h5
    case = small_case(dimension=1, mesh={"file": folder / "mesh.xdmf"}, end=2e-3)
    case = case.vary(**{key: numbers[key] for key in KEYS})
    parts = {"initial": (np.linspace(1, numbers["initial"], 5), np.ones(5))}
    if as_class:
        return case, parts | {"scheme": scheme_in(folder / "mine.py")}
    return case.vary(scheme="Mine", **{"scheme.file": folder / "mine.py"}), parts


@pytest.mark.parametrize(
    ("as_class", "seed"), slow_except([(c, s) for c in (True, False) for s in (0, 1)], (True, 0))
)
def test_any_change_is_computed_anew_and_never_resumed(tmp_path, monkeypatch, as_class, seed):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    random, numbers, store = (
        np.random.default_rng(seed),
        dict.fromkeys(NUMBERS, 1.5),
        tmp_path / "s",
    )
    for count, name in enumerate([None, *random.permutation(NUMBERS)]):
        numbers |= {name: round(random.uniform(1.05, 1.45), 1)} if name else {}
        case, parts = written(tmp_path, numbers, as_class)
        (swept,) = chemorep.sweep(case, {}, store, **parts, **IN_PROCESS)
        if name:
            with pytest.raises(chemorep.InputError, match="cannot resume"):
                chemorep.run(case, tmp_path / str(count - 1), resume=True, **parts)
        assert_same_history(swept.history, chemorep.run(case, tmp_path / str(count), **parts), 0)
    assert len({run.read_text() for run in store.glob("*/history.csv")}) == count + 1

    # Written again, and moved, it is the same run.
    (elsewhere := tmp_path / "elsewhere").mkdir()
    shutil.move(tmp_path / str(count), elsewhere / "run")
    case, parts = written(elsewhere, numbers, as_class)
    assert chemorep.sweep(case, {}, store, **parts, **IN_PROCESS)[0].folder == swept.folder
    assert len(chemorep.run(case.vary(end=3e-3), elsewhere / "run", resume=True, **parts)) == 4


def test_a_fingerprint_follows_values_and_not_places():
    def function(source, **names):
        exec(source, names)
        return fingerprint(names["f"])

    plain = function("def f(x): return g(x) + a", a=np.ones(2), g=np.sin)
    assert plain == function("\n\ndef f(x):\n    return g(x) + a", a=np.ones(2), g=np.sin, b=3)
    for source, names in (
        ("def f(x): return g(x) - a", {}),
        ("def f(x): return g(x) + a", {"a": np.ones(3)}),
        ("def f(x): return g(x) + a", {"g": np.cos}),
        ("def f(x): return g(x) + a", {"a": [{"deep": {1, 2}}, sys.stdout]}),
    ):
        assert plain != function(source, **{"a": np.ones(2), "g": np.sin} | names)


def test_objects_count_by_their_content(tmp_path):
    import firedrake as fd

    def parts(length=1.0, height=1.0, rate=1.0):
        rate = fd.Constant(rate)
        mesh = fd.IntervalMesh(4, length)
        size = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(height)
        return {"mesh": mesh, "exact": lambda x, t: (size + rate * t, 1)}

    first = fingerprint(parts())
    assert fingerprint(parts()) == first
    assert first not in [fingerprint(parts(**{name: 2.0})) for name in ("length", "height", "rate")]


def test_a_built_in_name_replaces_a_stored_users_scheme(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from chemorep.schemes import uv\nclass Mine(uv.UV):\n    parameters = {'a': 1}"
    )
    mine = small_case(dimension=1).vary(scheme="Mine", **{"scheme.file": tmp_path / "mine.py"})
    chemorep.run(mine.vary(a=2), tmp_path / "run")
    assert chemorep.open_run(tmp_path / "run").case.vary(scheme="US0") == small_case("US0", 1)
