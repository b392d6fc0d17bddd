"""Histograms of NumPy and of other libraries, as a `Sample` of bins."""

from inspect import signature
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._conversion import as_float, as_not_negative, is_histogram
from ..._warnings import warn_caller
from .sample import Sample


class Histogram(NamedTuple):
    counts: Any
    edges: Any
    variances: Any  # None if an object has lost them
    overflows: bool = False  # whether its last bin leaves out its upper edge
    unsure_edges: Floats = np.empty(0)


def as_histogram(data: Any) -> Histogram | None:
    """From NumPy's pair or a histogram object. Anything else gives None."""
    if is_histogram(data):
        axis, *others = data.axes
        if others or axis.traits.discrete or getattr(data, "kind", "COUNT") != "COUNT":
            raise ValueError("as a histogram, `data` must count events along one continuous axis")
        if axis.traits.circular:
            raise ValueError("`data` has a circular axis, which folds the tails onto the peaks")
        ends = np.array(list(axis))
        edges = np.append(ends[:, 0], ends[-1, 1])
        unsure = edges[:0] if type(axis).__name__ == "Variable" else _unsure_edges(edges)
        return Histogram(data.values(), edges, data.variances(), _overflows(data), unsure)
    if not isinstance(data, tuple | list) or len(data) not in (2, 3):
        return None
    counts, borders = (getattr(part, "shape", None) or (length_hint(part),) for part in data[:2])
    if len(counts) > len(borders) and borders != (0,):
        raise ValueError(f"as a histogram, `data` must have one axis, got counts of shape {counts}")
    if counts[0] > 0 and borders == (counts[0] + 1,):
        return Histogram(data[0], data[1], variances=data[0])
    if _is_a_grid(data[0]) != _is_a_grid(data[1]):
        raise ValueError(
            "as a histogram, `data` must be (counts, edges), with one more edge than counts. "
            f"Got the lengths {counts[0]} and {borders[0]}"
        )
    return None


def _unsure_edges(edges: Floats) -> Floats:
    """Boost and ROOT find a value's bin by arithmetic, which can put an edge into the bin below."""
    bins, offsets, length = edges.size - 1, edges - edges[0], np.ptp(edges)
    found = np.floor([offsets / length * bins, bins * offsets / length])
    return edges[1:-1][(found != np.arange(edges.size)).any(axis=0)[1:-1]]


def _overflows(histogram: Any) -> bool:
    """Unlike NumPy's last bin, one before an overflow bin leaves out its upper edge."""
    if "flow" not in signature(histogram.values).parameters:  # which the interface leaves open
        return False
    # ROOT's axes always have that bin. It is empty if the histogram was made by NumPy.
    has_bin = getattr(histogram.axes[0].traits, "overflow", True)
    return bool(has_bin and histogram.values(flow=True)[-1])


def _is_a_grid(values: Any) -> bool:
    """Edges and centres of bins rise in equal steps, as ten centroids never do."""
    x = as_float(values, "data")
    return (
        x.ndim == 1 and x.size >= 10 and np.allclose(np.diff(x) / (x[1] - x[0] or np.nan), 1, 0.01)
    )


def sample_of_bins(histogram: Histogram, limits: Floats) -> Sample:
    """Keep the bins that lie wholly within the `limits`, to rounding."""
    counts, edges = as_float(histogram.counts, "data"), as_float(histogram.edges, "data")
    if not (np.diff(edges) > 0).all():
        raise ValueError(f"the edges of the histogram in `data` must rise, got {edges!r:.60}")
    rounding = 1e-6 * np.diff(edges).min()
    is_kept = (edges[:-1] >= limits[0] - rounding) & (edges[1:] <= limits[1] + rounding)
    if np.count_nonzero(is_kept) < 2:
        raise ValueError("`data` must have two or more whole bins within `range`")
    variances = counts if histogram.variances is None else as_float(histogram.variances, "data")
    total, variance = (np.fmax(own[~is_kept], 0).sum() for own in (counts, variances))
    counts, variances = (as_not_negative(own[is_kept], "data") for own in (counts, variances))
    is_weighted = not np.array_equal(variances, counts)
    if (counts[variances == 0].any()) if is_weighted else (counts != counts.round()).any():
        raise ValueError(
            "the histogram in `data` must hold whole counts, or weights with their variances. "
            "A density, or a histogram that was scaled, does not tell how many events it has"
        )
    if histogram.variances is None:
        warn_caller(
            "`data` has no variances, so its bins are taken for plain counts. If it was filled "
            "with weights or scaled, the errors are wrong: use a storage that keeps variances, "
            "such as `Weight()`. For a sum of plain histograms, give `data.to_numpy()`."
        )
    bins = np.array([edges[:-1], edges[1:]])[:, is_kept]
    return Sample(
        np.empty(0),
        bins,
        counts,
        squares=variances if is_weighted else None,
        limits=bins.flat[[0, -1]],
        dropped=total**2 / (variance or 1),  # effective events
        is_histogram=True,
        has_bins_above=histogram.overflows or not is_kept[-1],
        unsure_edges=histogram.unsure_edges,
    )
