"""What all schemes share: the spaces, the v equation, the initial projections."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

from firedrake import Constant, Function, FunctionSpace, MeshGeometry, grad, inner
from ufl import Form
from ufl.core.expr import Expr

from chemorep.errors import InputError, did_you_mean
from chemorep.fem.arrays import nodal_space
from chemorep.fem.edges import Edges
from chemorep.fem.equation import Equation, require_single_space
from chemorep.fem.geometry.cells import cell_vertices, diameter
from chemorep.fem.geometry.mesh_check import MeshReport
from chemorep.fem.symmetry import lumped_measure, measure
from chemorep.model import Array
from chemorep.model.coefficients import ATTRACTION, REPULSION
from chemorep.problem.case import Case, CaseError
from chemorep.schemes.declarations import inherited, require_declared
from chemorep.schemes.guarantees import ANY_MESH, NONNEGATIVE_WEIGHTS, Guarantee, Hypothesis
from chemorep.schemes.model import SchemeModel
from chemorep.schemes.terms import positive_power, square


class StepConstants(NamedTuple):
    """A run sets these, whatever a subclass has put in the place of the attributes."""

    t: Constant
    past_steps: Constant
    previous_k: Constant


class Scheme:
    """One time step for the cell density u and the signal v, written in UFL.

    A subclass writes `u_equation`, and overrides what else differs. Every equation is a form that
    is zero at the solution, and affine in its first argument: see `Equation`. A run creates the
    scheme. Every number on it is a `Constant`.

    Args:
        mesh: The mesh of the run.
        case: The case of the run.

    Raises:
        InputError: The case lacks what the class declares that it needs.

    Attributes:
        uses_model: Whether the forms take the coefficients of `model`. If not, the scheme gets only
            unit coefficients and 1 < p < 2. A subclass with methods must say so again.
        takes_model_with: The parts of the general model that the forms take, such as
            `("attraction", "a reaction")`, or `GENERAL_MODEL` for all. A case with another is
            refused. A subclass with methods must say so again.
        takes_any_p: False restricts the scheme to 1 < p < 2 even if it uses the model.
        u_element: The family, "CG" or "DG", and the degree of u.
        order_in_space: The order of u in L² that `check` requires under refinement of the mesh.
        order_in_time: The order that it requires under refinement of the step.
        forcing_time: Where a manufactured forcing belongs: 0 is the step's start, and 1 its end.
        stage_forcing: For the unknown of each stage, by name: the field whose forcing its equation
            takes, and when. That is a time as in `forcing_time`, or a weight for each such time.
        parameters: The names and defaults of what a case may set under [scheme.parameters].
        needs_eps: Whether a case must give ε.
        stops_if_mass_is_lost: Whether a step that breaks the balance of mass ends the run; if not,
            it gives a warning. A subclass with methods must say so again.
        always_lumps_v: Whether v is always P1, with a lumped mass matrix.
        keeps_u_nonnegative: The hypothesis on the mesh under which u ≥ 0 is promised. True stands
            for `NONNEGATIVE_WEIGHTS`.
        energy_decays_on: The hypothesis on the mesh under which `energy` is promised to decrease.
        free_energy_decays_on: The same for attraction at p = 1, where `energy` is the free energy.
        requires: Settings by their names in `Case.vary`, without which a case is refused.
        works_in_dimensions: The dimensions of the meshes that it takes; by default all.
        largest_step: The largest k for which `check` holds it to its promises; by default any.
        U, V, r: The spaces of u and v, and the degree of v.
        u, v, u_old, v_old: The fields at the end of the step, and at its start.
        model: The terms of the PDE: see `SchemeModel`.
        p, k, eps, t: The exponent, the size of the step, ε, and the time at the end of the step.
        past_steps: How many of the levels from `older` are valid: 0 at first and after a new k.
        lumped, exact, nonpolynomial: Measures over the cells: the rule at the vertices, one that
            is exact for a product of two fields, and one of degree 5.
    """

    uses_model: ClassVar[bool] = False
    takes_model_with: ClassVar[Collection[str]] = ()
    takes_any_p: ClassVar[bool] = True
    u_element: ClassVar[tuple[str, int]] = ("CG", 1)
    order_in_space: ClassVar[float] = 2
    order_in_time: ClassVar[float] = 1
    forcing_time: ClassVar[float] = 1
    stage_forcing: ClassVar[Mapping[str, tuple[str, float | Mapping[float, float]]]] = {}
    parameters: ClassVar[Mapping[str, float]] = {}
    needs_eps: ClassVar[bool] = False
    stops_if_mass_is_lost: ClassVar[bool] = False
    always_lumps_v: ClassVar[bool] = False
    keeps_u_nonnegative: ClassVar[Hypothesis | bool] = False
    energy_decays_on: Hypothesis | None = None
    free_energy_decays_on: Hypothesis | None = None

    def __init_subclass__(cls) -> None:
        if "takes_model_with" not in vars(cls):
            cls.takes_model_with = inherited(cls, "takes_model_with") or ()
        if "uses_model" not in vars(cls):
            cls.uses_model = bool(cls.takes_model_with or inherited(cls, "uses_model"))
        if "stops_if_mass_is_lost" not in vars(cls):
            cls.stops_if_mass_is_lost = bool(inherited(cls, "stops_if_mass_is_lost"))

    def __init__(self, mesh: MeshGeometry, case: Case) -> None:
        self.mesh, self.case, self.options = mesh, case, case.scheme
        self.r = self.options.v_degree
        require_declared(type(self), case, mesh.geometric_dimension)
        if self.always_lumps_v and self.r > 1:
            raise CaseError(f"must be 1 for {self.options.name}", ("scheme", "v_degree"))
        self.k, self.eps = Constant(case.time.step), Constant(self.options.eps or 0.0)
        # The time at the end of the step, and how many equal steps before it `older` can reach.
        self.step_constants = StepConstants(Constant(0.0), Constant(0.0), Constant(0.0))
        self.t, self.past_steps, _ = self.step_constants
        self._parameter_values: dict[str, Constant] = {}
        for name in self.options.parameters or {}:
            self.parameter(name)

        symmetry = case.mesh.symmetry if case.mesh else None
        _require_radius(mesh, symmetry)
        self.lumped = lumped_measure(mesh, symmetry)
        degree = max(self.r, self.options.sigma_degree, self.u_element[1])
        self.exact, self.nonpolynomial = measure_of(self, 2 * degree), measure_of(self, 5)
        self.data = measure_of(self, 10 if mesh.geometric_dimension == 3 else 16)
        self.v_lumped = self.always_lumps_v or self.options.v_lumped
        self.v_mass = self.lumped if self.v_lumped else self.exact

        self.U, self.V = nodal_space(mesh, *self.u_element), FunctionSpace(mesh, "CG", self.r)
        self.older_levels: list[tuple[Function, Function]] = []
        self.time_levels: list[tuple[Function, Function]] = []
        if case.fields:
            for name in case.fields:
                pair = self.unknown(self.U, name)
                if name in ("u", "v"):
                    vars(self).update({name: pair[0], f"{name}_old": pair[1]})
        else:
            self.u, self.u_old = self.unknown(self.U, "u")
            self.v, self.v_old = self.unknown(self.V, "v")
            self.laplacian_v = Function(self.V, name="laplacian_v")
        lumps_u = bool(self.keeps_u_nonnegative) and self.u_element == ("CG", 1)
        self.model = SchemeModel(
            case.model,
            (*fields_of(self).values(), self.t),
            [self.lumped if lumps else None for lumps in (lumps_u, self.v_lumped)],
            self.nonpolynomial,
            case,
        )
        self.p = self.model.p
        self.setup()

    def setup(self) -> None:
        """Create further unknowns, and nodal or edge functions. Call `super().setup()` first."""

    def unknown(self, space: FunctionSpace, name: str) -> tuple[Function, Function]:
        """Add a field that is carried from step to step and kept in checkpoints.

        Args:
            space: Its function space. With the space "R" it is one number.
            name: Its name in messages and checkpoints.

        Returns:
            The field at the end of the step, and at its start.

        Raises:
            InputError: The space is a mixed one.
        """
        require_single_space(space, name)
        self.time_levels.append((Function(space, name=name), Function(space, name=f"{name}_old")))
        return self.time_levels[-1]

    def older(self, old: Function) -> Function:
        """A further time level, for a multistep method.

        Args:
            old: A level such as `u_old`, or one that this method has returned.

        Returns:
            The function that is one step behind `old`. `past_steps` says whether it is valid.
        """
        for newer, older in self.older_levels:
            if newer is old:
                return older
        self.older_levels.append((old, Function(old.function_space(), name=f"{old.name()}er")))
        return self.older_levels[-1][1]

    @cached_property
    def previous_k(self) -> Constant:
        """The size of the step before this one, which is 0 in the first step."""
        return self.step_constants.previous_k

    def parameter(self, name: str) -> Constant:
        """One of the scheme's own parameters.

        Args:
            name: A key of `parameters`.

        Returns:
            The case's value, or else the default.

        Raises:
            InputError: The class declares no such parameter.
        """
        if name not in self.parameters:
            hint = did_you_mean(name, self.parameters) if self.parameters else "It declares none."
            reason = f"{type(self).__name__} has no parameter '{name}'. {hint}"
            raise CaseError(reason, ("scheme", "parameters"))
        value = (self.options.parameters or {}).get(name, self.parameters[name])
        return self._parameter_values.setdefault(name, Constant(value))

    @cached_property
    def edges(self) -> Edges:
        """The `Edges` of the mesh. Raises `InputError` unless u is continuous and P1."""
        if self.u_element != ("CG", 1):
            raise InputError(f"edges need u in P1, and {type(self).__name__} has {self.u_element}")
        return Edges(self.U)

    def u_equation(self, u: Expr, u_bar: Expr) -> Form:
        """The equation of the cell density. Every scheme writes it.

        Args:
            u: The unknown, in which the form must be affine. Write `self.u` where a Picard
                iteration is to take the last iterate instead.
            u_bar: The test function.

        Returns:
            The form that is zero at the solution.
        """
        raise InputError(f"{type(self).__name__} must define u_equation(self, u, u_bar)")

    def production(self, v_bar: Expr) -> Form:
        """The right-hand side of `v_equation`.

        Args:
            v_bar: The test function v̄.

        Returns:
            The form, with the factor α; by default α((u₊)^p, v̄).
        """
        measure = self.lumped if self.v_lumped else self.nonpolynomial
        return self.model.alpha * positive_power(self.u, self.p) * v_bar * measure

    def v_equation(self, v: Expr, v_bar: Expr) -> Form:
        """The signal's equation: τ(δ_t v, v̄) + δ(∇v, ∇v̄) + β(v, v̄) = production + (g, v̄).

        Args:
            v: The unknown, in which the form must be affine.
            v_bar: The test function v̄.

        Returns:
            The form that is zero at the solution.
        """
        rate = 0 if self.model.is_elliptic else (v - self.v_old) / self.k
        return (
            (rate + self.model.beta * v) * v_bar * self.v_mass
            + self.model.delta * inner(grad(v), grad(v_bar)) * self.exact
            - self.production(v_bar)
            - self.model.signal_reaction_term(v, v_bar)
        )

    def laplacian_equation(self, laplacian: Expr, v_bar: Expr) -> Form:
        """Δ_h v = −(A_h − I)v, in the inner product of the v equation."""
        return laplacian * v_bar * self.v_mass + inner(grad(self.v), grad(v_bar)) * self.exact

    def nodal_production(self) -> Expr | None:
        """The production as an expression, if it lies in v's space. It saves a solve for Δ_h v."""
        return None

    def equations(self) -> list[Equation]:
        """The coupled equations of a step, in the order in which a Picard iteration solves them."""
        return [
            Equation(self.u, self.u_equation, monotone=bool(self.keeps_u_nonnegative)),
            Equation(self.v, self.v_equation, monotone=self.v_lumped),
        ]

    def recovered(self) -> list[Equation]:
        """Linear equations to solve once after the coupled ones; by default none."""
        return []

    def projections(self, u0: Expr, v0: Expr) -> list[Equation]:
        """The equations that give the initial fields.

        By default u⁰ = Qʰu₀, the lumped L² projection, or the L² projection if u is not P1; and
        v⁰ = Rʰv₀, the H¹ projection. A lumped v starts from Qʰv₀, since Rʰv₀ can be negative.

        Args:
            u0: The initial density.
            v0: The initial signal.

        Returns:
            Linear equations, in the order in which they are solved.
        """

        def l2_projection(field: Function, data: Expr) -> Equation:
            return Equation(field, lambda f, g: f * g * self.exact - data * g * self.data)

        lumped_projection = partial(project_lumped, self)
        # Rʰ projects in δ(∇·,∇·) + β(·,·). Any β > 0 keeps the mean, so β = 0 is taken as a limit.
        numbers = self.case.model
        decay = Constant(max(numbers.beta / (numbers.delta or 1), 1e-20 / diameter(self.mesh) ** 2))

        def h1_projection(v: Expr, v_bar: Expr) -> Form:
            discrete = (inner(grad(v), grad(v_bar)) + decay * v * v_bar) * self.exact
            return discrete - (inner(grad(v0), grad(v_bar)) + decay * v0 * v_bar) * self.data

        of_u = (lumped_projection if self.u_element == ("CG", 1) else l2_projection)(self.u, u0)
        if self.v_lumped or not numbers.delta:
            return [of_u, (lumped_projection if self.v_lumped else l2_projection)(self.v, v0)]
        return [of_u, Equation(self.v, h1_projection)]

    def energy(self) -> Form | None:
        """The energy E_h that the scheme decreases; None stands for that of the PDE, E_e."""
        return None

    def dissipation(self) -> Form | None:
        """Φ in the scheme's energy identity δ_t E_h + Φ = 0; None if it has none."""
        return None

    def history_columns(self) -> Mapping[str, Form | Callable[[], float]]:
        """Further columns by name: integrals, or functions that give one number on all ranks."""
        return {}

    def signal_energy(self) -> Form:
        """τ(χ/2α)‖∇v‖²."""
        if self.model.is_elliptic:
            return 0
        return self.model.signal_weight * square(grad(self.v)) / 2 * self.exact

    def signal_dissipation(self) -> Form:
        """(χ/α)(τ(k/2)‖δ_t ∇v‖² + β‖∇v‖² + δ‖Δ_h v‖²)."""
        m = self.model
        jump = 0 if m.is_elliptic else square(grad(self.v - self.v_old)) / (2 * self.k)
        return (
            m.signal_weight * (jump + m.beta * square(grad(self.v))) * self.exact
            + m.signal_weight * m.delta * square(self.laplacian_v) * self.v_mass
        )

    def guarantees(self, mesh: MeshReport) -> list[Guarantee]:
        return [
            Guarantee(name, h.is_met(mesh), h.text, h.advice) for name, h in self.proved().items()
        ]

    def proved(self) -> dict[str, Hypothesis]:
        """Each proved property with the hypothesis that it needs."""
        model, signed = self.case.model, self.keeps_u_nonnegative or None
        laws = {REPULSION: self.energy_decays_on, ATTRACTION: self.free_energy_decays_on}
        properties = {
            **{field.balance: ANY_MESH for field in self.model.fields.values() if field.balance},
            "energy decay": laws.get(self.case.energy_law or ""),
            "u ≥ 0": signed if isinstance(signed, Hypothesis | None) else NONNEGATIVE_WEIGHTS,
            "v ≥ 0": NONNEGATIVE_WEIGHTS if self.v_lumped and model.keeps_v_nonnegative else None,
        }
        return {name: hypothesis for name, hypothesis in properties.items() if hypothesis}

    def move(self, u: Array, change: Array) -> Array:
        """Apply an update of Newton's method to the first unknown.

        Override it to keep the iterates in a range, such as u > 0. For a small update the result
        must equal `u + change` to first order, or the convergence is no longer quadratic.

        Args:
            u: The nodal values of the present iterate.
            change: The update.

        Returns:
            The nodal values of the next iterate.
        """
        return u + change

    def model_mobility(self, u: Expr) -> Expr:
        """The factor of χ∇v in the PDE that the scheme approximates, for manufactured forcing.

        Args:
            u: The exact density.

        Returns:
            u itself, unless the scheme regularises the drift.
        """
        return u

    def model_production(self, u: Expr) -> Expr:
        """The production in the PDE that the scheme approximates, for manufactured forcing.

        Args:
            u: The exact density.

        Returns:
            αu^p, unless the scheme regularises it.
        """
        return self.model.alpha * u**self.p

    def model_residuals(self, u: Expr, v: Expr, u_t: Expr, v_t: Expr) -> dict[str, Expr]:
        """What smooth u and v leave over in that PDE: the forcing of a manufactured solution.

        Args:
            u: The exact density.
            v: The exact signal.
            u_t: The time derivative of u.
            v_t: That of v.

        Returns:
            The forcing of each equation, by the name of its unknown.
        """
        sources = self.model_production(u) + self.model.at("signal_reaction", u, v)
        return {
            "u": self.model.u_residual(u, u_t, self.model_mobility(u), v),
            "v": self.model.v_operator(v, v_t) - sources,
        }


def measure_of(scheme: Scheme, degree: int) -> Any:
    """One that is exact for that degree, with the factor of the case's symmetry."""
    return measure(scheme.mesh, scheme.case.mesh.symmetry if scheme.case.mesh else None, degree)


def _require_radius(mesh: MeshGeometry, symmetry: str | None) -> None:
    if symmetry and mesh.geometric_dimension != (2 if symmetry == "axial" else 1):
        reason = 'must be "polar" or "spherical" for an interval, and "axial" in 2D'
        raise CaseError(reason, ("mesh", "symmetry"))
    if symmetry and mesh.comm.allreduce(
        int((cell_vertices(mesh)[..., 0] < -1e-12 * diameter(mesh)).any())
    ):
        raise CaseError("makes x the radius, and this mesh has x < 0", ("mesh", "symmetry"))


def project_lumped(scheme: Scheme, field: Function, data: Expr) -> Equation:
    return Equation(
        field, lambda f, g: f * g * scheme.lumped - data * g * scheme.data, monotone=True
    )


def fields_of(scheme: Scheme) -> dict[str, Function]:
    """The function of each field of the model. A scheme may have put a derived one in its place."""
    if scheme.case.fields:
        return {field.name(): field for field, _ in scheme.time_levels[: len(scheme.case.fields)]}
    return {"u": scheme.u, "v": scheme.v}


def gradients_in(scheme: Scheme) -> dict[str, str]:
    """Each unknown that stands for the gradient of a field, with the name of that field."""
    has_sigma = any(f.name() == "sigma" and f.ufl_shape for f, _ in scheme.time_levels)
    return {"sigma": "v"} if has_sigma else {}


def keeps_sign(scheme: Scheme, name: str) -> bool:
    """Whether the scheme treats that field so as to keep its sign."""
    return bool(scheme.keeps_u_nonnegative) if name == "u" else scheme.v_lumped


def is_built_in(scheme: type[Scheme]) -> bool:
    """Whether a case can name the class. It decides nothing else."""
    return scheme.__module__ == f"chemorep.schemes.{scheme.__name__.lower()}"
