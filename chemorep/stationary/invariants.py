"""What makes the Jacobian singular at every state: conserved masses, and periodic shifts."""

import numpy as np
from firedrake import Constant, TestFunction, inner
from scipy import sparse

from chemorep.errors import InputError
from chemorep.fem.assembly.kernels import KeptForm
from chemorep.model import Array
from chemorep.model.expression import names_in
from chemorep.schemes import SystemScheme
from chemorep.simulation.data.expressions import formulas_as_ufl
from chemorep.stationary.equations import Equations


def _cancelling(terms: Array, gross: Array, known: Array) -> Array:
    """As rows, the combinations of the columns that vanish in every row, besides those `known`.
    `gross` is what each entry would be without cancellation."""
    is_finite = np.isfinite(gross).all(axis=1)
    terms, gross = terms[is_finite], gross[is_finite]
    shares = gross / np.maximum(gross.max(axis=1, keepdims=True), 1e-300)
    units = np.where(shares.any(axis=0), shares.max(axis=0, initial=0.0), 1.0)
    rows = terms / units / np.maximum((gross / units).max(axis=1, keepdims=True), 1e-300)
    others = known * units / np.linalg.norm(known * units, axis=1, keepdims=True)
    rows = np.vstack([rows, others, np.zeros((len(units),) * 2)])
    _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
    found = directions[strengths < 1e-13 * max(strengths[0], 1.0)]
    return np.where(abs(found) > 1e-12, found, 0.0) / units


def _laws(equations: Equations, value: float) -> list[Array]:
    """The weights of the fields in each conserved sum: at every vertex, and then on each piece.

    They are told from the formulas, at random values of the fields, since in the Jacobian a slow
    reaction would drown in the round-off of the diffusion.
    """
    equations.show(np.append(equations.data[:-1], value))
    scheme, fields, pieces = equations.scheme, equations.fields, equations.on.system.pieces
    sizes, random = equations.sizes(equations.data), np.random.default_rng(0)
    count, piece = len(fields), pieces.of_nodes(scheme.U)
    # What each vertex gains, by the sample, the vertex and the field.
    gains = np.zeros((count + 12, len(piece), count))
    drawn = np.exp(random.uniform(-7, 7, (count, len(gains), 1)))
    drawn = drawn * random.uniform(0.5, 1.5, (count, *gains.shape[:2]))
    for values, (name, field) in zip(drawn, fields.items(), strict=True):
        signs = random.choice([-1, 1], (len(gains), 1)) if field.is_signed else 1
        values *= signs * sizes[equations.parts[name].start]
    is_open = np.zeros(gains.shape[1:], bool)
    for number, field in enumerate(fields.values()):
        terms = [(next(iter(equations.volumes.values())), field.reaction)]
        is_open[:, number] = field.has_zero_mean
        walls = scheme.walls.shares(field) if isinstance(scheme, SystemScheme) else {}
        for wall, share in walls.items():
            is_open[:, number] |= wall.is_value & (share > 0)
            terms += [] if wall.is_value else [(share, wall.formula)]
        for sample, at in zip(gains, drawn.swapaxes(0, 1), strict=True):
            for share, formula in terms:
                sample[:, number] += np.where(
                    share, share * formula(*at, scheme.model.points, 0), 0
                )

    def with_closed(terms: Array, gross: Array, is_out: np.ndarray, known: Array) -> Array:
        found = np.zeros((count, count))
        if not is_out.all():
            own = _cancelling(terms[:, ~is_out], gross[:, ~is_out], known[:, ~is_out])
            found[: len(own), ~is_out] = own
        return found[found.any(axis=1)]

    moves = [
        bool(w.diffusivity.number or w.sensitivity or w.velocity or w.walls)
        for w in fields.values()
    ]
    flat = gains.reshape(-1, count)
    laws = [with_closed(flat, abs(flat), np.array(moves), flat[:0])]
    for inside in (piece == number for number in range(pieces.count)):
        sums = (each[:, inside].sum(axis=1) for each in (gains, abs(gains)))
        laws.append(with_closed(next(sums), next(sums), is_open[inside].any(axis=0), laws[0]))
    return laws


def _are_alike(some: Array, others: Array) -> bool:
    one, other = (np.linalg.pinv(each) @ each for each in (some, others))
    return len(some) == len(others) and np.allclose(one, other, atol=1e-9)


class Masses:
    """Each sum of the fields' integrals that neither a reaction nor a wall changes.

    Attributes:
        rows: The derivative of each by the unknowns.
        columns: For each, the weights with which the equations add up to its rate of change.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, parameter, system = equations, equations.parameter, equations.on.system
        with np.errstate(all="ignore"):
            laws = _laws(equations, equations.data[-1])
            for value in parameter.samples if parameter else ():
                if parameter and not all(map(_are_alike, laws, _laws(equations, value))):
                    raise InputError(
                        f"what the model conserves depends on {parameter.name}, so that cannot be "
                        "followed. If it differs at one value only, such as 0, leave that out"
                    )
        blocks, self._volumes = {}, np.zeros(equations.state.size)
        for number, (name, function) in enumerate(equations.on.nodes.functions.items()):
            piece = system.pieces.of_nodes(function.function_space())
            self._volumes[equations.parts[name]] = equations.volumes[name]
            by_piece = [np.outer(piece == n, law[:, number]) for n, law in enumerate(laws[1:])]
            local = [weight * sparse.eye(len(piece)) for weight in laws[0][:, number]]
            blocks[name] = sparse.hstack([*map(sparse.coo_array, by_piece), *local])
        self.count = blocks[name].shape[1]

        def stacked() -> sparse.csr_array:
            parts = equations.parts.items()
            rows = [
                blocks.get(n, sparse.coo_array((p.stop - p.start, self.count))) for n, p in parts
            ]
            return sparse.csr_array(sparse.vstack(rows))

        self._weights = stacked().T
        self.rows = self._weights @ sparse.diags(self._volumes)
        if (first := next(iter(blocks))) in (equation.name for equation in system.recovered):
            blocks[system.coupled[0].name] = blocks.pop(first)  # as that of ln u stands for u's
        self.columns = stacked()
        self._data = self._data_forms() if self.count else {}
        self._offset: Array | float = 0.0
        self._offset = self.defect(equations.data)
        is_given = bool(self._data and equations.on.problem.initial)
        if (
            parameter
            and is_given
            and (abs(self._offset) > 1e-3 * self._gross(equations.data)).any()
        ):
            raise InputError(
                f"the fields to start from have other masses than [initial] at {parameter.name} "
                f"= {equations.data[-1]:g}. Set {parameter.name} to their value, within the range"
            )
        trees = (f.tree for field in equations.fields.values() for f in field.formulas)
        if parameter and not (self._data or any(map(parameter.is_in, trees))):
            raise InputError(f"neither the equations nor a conserved mass has {parameter.name}")

    def _data_forms(self) -> dict[str, KeptForm]:
        """None unless the data have the parameter, which thus may be a mass."""
        scheme, parameter = self._equations.scheme, self._equations.parameter
        functions, case = self._equations.on.nodes.functions, scheme.case
        trees = (case.data_formula("initial", name) for name in functions if case.initial)
        if not (parameter and any(map(parameter.is_in, trees))):
            return {}
        data = formulas_as_ufl(scheme, "initial", Constant(0.0))
        return {
            name: KeptForm(each * TestFunction(function.function_space()) * scheme.data)
            for (name, function), each in zip(functions.items(), data, strict=True)
        }

    def defect(self, point: Array) -> Array:
        """By how much each exceeds that of the data."""
        amounts = self._volumes * point[:-1]
        for name, form in self._data.items():
            self._equations.show(point)
            amounts[self._equations.parts[name]] -= form()
        return self._weights @ amounts - self._offset

    def _gross(self, point: Array) -> Array:
        return abs(self.rows) @ self._equations.own_sizes(point)[:-1]

    def are_kept(self, point: Array) -> bool:
        return bool((abs(self.defect(point)) <= 1e-13 * self._gross(point)).all())


class Shifts:
    """Those along the periodic axes on which no formula depends."""

    def __init__(self, equations: Equations) -> None:
        self._equations, scheme = equations, equations.scheme
        case, self._forms = scheme.case, []
        used = {
            v for field in equations.fields.values() for f in field.formulas for v in f.variables
        }
        for wall in case.walls or ():
            used |= names_in(case.wall_selector(wall) or 0.0)
        self.cell = (equations.on.mesh_report.volume / equations.on.mesh_report.cells) ** (
            1 / scheme.mesh.geometric_dimension
        )
        for axis in sorted(set((case.mesh and case.mesh.periodic) or ()) - used):
            self._forms.append(
                {
                    f.name(): KeptForm(
                        inner(f.dx("xyz".index(axis)), TestFunction(f.function_space()))
                        * scheme.exact
                    )
                    for f in equations.state.fields
                    if f.name() in equations.fields and f.ufl_element().degree()
                }
            )

    def at(self, point: Array) -> Array:
        """A row ∫φ_i ∂w for each direction in which a shift changes the fields w of the point."""
        equations, found = self._equations, list[tuple[Array, Array]]()
        sizes = equations.sizes(point)[:-1]
        for forms in self._forms:
            equations.show(point)
            slope = np.zeros(len(sizes))
            for name, form in forms.items():
                slope[equations.parts[name]] = form()
            size = np.linalg.norm(slope / sizes)
            if size * self.cell > 1e-9 * np.linalg.norm(next(iter(equations.volumes.values()))):
                # Oblique stripes have one such direction, though both axes see them.
                unit = slope / sizes / size
                if all(abs(unit @ other) < 0.999 for other, _ in found):
                    found.append((unit, slope))
        return np.array([slope for _, slope in found]).reshape(-1, len(sizes))

    def reach(self, slopes: Array) -> float:
        """The most that a shift by a sixth of a cell changes a value."""
        volume = next(iter(self._equations.volumes.values())).mean()
        return float(abs(slopes).max() / volume * self.cell / 6)
