"""The growth of waves on a uniform state, by the model's equations linearised about it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import eigsh

from chemorep.fem.geometry.cells import diameter
from chemorep.model import Array
from chemorep.model.linearisation import growth_rates
from chemorep.stationary.equations import Equations

# The most wave numbers of the domain that are computed.
MOST = 100


class Dispersion(NamedTuple):
    """Tables of the `wave_number` k, and the `growth` and `frequency` of its leading mode.

    Attributes:
        curve: For all k, up to beyond those that grow.
        of_domain: For the first k whose k² is an eigenvalue of −Δ on the mesh.
    """

    curve: pd.DataFrame
    of_domain: pd.DataFrame


def _wave_numbers(equations: Equations) -> Array:
    norms, space = equations.on.system.norms, equations.scheme.U
    K, M = (
        sparse.csr_array(norm(space).matrix.getValuesCSR()[::-1], shape=(space.dim(),) * 2)
        for norm in (norms.stiffness, norms.mass)
    )
    if space.ufl_element().degree() == 1:
        M = sparse.diags(M.sum(axis=1))
    shift, start = diameter(space.mesh()) ** -2, np.random.default_rng(0).normal(size=space.dim())
    count = min(MOST, space.dim() - 1)
    found = np.sort(eigsh(K, count, M, -shift, v0=start, tol=1e-9, return_eigenvectors=False))
    return np.sqrt(np.where(found > 1e-6 * shift, found, 0.0))


def dispersion_of(equations: Equations, point: Array, has_masses: bool) -> Dispersion | None:
    """None unless the state is uniform, and each eigenfunction of −Δ is a mode of it."""
    fields, sizes = [*equations.fields.values()], equations.own_sizes(point)
    parts = [equations.parts[field.name] for field in fields]
    if (
        not equations.has_time
        or equations.scheme.U.ufl_element().family() != "Lagrange"
        or any(np.ptp(point[part]) > 1e-8 * sizes[part.start] for part in parts)
        or any(field.walls or field.velocity for field in fields)
        or any(f.variables & set("xyz") for field in fields for f in field.formulas)
    ):
        return None
    equations.show(point)
    at = *(point[part][:1] for part in parts), equations.scheme.model.points[:1], 0.0

    def table(k: Array) -> pd.DataFrame:
        rates = growth_rates(fields, at, k**2)[:, 0]
        rates = rates[np.arange(len(k)), rates.real.argmax(axis=1)]
        return pd.DataFrame({"wave_number": k, "growth": rates.real, "frequency": abs(rates.imag)})

    own = _wave_numbers(equations)
    shortest = np.pi * (len(point[parts[0]]) / equations.on.mesh_report.volume) ** (
        1 / equations.on.mesh_report.dimension
    )
    wide = table(np.geomspace(own[own > 0].min(initial=shortest) / 10, shortest, 400))
    k, growth = wide["wave_number"], wide["growth"]
    end = max(
        1.3 * k[growth > 0].to_numpy().max(initial=0),
        1.8 * k[growth.idxmax()] * (growth.idxmax() < 399),
        1.1 * own[:3][-1],
    )
    is_pinned = has_masses or any(field.has_zero_mean for field in fields)
    own = own[(own <= end) & ((own > 0) | (not is_pinned))]
    return Dispersion(table(np.linspace(end / 3000, end, 300)), table(own))
