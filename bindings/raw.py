"""The checks on raw measurements in front of the tracker: `tsarm_signs.h` and `tsarm_motion.h`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tsarm.bindings.interface import ffi
from tsarm.bindings.library import own_library
from tsarm.model.units import Floats, Rows

SignalFields = tuple[int, int, float, float, float, float, int]
"""Those of `tsarm_signal_t`, in its order."""


def find_motions(counts: NDArray[np.intp], residuals: Rows, toward_m: Floats) -> Floats:
    """A row of `tsarm_motion_t` for each epoch. `counts` says how many of the `RESIDUAL` rows, and
    of the rows of `toward_m`, each epoch has."""
    library, motions = own_library(), np.zeros((len(counts), 3))
    status = library._c.tsarm_host_find_motions(
        len(counts),
        ffi.from_buffer("int32_t[]", counts.astype(np.int32)),
        ffi.from_buffer("tsarm_residual_t[]", residuals),
        ffi.from_buffer("uint8_t[]", residuals["system"].astype(np.uint8)),
        ffi.from_buffer("double[]", np.ascontiguousarray(toward_m)),
        ffi.from_buffer("tsarm_motion_t[]", motions),
    )
    library._check(status)
    return motions


class Watch:
    """One `tsarm_signs_t`. What the C refuses is an `InputError`."""

    def __init__(self) -> None:
        self._library = own_library()
        self._memory = ffi.new("int64_t[]", self._library._c.tsarm_host_signs_size() // 8 + 1)
        self._signs = ffi.cast("tsarm_signs_t *", self._memory)
        self._result = ffi.new("tsarm_signs_result_t *")
        self._library._check(self._library._c.tsarm_signs_init(self._signs))

    def warn(self, of_spoofing: bool, source: int, level: int) -> None:
        """`tsarm_signs_warn`."""
        c = self._library._c
        warning = c.TSARM_WARNING_SPOOFING if of_spoofing else c.TSARM_WARNING_JAMMING
        self._library._check(c.tsarm_signs_warn(self._signs, warning, source, level))

    def step(self, time_ns: int, clock_event: int, signals: Sequence[SignalFields]) -> list[float]:
        """`tsarm_signs_step`. Gives the fields of `tsarm_signs_result_t`, in its order."""
        given, result = ffi.new("tsarm_signal_t[]", signals), self._result
        self._library._check(
            self._library._c.tsarm_signs_step(
                self._signs, time_ns, clock_event, given, len(signals), result
            )
        )
        return [
            result.code_minus_carrier,
            result.cn0_rise,
            result.bands,
            result.spoofing_flag,
            result.jamming_flag,
            result.test_ratio,
        ]
