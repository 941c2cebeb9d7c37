"""A case in words: the equations that it poses, and what in it looks like a slip."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from chemorep.model.calculus import is_linear_in
from chemorep.model.expression import names_in
from chemorep.problem.formula import RAND, VARIABLES, meant_by, names_typed

if TYPE_CHECKING:
    from chemorep.problem.case import Case


def equations_of(case: Case) -> Iterator[str]:
    fields, mesh = case.pde(), case.mesh
    for w, field in fields.items():
        flux = [f"({field.diffusivity.text})∇{w}"]
        flux += [f"({chi.text}){w}∇{c}" for c, chi in field.sensitivity.items()]
        flow = f" - {w}[{', '.join(b.text for b in field.velocity)}]" if field.velocity else ""
        f = case.model.signal_terms() if (w, case.fields) == ("v", None) else field.reaction.text
        rest = f" + {f}" if field.reaction.tree != 0 else ""
        rest += f" - (the mean of that reaction), with ∫{w} = 0" if field.has_zero_mean else ""
        left = "0" if field.is_elliptic else f"∂t {w}"
        yield _tidy(f"{left} = ∇·({' + '.join(flux)}{flow}){rest}")
    numbers = {
        n: c for n, c in case.model.named_numbers.items() if n != "p" or not case.fields or c != 1
    }
    if numbers:
        yield "with " + ", ".join(f"{name} = {number:.12g}" for name, number in numbers.items())
    for wall in case.walls or ():
        conditions = [(w, c) for w, field in fields.items() for c in field.walls if c.wall == wall]
        texts = [
            f"{'' if c.is_value else 'the outward flux of '}{w} = {c.formula.text}"
            for w, c in conditions
        ]
        yield _tidy(f"on the wall {wall}, {' and '.join(texts)}")
    if mesh and mesh.symmetry:
        yield f"with {mesh.symmetry} symmetry, in which x is the radius"
    periodic = (
        f", which is periodic along {' and '.join(mesh.periodic)}" if mesh and mesh.periodic else ""
    )
    yield f"{'nothing else' if case.walls else 'nothing'} crosses the boundary{periodic}"


def _tidy(line: str) -> str:
    """On one line, with 2 for 2.0, and without our factors of 1."""
    line = re.sub(r"(?<=\d)\.0\b(?!\d)", "", " ".join(line.split())).replace("+ -", "- ")
    return re.sub(r"\(1\)(?=\w*∇)|(?<=[-+] )\(1\)\*", "", line)


def _texts(item: Any) -> Iterator[str]:
    if isinstance(item, dict | list | tuple):
        for each in item.values() if isinstance(item, dict) else item:
            yield from _texts(each)
    elif isinstance(item, str):
        yield item


def _names_meant(case: Case) -> dict[str, str | None]:
    """Each name that is typed in a formula, and the variable or constant that it stands for."""
    sections = case.model_dump(include={"model", "fields", "walls", "initial", "exact"})
    lengths = [getattr(case.mesh, key, None) for key in ("box", "origin", "disc")]
    known = (*VARIABLES, *case.field_names, *(case.model.constants or ()))
    texts = _texts([sections, lengths, case.output.integrals])
    typed = (name for text in texts for name in names_typed(text))
    return {name: meant_by(name, known) or ("e" if name == "E" else None) for name in typed}


def unused_constants(case: Case) -> list[str]:
    used = _names_meant(case).values()
    return [name for name in case.model.constants or () if name not in used]


def slips_in(case: Case, section_of: Callable[[str], str | None]) -> dict[str, str]:
    """A caution for each, by its topic."""
    found = {}
    for name in unused_constants(case):
        section = section_of(name.lower()) or "model"
        place = f"under [{section}]" + (", above [model.constants]" if section == "model" else "")
        found[f"constant {name}"] = (
            f"no formula uses the constant {name}. If it is meant as a key, put it {place}"
        )
    for typed, meant in _names_meant(case).items():
        if meant not in (typed, None):
            found[f"name {typed}"] = (
                f"a formula has {typed}, which is not defined, and is taken for {meant}. Write "
                f"{meant}, or define {typed} under [model.constants]"
            )
    for name in case.field_names if case.initial and case.scheme.start == "projected" else ():
        tree = case.data_formula("initial", name)
        if not is_linear_in(tree, {each for each in names_in(tree) if each.startswith(f"{RAND} ")}):
            found[f"noise of {name}"] = (
                f"[initial] {name} is not linear in its noise. Between the vertices the noise is "
                "an average of its draws, which the projection then sees. To apply the formula to "
                'the draws themselves, set [scheme] start = "interpolated"'
            )
    return found
