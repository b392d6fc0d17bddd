"""The readings of a whole sensor, dense or sparse, a block of events at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices
from ..._batches import batches
from ..._conversion import as_float

_READINGS_AT_ONCE = 2**18  # 2 MB, which stay in the cache
# To get whole chunks of a file, up to this many readings are read at once: 128 MB of int16.
_MOST_READINGS_HELD = 2**26
_IF_RAGGED = "Give lists of channels and amplitudes as a `scipy.sparse` array of events by channels"


class Channels(NamedTuple):
    """What is known of each channel. A dead one has a NaN noise and an infinite threshold."""

    noise: Floats
    threshold: Floats
    ceiling: Floats


class EventBlock(NamedTuple):
    """Readings by their place, (event - first_event) * channels + channel. The others are 0."""

    first_event: int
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
    """Leaves an array on disk or a sparse one as it is, until its blocks are asked for."""

    def __init__(self, frames: Any, polarity: int) -> None:
        self.is_sparse, self.polarity = sparse.issparse(frames), polarity
        if not isinstance(getattr(frames, "dtype", None), np.dtype):
            frames = as_float(frames, "frames", if_ragged=_IF_RAGGED)
        # The elements of an HDF5 dataset can be arrays themselves.
        shape, self.dtype = (*frames.shape, *frames.dtype.shape), frames.dtype.base
        if len(shape) > 2:
            raise ValueError(f"`frames` must have the shape (events, channels), got {shape}")
        if self.is_sparse:
            frames = _as_csr(frames)
        elif len(shape) < 2:
            frames = np.atleast_2d(as_float(frames, "frames", if_ragged=_IF_RAGGED))
        self.readings = frames
        self.events, self.channels = shape if len(shape) == 2 else frames.shape

    def blocks(self, progress: bool) -> Iterator[EventBlock]:
        stored = self.readings.nnz // max(self.events, 1) if self.is_sparse else self.channels
        at_once = 1 + _READINGS_AT_ONCE // max(stored, 1)
        # A file gives whole chunks only, and would unpack each again for every block in it.
        chunk = min(_events_in_a_chunk(self.readings), 1 + _MOST_READINGS_HELD // self.channels)
        for held in batches(self.events, -(-at_once // chunk) * chunk, progress, "find_clusters"):
            readings = self.readings[held]
            if not (self.is_sparse or isinstance(readings, np.ndarray)):
                readings = as_float(readings, "frames", if_ragged=_IF_RAGGED)
            for rows in batches(readings.shape[0], at_once):
                yield self._block(held.start + rows.start, readings[rows])

    def _block(self, first_event: int, rows: Any) -> EventBlock:
        if self.is_sparse:
            event = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
            values, places = rows.data, event * self.channels + rows.indices
        else:
            values, places = as_float(rows, "frames", if_ragged=_IF_RAGGED).ravel(), None
        return EventBlock(first_event, values if self.polarity > 0 else -values, places)


def _events_in_a_chunk(frames: Any) -> int:
    """h5py and Zarr give one chunk's shape, and Dask the lengths of all along each axis."""
    chunks = getattr(frames, "chunks", None)
    return int(np.max(chunks[0], initial=1)) if isinstance(chunks, tuple) else 1


def _as_csr(frames: Any) -> Any:
    """A copy in floats, so that repeated entries add up without wrapping around."""
    try:
        # SciPy trusts the indices of a compressed array, also where it converts one.
        if frames.format in ("csr", "csc", "bsr"):
            frames = frames.copy()
            frames.check_format(full_check=True)
        listed = frames.tocoo(copy=False)
        places = (listed.row, listed.col)
        return sparse.csr_array((as_float(listed.data, "frames"), places), (1, *frames.shape)[-2:])
    except ValueError as error:
        raise ValueError(
            f"`frames` lists an event or a channel outside its shape {frames.shape}, or is "
            f"damaged: {error}"
        ) from None
