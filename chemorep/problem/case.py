"""A case: all that defines one simulation, checked and immutable."""

from __future__ import annotations

import html
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import pydantic
from pydantic import BeforeValidator, ConfigDict, ValidationError, model_validator

from chemorep.errors import InputError, did_you_mean
from chemorep.model.coefficients import PARTS, REPULSION, SYSTEM_PARTS
from chemorep.model.expression import Tree, names_in
from chemorep.model.fields import Field, Formula
from chemorep.problem.catalogue import SCHEMES, canonical_name
from chemorep.problem.formula import RAND, VARIABLES, meant_by
from chemorep.problem.integrals import SECTION as INTEGRALS
from chemorep.problem.integrals import require_column_name
from chemorep.problem.model import Model as Model
from chemorep.problem.model import number_of, parsed
from chemorep.problem.section import CaseError as CaseError
from chemorep.problem.section import Section
from chemorep.problem.system import (
    SIDES,
    FieldSection,
    Reader,
    WallSection,
    require_names,
    require_usable,
)
from chemorep.problem.values import (
    Axes,
    Count,
    Counts,
    FormulaText,
    Points,
    Positive,
    Real,
    Term,
    Terms,
    Times,
    Whole,
    between,
    flatten_options,
    from_to,
    one_of,
)
from chemorep.problem.wording import equations_of, slips_in, unused_constants
from chemorep.user_code import load_module

MAX_STEPS = 10**9
# Keys that came after models had constants. A constant of such a name goes first in `vary`.
_NEWEST_KEYS = ("origin", "disc", "symmetry", "fields", "walls", "rest", "integrals")
# Keys that came after schemes had parameters. A parameter of such a name goes first in `vary`.
NEWER_KEYS = (
    "max_step", "reaction", "signal_reaction", "elliptic_signal", "constants", "periodic", "seed",
    "rand_refine", "largest_u", "adapt", "max_vertices", *_NEWEST_KEYS,
)  # fmt: skip
_OF_A_USERS_SCHEME = ("scheme.file", "scheme.from_python", "from_python")
_OWN_SCHEME = 'For a scheme of your own, write "UV" here and pass --scheme FILE.py.'
Degree = Annotated[Whole, from_to(1, 4)]


class Mesh(Section):
    # Like `origin` and `disc`, it may hold formulas of the constants: see `Case.lengths`.
    box: Terms | None = None
    cells: Counts | None = None
    diagonal: Annotated[str, one_of("right", "left", "crossed")] = "right"
    file: Path | None = None
    refine: Annotated[Whole, from_to(0, 20)] = 0
    merge: bool = False
    periodic: Axes = None
    adapt: Annotated[Real, between(0, 1)] | None = None
    max_vertices: Count | None = None
    origin: Terms | None = None
    disc: Term | None = None
    symmetry: Annotated[str, one_of("polar", "spherical", "axial")] | None = None

    @model_validator(mode="after")
    def _is_box_or_file(self) -> Self:
        if self.origin is not None and len(self.origin) != len(self.box or ()):
            raise ValueError("origin needs a box, and one coordinate for each of its lengths")
        if self.symmetry and "x" in (self.periodic or ()):
            raise ValueError("with symmetry x is the radius, which cannot be periodic")
        if self.disc is not None:
            if self.box or self.file or self.periodic or len(self.cells or ()) != 1:
                raise ValueError(
                    "disc takes the place of box, and needs cells = [N] across its radius"
                )
        elif self.file is not None:
            if self.box is not None or self.cells is not None:
                raise ValueError("give either file, or box and cells, not both")
        elif self.box is None or self.cells is None:
            raise ValueError("needs box and cells, or file")
        elif not 1 <= len(self.box) <= 3:
            raise ValueError(f"box needs 1, 2 or 3 lengths, not {len(self.box)}")
        elif len(self.cells) != len(self.box):
            raise ValueError(
                f"box has {len(self.box)} length(s) but cells has {len(self.cells)} count(s); "
                "they must match, as in cells = [8, 8] (decimals take a point, as in 1.5)"
            )
        for axis in self.periodic or ():
            if self.cells is None or "xyz".index(axis) >= len(self.cells):
                raise ValueError(f"periodic needs a box with the axis {axis}")
            if self.cells["xyz".index(axis)] < 3:
                raise ValueError(f"periodic needs at least 3 cells along {axis}")
        return self


class Fields(Section):
    """[initial] or [exact]. Each further key is a field of a system."""

    model_config = ConfigDict(frozen=True, extra="allow")
    __pydantic_extra__: dict[str, FormulaText]
    u: FormulaText | None = None
    v: FormulaText | None = None
    seed: Annotated[Whole, from_to(0)] | None = None
    rand_refine: Annotated[Whole, from_to(0, 20)] | None = None

    @property
    def texts(self) -> dict[str, str]:
        return self.model_dump(exclude={"seed", "rand_refine"}, exclude_none=True)


class SchemeOptions(Section):
    name: str = "SG"
    eps: Annotated[Real, between(0, 1)] | None = None
    v_degree: Degree = 1
    sigma_degree: Degree = 1
    v_lumped: bool = False
    diffusion: Annotated[str, one_of("standard", "entropic")] = "standard"
    integration: Annotated[str, one_of("quadrature", "exact")] = "quadrature"
    start: Annotated[str, one_of("projected", "interpolated")] = "projected"
    parameters: dict[str, Real] | None = None
    file: Path | None = None
    # The scheme is a class that came from Python, and `name` is only its name.
    from_python: bool | None = None

    @property
    def is_built_in(self) -> bool:
        return self.file is None and not self.from_python

    @model_validator(mode="before")
    @classmethod
    def _spell_name(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("file") or data.get("from_python"):
            return data
        if isinstance(data.get("name"), str):
            name = canonical_name(data["name"])
            if name is None:
                hint = did_you_mean(data["name"], SCHEMES)
                raise ValueError(f"unknown scheme {data['name']!r}. {hint} {_OWN_SCHEME}")
            return {**data, "name": name}
        return data

    @model_validator(mode="after")
    def _options_fit(self) -> Self:
        if self.v_degree > 1 and self.v_lumped:
            raise ValueError("v_lumped needs v_degree = 1")
        if self.diffusion == "entropic" and self.is_built_in and self.name != "USeps":
            raise ValueError('diffusion = "entropic" is a variant of USeps only')
        return self


class Time(Section):
    step: Positive
    end: Positive
    tolerance: Annotated[Real, between(0, 1)] | None = None
    max_step: Positive | None = None
    largest_u: Positive | None = None
    rest: Annotated[Real, between(0, 1)] | None = None
    order: Annotated[Whole, from_to(1, 2)] = pydantic.Field(
        default_factory=lambda earlier: 2 if earlier.get("tolerance") else 1
    )

    @property
    def steps(self) -> int:
        """Their number, if they are equal."""
        return round(self.end / self.step)

    @property
    def default_max_step(self) -> float:
        """The longest adaptive step where anything depends on t, unless `max_step` is set."""
        return self.end / 100

    def require_on_a_step(self, name: str, time: float) -> None:
        """Adaptive steps land on any time, equal ones on multiples of the step."""
        ratio = time / self.step
        if self.tolerance or not time:
            return
        if ratio > MAX_STEPS:
            raise ValueError(f"{name} / step gives {ratio:.3g} steps; the limit is {MAX_STEPS:.0e}")
        if round(ratio) == 0 or abs(ratio - round(ratio)) > 1e-6:
            below = max(int(ratio), 1)
            raise ValueError(
                f"{name} = {time:.12g} is not a multiple of step = {self.step:.12g}; the nearest "
                f"{'end times' if name == 'end' else 'times'} are {below * self.step:.12g} and "
                f"{(below + 1) * self.step:.12g}"
            )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.tolerance and self.order == 1:
            raise ValueError("tolerance needs order = 2, whose two stages estimate the error")
        if self.max_step and self.end / self.max_step > MAX_STEPS:
            raise ValueError(f"end / max_step gives over {MAX_STEPS:.0e} steps")
        if self.max_step and not self.tolerance and self.step > self.max_step:
            raise ValueError(
                f"max_step limits adaptive steps, and these are equal steps of {self.step:g}; "
                "set tolerance, or a smaller step"
            )
        self.require_on_a_step("end", self.end)
        return self


class Solver(Section):
    method: Annotated[str, one_of("auto", "picard", "newton")] = "auto"
    tol: Annotated[Real, between(0, 1)] = 1e-11
    max_iterations: Count | None = None
    petsc: Annotated[dict[str, str], BeforeValidator(flatten_options)] = pydantic.Field(default={})

    @property
    def has_tol(self) -> bool:
        """Whether the user has set it. If not, adaptive steps choose their own."""
        return "tol" in self.model_fields_set


class Output(Section):
    name: str | None = None
    checkpoint_every: Annotated[Whole, from_to(0)] | None = None
    fields_every: Annotated[Whole, from_to(0)] = 0
    fields_at: Times | None = None
    fields_interval: Positive | None = None
    energy_law: bool = False
    residuals: bool = True
    readings: bool = False
    probes: Points | None = None
    integrals: dict[str, FormulaText] | None = None


_SECTIONS: dict[str, type[Section]] = {
    "model": Model, "mesh": Mesh, "initial": Fields, "exact": Fields, "scheme": SchemeOptions,
    "time": Time, "solver": Solver, "output": Output,
}  # fmt: skip
_REQUIRED_KEYS = {
    name: " and ".join(key for key, field in section.model_fields.items() if field.is_required())
    for name, section in _SECTIONS.items()
}
# The sections that hold a table for each of the user's names.
_NAMED = ("fields", "walls")


class Case(Section):
    """All that defines one simulation. It is checked when it is made, and never changes.

    Args:
        **sections: The sections of a case file, each as a dict. `mesh`, and `initial` or `exact`,
            may be left out if `Simulation` receives them as objects.

    Raises:
        InputError: If a section or a key is unknown or missing, or a value cannot be used.
    """

    model: Model = Model()
    fields: dict[str, FieldSection] | None = None
    walls: dict[str, WallSection] | None = None
    mesh: Mesh | None = None
    initial: Fields | None = None
    exact: Fields | None = None
    scheme: SchemeOptions = SchemeOptions()
    time: Time
    solver: Solver = Solver()
    output: Output = Output()

    def __init__(self, /, **sections: Any) -> None:
        try:
            super().__init__(**sections)
        except ValidationError as error:
            raise _explain(error) from None
        self._require_model()
        self._require_data()
        self._require_sections_to_fit()

    def pde(self, dimension: int = 3, numbers: Mapping[str, Any] = {}) -> dict[str, Field]:
        """The model, as a record for each of its fields. `numbers` stand in for the case's."""
        reader = Reader(
            self.field_names, dimension, known := self.model.named_numbers | dict(numbers)
        )
        fields = [reader.field(*each) for each in (self.fields or {}).items()]
        fields = fields or self.model.as_fields(dimension, known)
        return {field.name: reader.with_walls(field, self.walls or {}) for field in fields}

    @property
    def field_names(self) -> tuple[str, ...]:
        """Those of the model's fields, in their order."""
        return tuple(self.fields or "uv")

    @property
    def peak_column(self) -> str:
        """The column that `largest_u` bounds: max u, or else that of the first field."""
        return f"max_{'u' if 'u' in self.field_names else self.field_names[0]}"

    def parts(self) -> dict[str, tuple[str, ...]]:
        """What it has beyond repulsion with constant coefficients, and the place of each."""
        has = self.fields, self.walls, self.mesh and self.mesh.symmetry
        found = {
            part: SYSTEM_PARTS[part]
            for part, is_there in zip(SYSTEM_PARTS, has, strict=True)
            if is_there
        }
        return found | {part: ("model", PARTS[part]) for part in self.model.general_parts()}

    @property
    def energy_law(self) -> str | None:
        """That of the model, if it has one and nothing crosses the boundary."""
        return None if self.fields or self.walls else self.model.energy_law

    def lengths(self, key: str) -> list[float]:
        """The numbers of "box", "origin" or "disc" under [mesh]; none, if it is not set."""
        given, numbers, place = (
            getattr(self.mesh, key, None),
            self.model.named_numbers,
            ("mesh", key),
        )
        terms = given if isinstance(given, tuple) else () if given is None else (given,)
        found = [number_of(parsed(term, tuple(numbers), place), numbers, place) for term in terms]
        for length in found if key != "origin" else ():
            if not 1e-30 < length < 1e30:
                raise CaseError(f"must lie strictly between 1e-30 and 1e+30, not {length:g}", place)
        return found

    def data_formula(self, section: str, name: str, dimension: int = 3) -> Tree:
        """The formula for a field under "initial" or "exact". It may hold names of the model."""
        if not (text := getattr(self, section).texts.get(name)):
            # An elliptic field starts from any guess, but without decay 0 may be a singular one.
            field = self.pde()[name]
            text = "0" if field.is_signed or field.reaction.by(name).number < 0 else "1"
        draws = (RAND,) if section == "initial" else ()
        names = (*VARIABLES[:dimension], "t", *self.model.named_numbers, *draws)
        return parsed(text, names, (section, name))

    def integrand(self, name: str, dimension: int = 3) -> Formula:
        """That of a column under [output.integrals]."""
        reader = Reader(self.field_names, dimension, self.model.named_numbers)
        return reader.formula(INTEGRALS, name, (self.output.integrals or {})[name])

    @property
    def adapts_mesh(self) -> bool:
        """Whether `[mesh] adapt` is set."""
        return bool(self.mesh and self.mesh.adapt)

    @property
    def has_noise(self) -> bool:
        """Whether the initial data call rand()."""
        trees = (
            [self.data_formula("initial", name) for name in self.field_names]
            if self.initial
            else []
        )
        return any(name.startswith(f"{RAND} ") for tree in trees for name in names_in(tree))

    def _require_model(self) -> None:
        for key in sorted(self.model.model_fields_set - {"p", "constants"}) if self.fields else ():
            raise CaseError(
                "belongs to u and v; with [fields], each field has its own", ("model", key)
            )
        if self.fields is not None and not self.fields:
            raise CaseError("needs a table for each field, as in [fields.n]", ("fields",))
        self.model.require_usable()
        require_names(list(self.fields or ()), self.model.constants or {})
        for key in ("box", "origin", "disc"):
            self.lengths(key)
        reader = Reader(self.field_names, 3, self.model.named_numbers)
        for name, wall in (self.walls or {}).items():
            for given in wall.model_extra or ():
                reader.require_field(given, (f"walls.{name}", given))
            if not wall.model_extra:
                raise CaseError("needs a value or an outflux for some field", (f"walls.{name}",))
            self.wall_selector(name)
            sides = [*SIDES][: 2 * len(self.mesh.box or ())] if self.mesh else SIDES
            if not (
                wall.where or name.lower() in (*sides, "all") or (self.mesh and self.mesh.file)
            ):
                hint = f"{did_you_mean(name, [*sides, 'all'])} Any other wall needs the key where."
                raise CaseError(f"unknown wall '{name}'. {hint}", (f"walls.{name}",))
        for field in self.pde().values():
            require_usable(field)

    def wall_selector(self, name: str, dimension: int = 3) -> Tree | None:
        """The formula `where` of a wall, if it has one."""
        text, names = (
            (self.walls or {})[name].where,
            (*VARIABLES[:dimension], *self.model.named_numbers),
        )
        return parsed(text, names, (f"walls.{name}", "where")) if text else None

    def _require_data(self) -> None:
        for section, given in (("initial", self.initial), ("exact", self.exact)):
            for key in given.texts if given else ():
                if key not in self.field_names:
                    hint = _hint(key, [*self.field_names, "seed", "rand_refine"], section)
                    raise CaseError(f"unknown key '{key}'. {hint}", (section, key))
            for name, field in self.pde().items() if given else ():
                if not (given and given.texts.get(name)) and not (
                    section == "initial" and field.is_elliptic
                ):
                    raise CaseError("is missing", (section, name))
                self.data_formula(section, name)
        if self.exact and (self.exact.seed, self.exact.rand_refine) != (None, None):
            raise CaseError("has only the fields, since rand() is for [initial]", ("exact",))

    def _require_sections_to_fit(self) -> None:
        time, output, scheme = self.time, self.output, self.scheme
        if scheme.is_built_in:  # so that a case file's line can be named, without Firedrake
            SCHEMES[scheme.name].require(scheme.name, self)
        if self.adapts_mesh and scheme.v_degree > 1:
            raise CaseError("needs v_degree = 1", ("mesh", "adapt"))
        if output.readings and self.energy_law != REPULSION:
            reason = "are about the energy law of repulsion, which this model does not have"
            raise CaseError(reason, ("output", "readings"))
        if (output.readings or output.energy_law) and (self.fields or self.parts().get("symmetry")):
            raise CaseError(
                "energy_law and readings are for [model], without symmetry", ("output",)
            )
        if output.energy_law and time.order == 2:
            reason = "is an identity of one backward Euler step; it needs equal steps of order 1"
            raise CaseError(reason, ("output", "energy_law"))
        for name in output.integrals or ():
            is_key = name == "scheme" or bool(_sections_with(name))
            constants = self.model.constants or ()
            require_column_name(name, self.field_names, bool(self.fields), constants, is_key)
            self.integrand(name)
        interval = output.fields_interval
        if interval and time.end / interval > MAX_STEPS:
            raise CaseError(f"gives over {MAX_STEPS:.0e} fields", ("output", "fields_interval"))
        for key, times in (("fields_at", output.fields_at), ("fields_interval", [interval])):
            try:
                for each in times or ():
                    time.require_on_a_step("t", each or 0.0)
            except ValueError as error:
                raise CaseError(str(error), ("output", key)) from None
        if self.initial and self.exact:
            raise CaseError(
                "the exact solution sets the initial data; remove [initial]", ("exact",)
            )

    def as_dict(self) -> dict[str, Any]:
        """The sections as plain data, from which `Case(**sections)` makes the case again."""
        sections = self.model_dump(mode="json", exclude_none=True)
        if "order" not in self.time.model_fields_set:
            del sections["time"]["order"]  # it follows a tolerance that `vary` adds or removes
        if not self.solver.has_tol:
            del sections["solver"]["tol"]
        if self.fields:
            sections["model"] = self.model.model_dump(mode="json", exclude_defaults=True)
        return sections

    def without_defaults(self) -> dict[str, Any]:
        """Like `as_dict`, with only what a case file has to say."""
        sections = self.model_dump(mode="json", exclude_defaults=True)
        if self.solver.has_tol and self.time.tolerance:
            sections.setdefault("solver", {})["tol"] = self.solver.tol
        return sections

    def vary(self, **changes: Any) -> Case:
        """A copy with other values: `vary(p=1.2, scheme="US0", cells=[8, 8], solver={...})`.

        A name is a key of any section, `section.key`, or a section, which a dict replaces whole.
        A parameter of a user's scheme is `parameters.gamma`, or `gamma` if no key has that name.
        A key of a field is `fields.n.diffusivity`, and one of a wall `walls.left.n.value`.
        A named constant of the model is `constants.r`, or `r`. One PETSc option is
        `solver.petsc.u_ksp_type`.

        Args:
            **changes: The new values, by those names. None removes a key or a section.

        Returns:
            The new case.

        Raises:
            InputError: If a name is unknown or ambiguous, or the new case cannot be used.
        """
        sections = self.as_dict()
        if "scheme" in changes or "scheme.name" in changes:
            sections["scheme"].pop("from_python", None)
            name = changes.get("scheme", changes.get("scheme.name"))
            is_ours = isinstance(name, str) and canonical_name(name) and not self.scheme.is_built_in
            if is_ours and not any(changes.get(key) for key in _OF_A_USERS_SCHEME):
                sections["scheme"] |= {"file": None, "parameters": None}
        for name, value in changes.items():
            if name in (*_SECTIONS, *_NAMED) and (value is None or isinstance(value, dict)):
                sections[name] = value
            elif name.startswith(("fields.", "walls.", f"{INTEGRALS}.")):
                _set_within(sections, name.split("."), value)
            elif name.startswith(("petsc.", "solver.petsc.")):
                solver = sections["solver"] = dict(sections["solver"] or {})
                option = name.partition("petsc.")[2].lstrip("-").replace(".", "_")
                options = flatten_options(solver.get("petsc") or {}) | {option: value}
                solver["petsc"] = {key: each for key, each in options.items() if each is not None}
            elif constant := self._constant_called(name):
                model = sections["model"] = dict(sections["model"])
                constants = (model.get("constants") or {}) | {constant: value}
                model["constants"] = {c: each for c, each in constants.items() if each is not None}
            elif parameter := self.parameter_called(name):
                scheme = sections["scheme"]
                scheme["parameters"] = (scheme.get("parameters") or {}) | {parameter: value}
            else:
                section, key = _locate(name, sections, self.field_names)
                sections[section] = {**(sections.get(section) or {}), key: value}
                is_optional = (section, key) == ("solver", "tol") or section in ("initial", "exact")
                if is_optional and value is None:
                    del sections[section][key]
        case = Case(**{name: body for name, body in sections.items() if body is not None})
        added = (case.model.constants or {}).keys() - (self.model.constants or {}).keys()
        for name in added.intersection(map(self._constant_called, changes), unused_constants(case)):
            raise CaseError(f"no formula uses '{name}'", ("model", "constants"))
        return case

    def _constant_called(self, name: str) -> str | None:
        where, _, key = name.rpartition(".")
        known = meant_by(key, self.model.constants or {})
        if where in ("constants", "model.constants"):
            return known or key
        if where or not known or (key != known and key in ("p", *self.field_names)):
            return None
        if key in (self.scheme.parameters or {}) or key in self._declared_parameters():
            raise CaseError(f"'{key}' is ambiguous; write constants.{key} or parameters.{key}")
        if key not in _NEWEST_KEYS and (owners := _sections_with(key)):
            raise CaseError(f"'{key}' is ambiguous; write constants.{key} or {owners[0]}.{key}")
        return known

    def setting_called(self, name: str) -> tuple[str, ...]:
        """What a name in `vary` changes. It is the same for all the names of one setting."""
        if constant := self._constant_called(name):
            return "model", "constants", constant
        if parameter := self.parameter_called(name):
            return "scheme", "parameters", parameter
        if name in (*_SECTIONS, *_NAMED) or "petsc." in name:
            return ("scheme", "name") if name == "scheme" else (name.removeprefix("solver."),)
        return _locate(name, self.as_dict(), self.field_names)

    def parameter_called(self, name: str) -> str | None:
        """The parameter of a user's scheme that a name in `vary` stands for, if any."""
        if self._constant_called(name):
            return None
        where, _, key = name.rpartition(".")
        possible = not self.scheme.is_built_in or key in (self.scheme.parameters or {})
        is_free = (
            not where and key not in (*_SECTIONS, *self.field_names) and not _sections_with(key)
        )
        if not where and key in NEWER_KEYS:
            is_free = key in (self.scheme.parameters or {}) or key in self._declared_parameters()
        return (
            key if where in ("parameters", "scheme.parameters") or (possible and is_free) else None
        )

    def _declared_parameters(self) -> Collection[str]:
        if self.scheme.file is None:
            return ()
        module = load_module(self.scheme.file)
        return getattr(getattr(module, self.scheme.name, None), "parameters", ())

    def __repr__(self) -> str:
        """The call that makes it, without the defaults."""
        lines = (f"    {name}={body},\n" for name, body in self.without_defaults().items() if body)
        return f"Case(\n{''.join(lines)})"

    __str__ = __repr__

    def equations(self) -> str:
        """What is solved, with every term, value and wall, as a run prints it."""
        return "\n".join(equations_of(self))

    def slips(self) -> dict[str, str]:
        """What in it is unlikely to be meant, though it can be solved: a text for each topic."""
        return slips_in(self, section_of)

    def _repr_html_(self) -> str:
        return "<pre>" + html.escape(f"{self!r}\n\n{self.equations()}") + "</pre>"


def require_case(case: object) -> None:
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, not {case!r:.60}; read a file with load_case")


def _sections_with(key: str) -> list[str]:
    return [name for name, section in _SECTIONS.items() if key in section.model_fields]


def section_of(name: str) -> str | None:
    """The section to which a name in `vary` belongs; None if it is no key of any."""
    first = name.partition(".")[0]
    return first if first in (*_SECTIONS, *_NAMED) else next(iter(_sections_with(first)), None)


def _set_within(table: dict[str, Any], path: list[str], value: Any) -> None:
    """In copies of the tables on the way, which may be the caller's."""
    if len(path) > 1:
        inner = table.get(path[0])
        table[path[0]] = dict(inner) if isinstance(inner, dict) else {}
        _set_within(table[path[0]], path[1:], value)
    elif value is None:
        table.pop(path[0], None)
    else:
        table[path[0]] = value


def with_changes(sections: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """As `vary`, for sections that make no case as they are."""
    sections, fields = dict(sections), [*(sections.get("fields") or "uv")]
    for name, value in changes.items():
        constants = (sections.get("model") or {}).get("constants") or ()
        name = f"constants.{name}" if name in [*constants] else name
        path = ("model." + name if name.startswith("constants.") else name).split(".")
        is_key = len(path) == 1 and (name == "scheme" or name in fields or _sections_with(name))
        if is_key or path[0] in (*_SECTIONS, *_NAMED):
            _set_within(sections, [*_locate(name, sections, fields)] if is_key else path, value)
    return sections


def _hint(key: str, known: Collection[str], section: str = "") -> str:
    owners = [owner for owner in _sections_with(key) if owner not in (section, "exact")]
    return f"It belongs in [{owners[0]}]." if owners else did_you_mean(key, known)


def _locate(name: str, present: dict[str, Any], fields: Collection[str]) -> tuple[str, str]:
    section, _, key = ("scheme.name" if name == "scheme" else name).rpartition(".")
    if section:
        return section, key
    owners = _sections_with(key)
    if key in (*Fields.model_fields, *fields):
        owners = ["exact" if present.get("exact") else "initial"]
    if len(owners) > 1:
        raise CaseError(f"'{key}' is ambiguous; write {owners[0]}.{key} or {owners[1]}.{key}")
    if not owners:
        keys = [key for section in _SECTIONS.values() for key in section.model_fields]
        keys += (present.get("model") or {}).get("constants") or ()
        raise CaseError(f"unknown parameter '{key}'. {did_you_mean(key, [*keys, 'scheme'])}")
    return owners[0], key


def _explain(error: ValidationError) -> CaseError:
    """The one problem to mend first. A misspelt key also counts as missing, so it goes ahead."""
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    place = tuple(map(str, problem["loc"]))
    is_named = len(place) > 1 and (place[0] in _NAMED or ".".join(place[:2]) == INTEGRALS)
    key, place = place[-1], (".".join(place[:2]), *place[2:3]) if is_named else place[:2]
    if problem["type"] == "extra_forbidden":
        if is_named:
            hint = did_you_mean(
                key, FieldSection.model_fields if len(problem["loc"]) == 3 else ("value", "outflux")
            )
        else:
            hint = _hint(
                key, [*_SECTIONS, *_NAMED] if len(place) == 1 else _SECTIONS[place[0]].model_fields
            )
        kind = "section" if len(place) == 1 and isinstance(problem["input"], dict) else "key"
        return CaseError(f"unknown {kind} '{key}'. {hint}", place)
    if problem["type"] == "missing":
        needs = f"; it needs {_REQUIRED_KEYS[place[0]]}" if len(place) == 1 else ""
        return CaseError("is missing" + needs, place)
    if problem["type"] in ("model_type", "dict_type") and place[0].startswith(_NAMED):
        return CaseError(
            "must be a table of its own name, as [fields.n] and [walls.left] are", place
        )
    if problem["type"] == "model_type" or place == (INTEGRALS,):
        return CaseError("must be a section of keys", place)
    return CaseError(problem["msg"].removeprefix("Value error, "), place)
