import pytest
from support import small_case

from chemorep import InputError
from chemorep.cli.settings import lists_of_values, one_value_each


def after(*settings):
    return small_case(step=0.1, end=4).vary(**one_value_each(settings))


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("fields_at=[.1,.2]", [0.1, 0.2]),
        ("fields_at=0.1, 1/5", [0.1, 0.2]),
        ("fields_at=[1.,2.,]", [1, 2]),
        ("fields_at=(1+1)/(2*5)", [0.2]),
        ("fields_at=max(.1,.2)", [0.2]),
        ("cells=4,3", [4, 3]),
        ("cells=(4, 3)", [4, 3]),
        ("box=2,1", [2, 1]),
        ("box=[.5,2^2]", [0.5, 4]),
        ("probes=[[0,.5]]", [[0, 0.5]]),
        ("probes=[0,.5],[1,0]", [[0, 0.5], [1, 0]]),
        ("probes=[(0,.5)]", [[0, 0.5]]),
        ("output.name=1.10", "1.10"),
        ("output.name=a,b", "a,b"),
        ("u=max(x,y)", "max(x,y)"),
    ],
)
def test_values_as_people_type_them(setting, value):
    key, sections = setting.split("=")[0].split(".")[-1], after(setting).as_dict()
    assert [body[key] for name, body in sections.items() if key in body][-1] == value


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fields_at=1,2", r"as 1\.2 or as \[1,2\]"),
        ("p=1,5", "decimals with a point"),
        ("cells=4", r"as in cells = \[8, 8\]"),
        ("cells=4,,4", "must be a number"),
        ("fields_at=[.1,.2", "must be a number"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(setting, message):
    with pytest.raises(InputError, match=message):
        after(setting)


def test_one_petsc_option_is_set_or_removed_beside_the_others():
    case = after("solver.petsc.u_ksp_type=gmres", "petsc.v.ksp_rtol=1e-9")
    assert case.solver.petsc == {"u_ksp_type": "gmres", "v_ksp_rtol": "1e-09"}
    fewer = case.vary(**one_value_each(["solver.petsc.v_ksp_rtol="]))
    assert fewer.solver.petsc == {"u_ksp_type": "gmres"}


def test_vary_takes_the_same_spellings():
    settings = ["fields_at=[.1,.2],.3", "cells=(4,4),[8,8]", "solver.petsc.u_ksp_type=gmres,cg"]
    lists = lists_of_values(settings)
    cases = [after().vary(**{key: values[n] for key, values in lists.items()}) for n in (0, 1)]
    assert [(c.output.fields_at, c.mesh.cells, c.solver.petsc["u_ksp_type"]) for c in cases] == [
        ((0.1, 0.2), (4, 4), "gmres"),
        ((0.3,), (8, 8), "cg"),
    ]
