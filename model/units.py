"""Physical constants and the array types that the package passes around."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.void]

LIGHT_MPS: Final = 299_792_458.0
MS_M: Final = LIGHT_MPS / 1000  # one millisecond
NS_PER_M: Final = 1e9 / LIGHT_MPS
NS_PER_MS: Final = 1_000_000
NS_PER_S: Final = 1_000_000_000
HOUR_S: Final = 3600
DAY_S: Final = 86_400
GPS_EPOCH_UNIX_S: Final = 315_964_800  # 1980-01-06T00:00:00Z

# Columns of every (bias, drift) pair.
BIAS: Final = 0
DRIFT: Final = 1


def struct(**fields: str) -> np.dtype[np.void]:
    """The layout of a C struct with these fields."""
    return np.dtype(list(fields.items()), align=True)


def relaid(rows: Rows, layout: np.dtype[np.void]) -> Rows:
    """`rows` in another layout. Fields that they lack are zero."""
    made = np.zeros(rows.shape, layout)
    for name in {*(layout.names or ())} & {*(rows.dtype.names or ())}:
        made[name] = rows[name]
    return made
