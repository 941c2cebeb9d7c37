"""Plain upwinding, for any system: J_ij = w_ij [D(w_i − w_j) + s₊ w_i − s₋ w_j]."""

from typing import Any

import numpy as np

from chemorep.schemes import ANY_SYSTEM, NONNEGATIVE_WEIGHTS, Edge, Field, SystemScheme


class Upwind(SystemScheme):
    takes_model_with = ANY_SYSTEM
    keeps_u_nonnegative = NONNEGATIVE_WEIGHTS

    def rates(self, field: Field, edge: Edge) -> tuple[Any, Any, float]:
        forth, back = np.maximum(edge.s, 0.0), np.maximum(-edge.s, 0.0)
        return edge.weight * (edge.D + forth), edge.weight * (edge.D + back), 0.0
