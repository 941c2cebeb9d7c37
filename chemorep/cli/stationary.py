"""The command `steady`."""

import math
from argparse import Namespace

from chemorep.cli.cases import _case_of
from chemorep.errors import InputError
from chemorep.problem.model import number_of, parsed
from chemorep.progress import COMPILING, is_watched


def _range(texts: list[str]) -> dict[str, tuple[float, float]] | None:
    if not texts:
        return None
    name, _, ends = texts[0].partition("=")
    try:
        place = ("--follow", name)
        first, last = (number_of(parsed(end, (), place), {}, place) for end in ends.split(":"))
    except ValueError:
        first = math.nan
    if len(texts) > 1 or math.isnan(first) or not name.strip():
        given = " and ".join(map(repr, texts))
        raise InputError(f"--follow takes one name and its range, as in c=10:30, not {given}")
    return {name.strip(): (first, last)}


def steady(arguments: Namespace) -> int:
    follow, out = _range(arguments.follow), arguments.out
    case = _case_of(arguments, {"time": {"step": 1, "end": 1, "tolerance": 1e-3}})
    from mpi4py import MPI

    from chemorep.stationary.search import steady

    if not is_watched() and MPI.COMM_WORLD.size == 1:
        print(COMPILING, flush=True)
    found = steady(case, out, follow=follow, progress=True, initial=arguments.start)
    row, kind = found.state.row, "uniform " if found.dispersion else ""
    print(f"{case.scheme.name} has found a {kind}stationary state of")
    for line in found.case.equations().splitlines():
        print(f"  {line}")
    print(" ".join([found.state.verdict, *found.remarks]))
    for name in case.field_names:
        print(f"  {name} from {row[f'min_{name}']:.6g} to {row[f'max_{name}']:.6g}")
    names = ["state.csv", "rates.csv", "state.png", *(["dispersion.png"] if kind else [])]
    if diagram := found.diagram:
        count, names = len(diagram.entries), [*names, "branches.csv", "points.csv", "diagram.png"]
        print(f"Followed {count} branch{'es' * (count > 1)}, with {len(diagram.states)} states.")
        for branch, value, point in diagram.points.iloc[:, :3].itertuples(index=False):
            what = point if point == "fold" else f"{point} point"
            print(f"  branch {branch} has a {what} at {diagram.name} = {value:.6g}")
    print(f"Wrote {', '.join(names)} in {out}")
    return 0
