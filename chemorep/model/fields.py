"""A term of the model as a formula in u, v, x and t: on arrays, with derivatives, and in UFL."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chemorep.model import Array
from chemorep.model.calculus import derivative, is_never_negative, with_values
from chemorep.model.expression import Tree, as_ufl, names_in, on_points, why_not_finite


class Formula:
    """`numbers` has the values of p and of the named constants. On arrays it sees u₊ for u."""

    def __init__(self, text: str, tree: Tree, numbers: Mapping[str, float]) -> None:
        self.text, self.tree, self._numbers = text, tree, numbers
        self.variables = names_in(tree) - numbers.keys()
        self._slopes = {name: derivative(tree, name) for name in "uv"}

    @property
    def number(self) -> float:
        """Its value, if it has no variables; else nan."""
        return np.nan if self.variables else float(self(0.0, 0.0, np.zeros((1, 0)), 0.0)[0])

    def _values(self, u: Any, v: Any) -> dict[str, Any]:
        return {**self._numbers, "u": np.maximum(u, 0.0), "v": v}

    def __call__(self, u: Any, v: Any, points: Array, t: float) -> Array:
        return on_points(self.tree, points, t, values=self._values(u, v))

    def slope(self, name: str, u: Array, v: Array, points: Array, t: float) -> Array:
        """The derivative by "u" or "v". Where it is infinite, as for √u at 0, it counts as 0."""
        found = on_points(self._slopes[name], points, t, values=self._values(u, v))
        return np.where(np.isfinite(found), found, 0.0)

    def why_not_finite(self, u: float, v: float, point: Array, t: float) -> str:
        return why_not_finite(self.tree, point, t, self._values(u, v))

    def as_ufl(self, x: Any, t: Any, values: Mapping[str, Any]) -> Any:
        """`values` has u and v, and a Constant for each of the numbers."""
        return as_ufl(self.tree, x, t, values["p"], values)

    def is_never_negative_at(self, **values: float) -> bool:
        return is_never_negative(with_values(self.tree, {**self._numbers, **values}))


def as_sink_and_source(r: Array, slope: Array, w: Array, at_zero: Array) -> tuple[Array, Array]:
    """d ≥ 0 and s with r = s − dw, for a reaction r(w) that has the value `at_zero` at w = 0.

    With d on the diagonal a matrix stays an M-matrix, and s ≥ 0 wherever `at_zero` and w are.
    """
    keeps_sign = (w > 0) & (at_zero >= 0)
    per_head = np.divide(-r, w, out=np.zeros_like(r), where=keeps_sign)
    # The bound keeps a sink such as −√w finite next to a vacuum.
    sink = np.clip(np.maximum(-slope, per_head), 0.0, 1e100)
    source = r + sink * w
    return sink, np.where(keeps_sign, np.maximum(source, 0.0), source)
