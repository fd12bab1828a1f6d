"""The type of a series of values."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
