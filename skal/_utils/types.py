"""Type aliases that every layer shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

#: A point as the user sees it: a 1-D array, or a dict by name, as `bounds` was given.
Point: TypeAlias = Any

#: Data that survives a round trip through JSON.
Plain: TypeAlias = dict[str, Any]
