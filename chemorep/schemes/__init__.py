"""The schemes, one file each, and the pieces from which a user writes another."""

from chemorep.fem.derived import CellFunction, EdgeFunction, NodalFunction
from chemorep.fem.equation import Equation
from chemorep.model.fields import Field
from chemorep.schemes.base import Scheme
from chemorep.schemes.guarantees import ANY_MESH, NO_REENTRANT_CORNER, NONNEGATIVE_WEIGHTS
from chemorep.schemes.model import GENERAL_MODEL
from chemorep.schemes.sigma import SigmaScheme
from chemorep.schemes.system import ANY_SYSTEM, Edge, SystemScheme
from chemorep.schemes.terms import positive_power

__all__ = [
    "ANY_MESH",
    "ANY_SYSTEM",
    "GENERAL_MODEL",
    "NONNEGATIVE_WEIGHTS",
    "NO_REENTRANT_CORNER",
    "CellFunction",
    "Edge",
    "EdgeFunction",
    "Equation",
    "Field",
    "NodalFunction",
    "Scheme",
    "SigmaScheme",
    "SystemScheme",
    "positive_power",
]
