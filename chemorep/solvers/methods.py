"""Which linear solvers to try for a matrix, fastest first."""

from functools import cache
from typing import NamedTuple

from firedrake.petsc import PETSc

Method = dict[str, object]
_has = cache(PETSc.Sys.hasExternalPackage)

# The most unknowns for which a factorisation beats a Krylov method, by dimension.
DIRECT_LIMIT = {1: 10**7, 2: 150_000, 3: 6_000}
# The same for a matrix close to a mass matrix, which Krylov methods solve in a few iterations.
MILD_DIRECT_LIMIT = {1: 10**7, 2: 30_000, 3: 2_000}
LAGGED_FROM = 4_000
# Up to these values of the stiffness, the best preconditioner is the diagonal, then an incomplete
# factorisation with few iterations, then one with many; beyond them, multigrid.
NEARLY_MASS, MILD, MULTIGRID = 1.2, 8.0, 100.0


class Traits(NamedTuple):
    """`stiffness` is the diagonal over the row sum, about 1 + 2dk/h². A matrix is `reused` if it
    is constant, and `is_rough` if most solves with it need only two digits. With `keeps_mass`, the
    sum of its equations is the balance of mass, which must hold to round-off even then."""

    size: int
    dimension: int
    ranks: int
    stiffness: float
    symmetric: bool = False
    reused: bool = False
    fields: tuple[str, ...] = ()
    is_rough: bool = False
    keeps_mass: bool = False

    @property
    def is_large(self) -> bool:
        return self.size > LAGGED_FROM

    @property
    def can_lag(self) -> bool:
        """Whether the factors of an earlier matrix can precondition it for less than new ones."""
        return self.is_large and self.dimension > 1 and self.ranks == 1


PIVOTING: Method = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,
}


def direct(traits: Traits) -> Method:
    """A factorisation without pivoting. PETSc's own substitutes five times as fast as MUMPS."""
    method: Method = {"ksp_type": "preonly", "pc_type": "cholesky" if traits.symmetric else "lu"}
    if traits.ranks > 1:
        return PIVOTING | method | {"mat_mumps_cntl_1": 0.0, "mat_mumps_icntl_6": 0}
    if traits.symmetric and traits.dimension == 2 and traits.is_large and _has("cholmod"):
        # It factorises three times as fast, and at this size substitutes no slower.
        return method | {"pc_factor_mat_solver_type": "cholmod", "mat_cholmod_factor": "SIMPLICIAL"}
    ordering = "amd" if traits.dimension < 3 and _has("amd") and not traits.is_rough else "nd"
    return method | {"pc_factor_mat_ordering_type": ordering, "pc_factor_zeropivot": 1e-300}


def _preconditioner(traits: Traits) -> Method:
    if traits.stiffness > MULTIGRID or (traits.fields and traits.stiffness > MILD):
        multigrid: Method = {
            "pc_type": "gamg",
            "pc_gamg_threshold": 0.02 if traits.dimension < 3 else -1,
            "mg_levels_pc_type": "sor",
            "mg_levels_ksp_type": "richardson",
            "mg_levels_ksp_max_it": 1 if traits.symmetric else 2,
        }
        if not traits.fields:
            return multigrid
        block = multigrid | {"ksp_type": "preonly"}
        return {"pc_type": "fieldsplit", "pc_fieldsplit_type": "multiplicative"} | {
            f"fieldsplit_{field}_{key}": value
            for field in traits.fields
            for key, value in block.items()
        }
    # Below 1 the mass matrix is not lumped, and its diagonal is too weak for BiCGStab.
    suits_jacobi = not traits.fields and (traits.symmetric or traits.stiffness >= 1)
    if suits_jacobi and traits.stiffness <= NEARLY_MASS:
        return {"pc_type": "jacobi"}
    incomplete = {"pc_type": "ilu", "pc_factor_zeropivot": 1e-300}
    if traits.ranks == 1:
        return incomplete
    return {"pc_type": "bjacobi"} | {f"sub_{key}": value for key, value in incomplete.items()}


def krylov(traits: Traits) -> Method:
    return _preconditioner(traits) | {
        "ksp_type": "cg" if traits.symmetric else "gmres" if traits.stiffness > MILD else "bcgs",
        "ksp_norm_type": "unpreconditioned",
        "ksp_max_it": 60
        if traits.size <= DIRECT_LIMIT[traits.dimension] and not traits.reused
        else 500,
    }


def methods_for(traits: Traits) -> list[Method]:
    """Each method solves to the same tolerance; the next is tried only if one fails to."""
    if traits.stiffness <= MILD:
        few = traits.size <= MILD_DIRECT_LIMIT[traits.dimension] and traits.ranks == 1
        # The factors of an earlier matrix keep the sum of the equations; incomplete ones do not.
        pays = traits.reused or (traits.keeps_mass and traits.stiffness > 3)
        factorise = traits.dimension == 1 or (pays and few)
    else:
        factorise = traits.size <= DIRECT_LIMIT[traits.dimension]
    first = [] if factorise else [krylov(traits)]
    changes = not (traits.reused or traits.fields)
    if factorise and changes and traits.can_lag and traits.stiffness < 1e6:
        # An earlier factorisation is nearly the inverse, for a twentieth of the work.
        first = [direct(traits) | {"ksp_type": "fgmres", "ksp_max_it": 12}]
    last_resort = [PIVOTING] if _has("mumps") else []
    return [*first, direct(traits), *last_resort]
