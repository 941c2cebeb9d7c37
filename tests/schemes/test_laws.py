"""What the paper proves of each scheme, in 2D and 3D, checked with plain Firedrake."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import assemble, div, dx, grad, inner
from support import ALL_SCHEMES, MESHES, slow_except, small_case

import chemorep
from chemorep.fem.derived import EdgeFunction, NodalFunction
from chemorep.fem.edges import Edges
from chemorep.model.potential import Potential
from chemorep.problem.meshes import build_mesh

P, EPS, K = 1.5, 0.25, 5e-3
# Steep enough for u to pass ε and 1/ε, to go negative, and for UVpos to upwind.
ROUGH = {
    "eps": EPS,
    "step": K,
    "end": 3 * K,
    "energy_law": True,
    "u": "9*x^6 + y/50",
    "v": "20*(1 - x)^2 + y",
}
VARIANTS = {
    **{scheme: {"scheme": scheme} for scheme in ALL_SCHEMES if scheme != "UVany"},
    "UVeps-P2": {"scheme": "UVeps", "v_degree": 2},
    "US0-P2": {"scheme": "US0", "sigma_degree": 2, "v_degree": 2},
    "UVeps-lumped": {"scheme": "UVeps", "v_lumped": True},
    "USeps-entropic": {"scheme": "USeps", "diffusion": "entropic"},
}
CASES = {f"{name}-2D": (name, 2) for name in VARIANTS}
CASES |= {f"{name}-3D": (name, 3) for name in ALL_SCHEMES[:5]}
LUMPED, QUINTIC = dx(scheme="KMV", degree=1), dx(degree=5)


@pytest.fixture(scope="module", params=slow_except(CASES, "UZeps-2D"))
def simulation(request):
    name, dimension = CASES[request.param]
    simulation = chemorep.Simulation(small_case(dimension=dimension, **VARIANTS[name], **ROUGH))
    simulation.run()
    return simulation


def potential(s):
    """F_ε and F′_ε in UFL, from the paper's three branches."""
    ratio, top = (2 - P) / (P - 1), 1 / EPS
    constant = (P**3 - 4 * P**2 + 3 * P + 2) / (2 * P * (P - 1) ** 2) * EPS**P
    value = lambda x: abs(x) ** P / (P * (P - 1)) + constant  # noqa: E731
    slope = lambda x: abs(x) ** (P - 1) / (P - 1)  # noqa: E731
    branches = (
        (
            ratio**2 * EPS**P + ratio * EPS ** (P - 1) * s + EPS ** (P - 2) * s**2 / 2,
            value(s),
            value(top) + slope(top) * (s - top) + EPS ** (2 - P) * (s - top) ** 2 / 2,
        ),
        (
            ratio * EPS ** (P - 1) + EPS ** (P - 2) * s,
            slope(s),
            slope(top) + EPS ** (2 - P) * (s - top),
        ),
    )
    return [
        fd.conditional(s < EPS, low, fd.conditional(s > top, high, mid))
        for low, mid, high in branches
    ]


def nodal(simulation, expression):
    return fd.Function(simulation.u.function_space()).interpolate(expression)


def production(simulation, test):
    scheme, u = simulation.case.scheme, simulation.u
    source = (
        P * (P - 1) * potential(u)[0]
        if scheme.name in ("UVeps", "USeps")
        else fd.max_value(u, 0) ** P
    )
    if scheme.v_lumped or scheme.name in ("UVpos", "UZeps"):
        return source * test * LUMPED
    return (nodal(simulation, source) if scheme.name == "UVeps" else source) * test * QUINTIC


def b_form(sigma, tau):
    return (
        inner(fd.curl(sigma), fd.curl(tau)) + div(sigma) * div(tau) + inner(sigma, tau)
    ) * QUINTIC


def test_mass_is_constant(simulation):
    mass = simulation.history["mass"]
    np.testing.assert_allclose([*mass, assemble(simulation.u * dx)], mass[0], rtol=1e-12)


def test_balance_of_the_integral_of_v(simulation):
    before, now = simulation.history["int_v"][-2:]
    assert (now - before) / K + now == pytest.approx(assemble(production(simulation, 1)), rel=1e-9)


def test_energy_identity_and_the_papers_inequality(simulation):
    history, scheme, name = simulation.history[1:], simulation.scheme, simulation.case.scheme.name
    if name == "UV":
        assert history["dissipation"].isna().all()
        np.testing.assert_array_equal(history["scheme_energy"], history["energy"])
        return
    assert (history["dissipation"] > 0).all()
    assert (history["energy_defect"].abs() <= 1e-9 * history["dissipation"]).all()

    u, u_old = scheme.u, scheme.u_old
    if simulation.sigma is None:
        signal, old = grad(scheme.v), grad(scheme.v_old)
        decay = inner(signal, signal) * QUINTIC + scheme.laplacian_v**2 * scheme.v_mass
    else:
        signal, old, decay = scheme.sigma, scheme.sigma_old, b_form(scheme.sigma, scheme.sigma)
    law = (inner(signal, signal) - inner(old, old) + inner(signal - old, signal - old)) / (
        2 * K
    ) * QUINTIC + decay
    if name in ("UVeps", "USeps") and scheme.options.diffusion == "standard":
        law += P * (potential(u)[0] - potential(u_old)[0]) / K * LUMPED
        law += P * EPS ** (2 - P) * ((u - u_old) ** 2 / (2 * K) + inner(grad(u), grad(u))) * QUINTIC
    elif name == "US0":
        w = nodal(simulation, fd.max_value(u, 0) ** (P - 1))
        law += (fd.max_value(u, 0) ** P - fd.max_value(u_old, 0) ** P) / ((P - 1) * K) * LUMPED
        law += P / (P - 1) ** 2 * fd.max_value(u, 0) ** (2 - P) * inner(grad(w), grad(w)) * QUINTIC
    else:
        return  # the paper states no inequality for the others
    assert assemble(law) <= 0


def edge_residual(simulation, flux):
    """Σ_j w_ij flux(u_i, u_j, v_i − v_j), with the weights read off the stiffness matrix."""
    space = simulation.u.function_space()
    weights = -assemble(
        inner(grad(fd.TrialFunction(space)), grad(fd.TestFunction(space))) * dx
    ).petscmat[:, :]
    u, v = simulation.u.dat.data_ro, simulation.v.dat.data_ro
    i, j = np.nonzero(weights > 1e-12)
    return np.bincount(i, weights[i, j] * flux(u[i], u[j], v[i] - v[j]))


def upwind_flux(a, b, drop):
    mean = (P - 1) / P * (a**P - b**P) / (a ** (P - 1) - b ** (P - 1))
    theta = (mean - b) / (a - b)
    diffusivity = np.maximum(1, np.maximum((1 - theta) * drop, -theta * drop))
    assert diffusivity.max() > 1
    return diffusivity * (a - b) + mean * drop


def test_a_step_zeroes_the_plain_residual(simulation):
    scheme, options = simulation.scheme, simulation.case.scheme
    u, v, sigma, name = simulation.u, simulation.v, simulation.sigma, options.name
    u_bar, v_bar = fd.TestFunction(u.function_space()), fd.TestFunction(v.function_space())
    w = nodal(
        simulation, potential(u)[1] if "eps" in name else fd.max_value(u, 0) ** (P - 1) / (P - 1)
    )

    flux, on_edges = grad(u), 0.0
    if name in ("UVpos", "UZeps"):
        flux, on_edges = fd.Constant(0.0) * flux, edge_residual(simulation, upwind_flux)
    elif name == "UVeps":
        means = EdgeFunction(scheme.edges, [u], Potential(P, EPS).edge_mobility)
        means.refresh()
        flux += scheme.edges.tensor(means) * grad(v)
    elif name == "UV":
        flux += u * grad(v)
    elif name == "US0" or options.diffusion == "entropic":
        base = fd.max_value(u, 0) if name == "US0" else fd.min_value(fd.max_value(u, EPS), 1 / EPS)
        flux = base ** (2 - P) * grad(w) + u * sigma
    else:
        flux += u * sigma
    rate = (u - scheme.u_old) / K * u_bar * (QUINTIC if name == "UV" else LUMPED)
    residuals = [assemble(rate + inner(flux, grad(u_bar)) * QUINTIC).dat.data_ro + on_edges]

    z, z_old = (scheme.z, scheme.z_old) if name == "UZeps" else (v, scheme.v_old)
    signal = ((z - z_old) / K + z) * v_bar * scheme.v_mass + inner(grad(z), grad(v_bar)) * QUINTIC
    residuals.append(assemble(signal - production(simulation, v_bar)).dat.data_ro)
    if sigma is not None:
        space = sigma.function_space()
        tau = fd.TestFunction(space)
        walls = [fd.DirichletBC(space.sub(a), 0, (2 * a + 1, 2 * a + 2)) for a in range(len(sigma))]
        form = inner((sigma - scheme.sigma_old) / K - P * u * grad(w), tau) * QUINTIC + b_form(
            sigma, tau
        )
        residuals.append(assemble(form, bcs=walls).dat.data_ro)
        residuals += [sigma.dat.data_ro[wall.nodes, axis] for axis, wall in enumerate(walls)]
    scale = np.abs(assemble(rate).dat.data_ro).max()
    assert max(np.abs(residual).max() for residual in residuals) < 1e-8 * scale


@pytest.mark.parametrize(
    "mesh",
    slow_except(
        [
            {"box": [1], "cells": [7]},
            {"file": MESHES / "square-41.msh"},
            {"file": MESHES / "ball.msh"},
        ],
        {"file": MESHES / "square-41.msh"},
    ),
)
def test_both_lambda_identities_on_any_simplex(mesh):
    space = fd.FunctionSpace(build_mesh(small_case(mesh=mesh)), "CG", 1)
    u, edges, f = fd.Function(space), Edges(space), Potential(P, EPS)
    u.dat.data[:] = np.random.default_rng(1).choice(
        [-1, 0, 0.1, 0.25, 1, 1 + 1e-12, 3, 7], space.dim()
    )
    value, slope = NodalFunction(u, f.value, f.first), NodalFunction(u, f.first, f.second)
    first, second = (
        EdgeFunction(edges, [u], g) for g in (f.edge_inverse_curvature, f.edge_mobility)
    )
    for coefficient in (value, slope, first, second):
        coefficient.refresh()
    for means, expected in ((first, grad(u)), (second, (P - 1) * grad(value))):
        error = edges.tensor(means) * grad(slope) - expected
        assert assemble(inner(error, error) * dx) < 1e-24 * assemble(inner(expected, expected) * dx)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["UV", "UVeps", "USeps", "US0"])
def test_lumping_keeps_v_nonnegative(scheme):
    case = small_case(scheme, u="max(0, x - 0.8)", v="100*max(0, x - 0.5)^2", step=1e-4, end=4e-4)
    assert (
        chemorep.run(case)["min_v"].min()
        < 0
        <= chemorep.run(case.vary(v_lumped=True))["min_v"].min()
    )


@pytest.mark.parametrize("scheme", ALL_SCHEMES)
@pytest.mark.parametrize(
    "data",
    slow_except(
        [{"u": "max(0, x - 0.5)"}, {"u": 0, "v": 0}, {"u": 0, "v": 1}, {"u": 2, "v": 1}],
        {"u": 0, "v": 0},
    ),
    ids=str,
)
def test_zeros_and_constants_give_finite_results(scheme, data):
    for solver in (None, {"method": "newton"}, {"method": "picard", "tol": 1e-3}):
        history = chemorep.run(small_case(scheme, p=1.2, solver=solver, **data))
        assert np.isfinite(history[1:].drop(columns="residual_sigma")).all().all()
        np.testing.assert_allclose(history["mass"], history["mass"][0], rtol=1e-12, atol=1e-20)
