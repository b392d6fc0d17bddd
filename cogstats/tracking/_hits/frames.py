"""The readings of a whole sensor, dense or sparse, a batch of events at a time."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices
from ..._conversion import as_float

_READINGS_AT_ONCE = 2**18  # 2 MB, which stay in the cache


class EventBlock(NamedTuple):
    """Readings by their place, event * channels + channel. The others are 0."""

    values: Floats
    places: Indices | None  # None if `values` has them all

    def read(self, places: Indices) -> Floats:
        if self.places is None:
            return self.values.take(places, mode="clip")
        found = np.searchsorted(self.places, places)
        stored = self.places.take(found, mode="clip") == places
        return np.where(stored, self.values.take(found, mode="clip"), 0)

    def exceeding(self, least: Floats, sign: int = 1) -> Indices:
        """The places whose reading, times `sign`, is over `least` of its channel."""
        values = self.values if sign > 0 else -self.values
        if self.places is None:
            return np.flatnonzero(values.reshape(-1, least.size) > least)
        return self.places[values > least[self.places % least.size]]


class Frames:
    """Leaves an array on disk or a sparse one as it is, until a batch is asked for."""

    def __init__(self, frames: Any) -> None:
        self.is_sparse = sparse.issparse(frames)
        if self.is_sparse:
            frames = frames.reshape(1, -1) if frames.ndim == 1 else frames
        elif not (isinstance(getattr(frames, "dtype", None), np.dtype) and frames.ndim == 2):
            frames = np.atleast_2d(as_float(frames, "frames"))
        if len(frames.shape) != 2:
            raise ValueError(f"`frames` must have the shape (events, channels), got {frames.shape}")
        self.readings = sparse.csr_array(frames) if self.is_sparse else frames
        self.events, self.channels = frames.shape
        self.dtype = frames.dtype
        stored = self.readings.nnz // max(self.events, 1) if self.is_sparse else self.channels
        self.events_at_once = 1 + _READINGS_AT_ONCE // max(stored, 1)

    def batch(self, events: slice) -> EventBlock:
        if not self.is_sparse:
            return EventBlock(as_float(self.readings[events], "frames").ravel(), None)
        rows = self.readings[events].copy()
        rows.sum_duplicates()
        event = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        return EventBlock(as_float(rows.data, "frames"), event * self.channels + rows.indices)
