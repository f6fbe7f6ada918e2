"""Type aliases, and two properties of floats."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
ArrayMap = Callable[[Array], Array]
Stats = dict[str, Any]  # work counters and remarks, for people to read

EPSILON = float(np.finfo(float).eps)
TINY = 1e-100  # stands in for zero in a divisor or a logarithm; its square and its reciprocal are still normal floats
