"""Thins a line to what a chart can show. Each bucket of epochs keeps its lowest and its highest
value, so that no spike is lost."""

import numpy as np
from numpy.typing import NDArray

from tsarm.model.units import Floats

_BUCKETS = 1500  # more than the chart has pixels
_MOST_POINTS = 12 * _BUCKETS  # that a line holds before it is thinned


def _extremes_by(buckets: Floats, values: Floats) -> NDArray[np.intp]:
    """`buckets` must be in order. A NaN is kept only from a bucket that has nothing else."""
    starts = np.flatnonzero(np.diff(buckets, prepend=-1))
    return np.union1d(np.lexsort((values, buckets))[starts], np.lexsort((-values, buckets))[starts])


def extremes(values: Floats) -> NDArray[np.intp]:
    """The indices to draw of a line that is all in memory."""
    return _extremes_by(np.arange(len(values), dtype=float) // -(-len(values) // _BUCKETS), values)


class Line:
    """Takes points as they come, and holds a bounded number of them."""

    def __init__(self) -> None:
        self._points = np.zeros((0, 3))  # epoch's number, time, value

    def add(self, numbers: Floats, time_s: Floats, values: Floats) -> None:
        """Take the values at the epochs with these numbers."""
        self._points = np.r_[self._points, np.c_[numbers, time_s, values]]
        if len(self._points) > _MOST_POINTS:
            # Each bucket is a power of two long, so that it lies whole within any later one.
            self._points = self._thinned(2 ** (self._bucket_epochs.bit_length() - 1))

    def points(self) -> Floats:
        """Those to draw, as rows of the epoch's number, the time and the value."""
        return self._thinned(self._bucket_epochs)

    @property
    def _bucket_epochs(self) -> int:
        return int(self._points[:, 0].max(initial=0)) // _BUCKETS + 1

    def _thinned(self, bucket_epochs: int) -> Floats:
        points = self._points[np.argsort(self._points[:, 0], kind="stable")]
        return points[_extremes_by(points[:, 0] // bucket_epochs, points[:, 2])]
