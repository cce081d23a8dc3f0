"""Physical constants and the array type that the package passes around."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

LIGHT_MPS: Final = 299_792_458.0
MS_M: Final = LIGHT_MPS / 1000  # one millisecond
NS_PER_M: Final = 1e9 / LIGHT_MPS
NS_PER_S: Final = 1_000_000_000
GPS_EPOCH_UNIX_S: Final = 315_964_800  # 1980-01-06T00:00:00Z

# Columns of every (bias, drift) pair.
BIAS: Final = 0
DRIFT: Final = 1
