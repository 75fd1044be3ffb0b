"""Names for the array types that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Samples = NDArray[Any]
"""Of a record: complex for I and Q, real for one channel."""
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
