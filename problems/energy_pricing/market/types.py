"""The types that the energy package shares."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Label: TypeAlias = int | float | str
"""A period's name in the model: a number, or text such as "17:30"."""
