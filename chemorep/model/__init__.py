"""The PDE: coefficients, entropy, F_ε and the edge means. Plain mathematics, on arrays."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
