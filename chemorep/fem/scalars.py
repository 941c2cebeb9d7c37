"""Unknowns in the space "R": one number for the whole domain, of which each rank holds a copy."""

import ufl
from firedrake import FunctionSpace
from ufl import Form
from ufl.algorithms import expand_derivatives


def is_scalar(space: FunctionSpace) -> bool:
    return space.ufl_element().family() == "Real"


def tested_with_one(form: Form) -> Form:
    """The functional that a linear form on "R" amounts to."""
    return ufl.replace(form, {form.arguments()[0]: ufl.as_ufl(1.0)})


def spread_out(form: Form, family: str, degree: int) -> Form:
    """With that element for its arguments in "R". Its basis sums to 1, so the rows or columns of
    the new matrix sum to the one that they replace."""
    spread = {
        argument: argument.reconstruct(function_space=FunctionSpace(space.mesh(), family, degree))
        for argument in form.arguments()
        if is_scalar(space := argument.function_space())
    }
    return ufl.replace(expand_derivatives(form), spread) if spread else form
