"""What the schemes for any number of fields share: all of each equation but its flux."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from firedrake import Constant, Function, FunctionSpace, SpatialCoordinate, TestFunction
from ufl import Form, as_vector, conditional, grad, inner
from ufl.core.expr import Expr

from chemorep.errors import InputError
from chemorep.fem.arrays import store, values
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.fem.derived import refresh
from chemorep.fem.edge_flux import EdgeFlux, WholeEdges
from chemorep.fem.equation import Equation, Held
from chemorep.fem.geometry.cells import diameter
from chemorep.fem.geometry.pieces import Pieces
from chemorep.fem.internals import node_counts
from chemorep.model import Array
from chemorep.model.coefficients import ATTRACTION, PARTS, SYSTEM_PARTS
from chemorep.model.fields import Field, Formula
from chemorep.problem.case import CaseError
from chemorep.schemes.base import Scheme, project_lumped
from chemorep.schemes.guarantees import NONNEGATIVE_WEIGHTS, Hypothesis
from chemorep.schemes.walls import Walls

ANY_SYSTEM = (*PARTS, *SYSTEM_PARTS)


class Edge(NamedTuple):
    """The edges of a mesh, each from its vertex i to its vertex j, as one field w sees them.

    Attributes:
        weight: w_ij = −∫∇φ_i·∇φ_j, over all the cells of the edge.
        at_i, at_j: The last iterate of the field.
        D: The mean of its diffusivity at the two ends.
        s: The drift from i to j, Σ χ_c (c_i − c_j) + b·(x_j − x_i), with such means of χ_c and b.
        held_i, held_j: 1 where a wall holds the field at a value, and else 0.
    """

    weight: Any
    at_i: Any
    at_j: Any
    D: Any
    s: Any
    held_i: Any
    held_j: Any


class SystemScheme(Scheme):
    """A scheme for any fields and walls: P1 elements, lumped masses and backward Euler.

    A subclass writes `rates`, or else `flux_term`. The arguments are those of `Scheme`.

    Attributes:
        fields, old: The function of each field at the end of the step and at its start, by name.
        has_negative_weights: Whether any edge of the mesh has a negative weight.
    """

    always_lumps_v = True

    def setup(self) -> None:
        levels = self.time_levels[: len(self.model.fields)]
        self.fields, self.old = ({pair[0].name(): pair[n] for pair in levels} for n in (0, 1))
        self._whole = WholeEdges(self.edges, self.case.mesh.symmetry if self.case.mesh else None)
        self.has_negative_weights = self._whole.has_negative
        self.walls = Walls(self.U, self.case)
        self._masses = KeptForm(TestFunction(self.U) * self.lumped)().copy()
        self._fluxes: dict[str, EdgeFlux] = {}
        self._on_edges: dict[str, tuple[list[Any], Callable[..., Edge], Array]] = {}
        self._held: dict[str, Held] = {}
        self._is_held = {name: np.zeros(node_counts(self.U)[1], bool) for name in self.fields}
        # For the reaction and each wall: a factor, the sink, the source, and the formula.
        self._sources: dict[str, list[tuple[Expr, Function, Function, Formula]]] = {}
        self._means: dict[str, list[tuple[Function, Function]]] = {}
        self._shifts: dict[str, Constant] = {}
        for field in self.model.fields.values():
            self._set_up_field(field)

    def _set_up_field(self, field: Field) -> None:
        name, model, size = field.name, self.model, len(self._masses)
        if len(field.velocity) not in (0, d := self.mesh.geometric_dimension):
            raise CaseError(f"needs {d} component(s) on this mesh", field.velocity[0].place)
        self._sources[name] = (
            [(1, *model.sink_and_source(field.reaction, name), field.reaction)]
            if field.reaction.tree != 0
            else []
        )
        shares, is_held, given = self.walls.shares(field), self._is_held[name], []
        for condition, share in reversed(shares.items()):
            nodes = np.flatnonzero((share > 0)[:size] & ~(is_held[:size] & condition.is_value))
            model.nodes_of[condition.formula] = nodes
            if condition.is_value:
                is_held |= share > 0
                given.append((nodes, model.interpolant(condition.formula)))
            else:
                store(per_mass := Function(self.U), share[:size] / self._masses)
                self._sources[name].append(
                    (per_mass, *model.sink_and_source(condition.formula, name), condition.formula)
                )
        if given:
            self._held[name] = Held(np.concatenate([n for n, _ in given]), partial(_now, given))
        if field.is_elliptic and not (given or field.reaction.by(name).number < 0):
            # Its matrix may be singular at an iterate, so a Picard iteration shifts it.
            self._shifts[name] = Constant(1.0)
        if field.has_zero_mean:
            pieces = Pieces(self.mesh)
            for number in range(pieces.count):
                store(inside := Function(self.U), pieces.of_nodes(self.U) == number)
                mean = self.unknown(FunctionSpace(self.mesh, "R", 0), f"{name}_mean{number + 1}")[0]
                self._means.setdefault(name, []).append((inside, mean))

    def fit_shifts(self) -> None:
        """Give each shift the size of the diffusion for the fields as they are."""
        for name, shift in self._shifts.items():
            field = self.model.fields[name]
            D = field.diffusivity(*self.model.arguments(*map(values, self.fields.values())))
            largest = max(self.mesh.comm.allgather(D[np.isfinite(D)].max(initial=0.0))) or 1.0
            shift.assign(
                (0.1 if field.has_zero_mean else 1e-3) * largest / diameter(self.mesh) ** 2
            )

    def rates(self, field: Field, edge: Edge) -> Sequence[Any]:
        """The flux of a field from i to j along each edge, as A w_i − B w_j + C.

        It is differentiated automatically, like the `g` of a `CellFunction`. With A, B ≥ 0 the
        field keeps its sign. C may be other than 0 only where a wall holds one end of an edge of
        negative weight.

        Args:
            field: The record of the field's equation.
            edge: What the flux may depend on, as arrays over the edges.

        Returns:
            A, B and C. A Picard iteration takes them from the last iterate.
        """
        raise InputError(
            f"{type(self).__name__} must define rates(self, field, edge), or flux_term"
        )

    def read_by_rates(self) -> Sequence[Constant] | None:
        """All the `Constant`s that `rates` reads, the model's too; None if that is not known."""
        return None

    def _edge_inputs(self, field: Field) -> tuple[list[Any], Callable[..., Edge], Array]:
        """P1 functions, what makes an `Edge` of their values at the ends and the data, the data."""
        varying = [
            f
            for f in field.formulas[: 1 + len(field.sensitivity) + len(field.velocity)]
            if f.variables
        ]
        names = list(dict.fromkeys([field.name, *field.sensitivity]))

        def as_edge(*arrays: Any) -> Edge:
            at, (weight, held_i, held_j, *vector) = (
                dict(zip([*names, *varying], arrays, strict=False)),
                arrays[-1],
            )

            def mean(formula: Formula) -> Any:
                return (at[formula][0] + at[formula][1]) / 2 if formula in at else formula.number

            s = sum(mean(chi) * (at[c][0] - at[c][1]) for c, chi in field.sensitivity.items())
            s = s + sum(mean(b) * along for b, along in zip(field.velocity, vector, strict=False))
            at_i, at_j = at[field.name]
            return Edge(weight, at_i, at_j, mean(field.diffusivity), s, held_i, held_j)

        inputs = [*map(self.fields.get, names), *map(self.model.interpolant, varying)]
        held, vectors = self._is_held[field.name][self.edges.nodes.T], self._whole.vectors
        data = np.ascontiguousarray(
            np.vstack([self._whole.weights, held, vectors[: len(field.velocity)]])
        )
        return inputs, as_edge, data

    def flux_term(self, field: Field, w: Expr, w_bar: Expr) -> Form:
        """The weak form of −∇·(D∇w + wΣχ_c∇c − wb); by default Σ J_ij (w̄_i − w̄_j) from `rates`.

        Args:
            field: The record of the field's equation.
            w: The unknown, in which the form must be affine.
            w_bar: The test function.

        Returns:
            The form.
        """
        if field.name not in self._fluxes:
            count = 3 if self.has_negative_weights and field.name in self._held else 2
            inputs, as_edge, data = self._on_edges[field.name] = self._edge_inputs(field)
            self._fluxes[field.name] = EdgeFlux(
                self._whole,
                inputs,
                lambda *a: self.rates(field, as_edge(*a)),
                data,
                count,
                self.read_by_rates(),
            )
        return self._fluxes[field.name].term(w, w_bar)

    def _gain(self, name: str, w: Expr, part: slice = slice(None)) -> Expr:
        return sum(a * (source - sink * w) for a, sink, source, _ in self._sources[name][part])

    def _equation(self, field: Field, w: Expr, w_bar: Expr) -> Form:
        name = field.name
        if field.is_elliptic:
            means = sum(inside * mean for inside, mean in self._means.get(name, ()))
            local = self._shifts.get(name, 0) * (w - self.fields[name] + means)
        else:
            local = (w - self.old[name]) / self.k
        return (local - self._gain(name, w)) * w_bar * self.lumped + self.flux_term(field, w, w_bar)

    def _mean_equation(self, name: str, inside: Function, mean: Expr, test: Expr) -> Form:
        """With the field's equation it makes ∫w = 0, and the shift times `mean` the mean of f."""
        w, shift = self.fields[name], self._shifts[name]
        return inside * (mean - w - self._gain(name, w) / shift) / self.k * test * self.lumped

    def equations(self) -> list[Equation]:
        found = []
        for name, field in self.model.fields.items():
            for inside, mean in self._means.get(name, ()):
                found.append(Equation(mean, partial(self._mean_equation, name, inside), like=name))
            is_monotone = bool(self.keeps_u_nonnegative) and not field.is_signed
            form = partial(self._equation, field)
            found.append(
                Equation(self.fields[name], form, monotone=is_monotone, held=self._held.get(name))
            )
        return found

    def projections(self, *data: Expr) -> list[Equation]:
        """The lumped L² projection of each field's data."""
        return [
            project_lumped(self, *each) for each in zip(self.fields.values(), data, strict=True)
        ]

    def gains(self) -> Iterator[Callable[[], float]]:
        """This rank's part of the rate of each of the fields' `gains`, as it was last applied."""
        test = TestFunction(self.U)
        for name, field in self.model.fields.items():
            w, walls_from = self.fields[name], int(field.reaction.tree != 0)
            if field.added:
                yield partial(
                    _sum,
                    [(KeptForm(self._gain(name, w, slice(1)) * test * self.lumped), slice(None))],
                )
            if field.inflow:
                parts: list[Any] = []
                if len(self._sources[name]) > walls_from:
                    parts.append(
                        (
                            KeptForm(
                                self._gain(name, w, slice(walls_from, None)) * test * self.lumped
                            ),
                            slice(None),
                        )
                    )
                if name in self._held:  # there comes in what the replaced equation leaves over
                    parts.append((KeptForm(self._equation(field, w, test)), self._held[name].nodes))
                yield partial(_sum, parts)

    def proved(self) -> dict[str, Hypothesis]:
        """`keeps_u_nonnegative` is the promise for every density."""
        found = {name: needs for name, needs in super().proved().items() if "≥" not in name}
        if promise := self.keeps_u_nonnegative:
            needs = promise if isinstance(promise, Hypothesis) else NONNEGATIVE_WEIGHTS
            found |= {f"{w.name} ≥ 0": needs for w in self.model.fields.values() if not w.is_signed}
        return found

    def energy(self) -> Form | None:
        if self.case.energy_law == ATTRACTION:
            return self.model.free_energy(self.u, self.v, self.lumped, self.exact)
        return None

    def on_edges(self, field: Field) -> Edge:
        """The edges of this rank as a field sees them now, for a diagnostic."""
        inputs, as_edge, data = self._on_edges.get(field.name) or self._edge_inputs(field)
        refresh(inputs[1 + len(field.sensitivity.keys() - {field.name}) :])
        return as_edge(*(f.dat.data_ro_with_halos[self.edges.nodes.T] for f in inputs), data)

    def model_residuals(self, *exact_and_rates: Expr) -> dict[str, Expr]:
        """In weak form, so that an exact solution may have any flux through the boundary."""
        exact, rates = (
            dict(zip(self.fields, exact_and_rates, strict=False)),
            exact_and_rates[len(self.fields) :],
        )
        test, fine, loads = TestFunction(self.U), self.nonpolynomial, {}

        def at(formula: Formula) -> Expr:
            return formula.as_ufl(SpatialCoordinate(self.mesh), self.t, self.model.named | exact)

        for (name, field), rate in zip(self.model.fields.items(), rates, strict=True):
            w, f = exact[name], at(field.reaction)
            flux = at(field.diffusivity) * grad(w)
            for sensed, chi in field.sensitivity.items():
                flux += w * at(chi) * grad(exact[sensed])
            if field.velocity:
                flux -= w * as_vector([*map(at, field.velocity)])
            load = (
                ((0 if field.is_elliptic else rate) - f) * test + inner(flux, grad(test))
            ) * fine
            for per_mass, _, _, inflow in self._sources[name][int(field.reaction.tree != 0) :]:
                load -= conditional(per_mass > 0, per_mass * at(inflow), 0) * test * self.lumped
            loads[name] = load
            for inside, mean in self._means.get(name, ()):
                of_mean = TestFunction(mean.function_space())
                loads[mean.name()] = (
                    -inside * (w + f / self._shifts[name]) / self.k * of_mean * self.lumped
                )
        return loads


def gains_of(scheme: Scheme) -> list[Callable[[], float]]:
    """As `SystemScheme.gains`, for any scheme."""
    if isinstance(scheme, SystemScheme):
        return list(scheme.gains())
    term = scheme.model.reaction_term(scheme.u, TestFunction(scheme.U))
    return [partial(_sum, [(KeptForm(term), slice(None))])] if scheme.case.model.reaction else []


def _now(given: Sequence[tuple[np.ndarray, Any]]) -> Array:
    for _, function in given:
        function.refresh()
    return np.concatenate([values(function)[nodes] for nodes, function in given])


def _sum(parts: Sequence[tuple[KeptForm, Any]]) -> float:
    return sum(form.as_it_stands()[nodes].sum() for form, nodes in parts)
