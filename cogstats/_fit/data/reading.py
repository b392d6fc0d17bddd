"""From what a user gives as `data`, `range` and `weights` to a `Sample`."""

from inspect import signature
from operator import length_hint
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._conversion import as_float, as_not_negative
from .sample import Sample


def read_sample(data: Any, censored: Any, limits: Any, weights: Any) -> Sample:
    """`censored` has the exact values and the intervals, if `data` is SciPy's `CensoredData`."""
    limits = np.array([-np.inf, np.inf]) if limits is None else as_float(limits, "range").copy()
    if limits.shape != (2,) or not limits[0] < limits[1]:
        raise ValueError(f"`range` must be (low, high), with low under high, got {limits}")
    histogram = _histogram(data)
    if weights is not None and (histogram or censored):
        raise ValueError("`weights` need a list of centroids. A histogram carries its own")
    if histogram:
        sample = _from_bins(*histogram, limits)
    else:
        values, intervals = censored or (as_float(data, "data"), np.empty((0, 2)))
        sample = _from_events(values, intervals, limits, weights)
    if not sample.weights.any():
        raise ValueError("`data` is empty" + " within `range`" * bool(sample.dropped))
    if bad := np.count_nonzero(~np.isfinite(sample.values)):
        raise ValueError(f"`data` contains non-finite or masked values: {bad} of them")
    known = np.append(sample.values, sample.intervals[np.isfinite(sample.intervals)])
    if not known.size or known.min() == known.max():
        raise ValueError("`data` is constant: a fit needs at least two different values")
    if sample.squares is None:
        return sample
    # In this unit the weights add up to the number of plain events that would tell as much.
    unit = sample.weights.sum() / sample.squares.sum()
    return sample._replace(weights=sample.weights * unit, squares=sample.squares * unit**2)


def _from_events(values: Floats, intervals: Floats, limits: Floats, weights: Any) -> Sample:
    is_kept = ~((values < limits[0]) | (values > limits[1]))
    overlaps = (intervals[:, 1] > limits[0]) & (intervals[:, 0] < limits[1])
    dropped = int(np.sum(~is_kept) + np.sum(~overlaps))
    if weights is None:
        intervals, counts = np.unique(intervals[overlaps].clip(*limits), axis=0, return_counts=True)
        weights = np.append(np.ones(is_kept.sum()), counts)
        return Sample(values[is_kept], intervals.T, weights, limits=limits, dropped=dropped)
    weights = as_not_negative(weights, "weights")
    if weights.shape != values.shape or not weights.any():
        raise ValueError(
            f"`weights` must have the shape of `data`, {values.shape}, and not all be 0, "
            f"got the shape {weights.shape}"
        )
    is_kept &= weights > 0
    weights = weights[is_kept] / weights.max()  # their squares must not overflow
    sample = Sample.exact(values[is_kept], weights)
    return sample._replace(squares=weights**2, limits=limits, dropped=dropped)


def _histogram(data: Any) -> tuple[Any, Any, Any, bool] | None:
    """Of NumPy's pair or a histogram object: counts, edges, any variances, and `overflows`."""
    if all(hasattr(data, name) for name in ("values", "variances", "axes")):
        axis, *others = data.axes
        if others or axis.traits.discrete or getattr(data, "kind", "COUNT") != "COUNT":
            raise ValueError("as a histogram, `data` must count events along one continuous axis")
        ends = np.array(list(axis))
        return data.values(), np.append(ends[:, 0], ends[-1, 1]), data.variances(), _overflows(data)
    if not isinstance(data, tuple | list) or len(data) not in (2, 3):
        return None
    counts, edges = (getattr(part, "shape", None) or (length_hint(part),) for part in data[:2])
    if len(counts) > len(edges) and edges != (0,):
        raise ValueError(f"as a histogram, `data` must have one axis, got counts of shape {counts}")
    if counts[0] > 0 and edges == (counts[0] + 1,):
        return data[0], data[1], None, False
    if _is_a_grid(data[0]) != _is_a_grid(data[1]):
        raise ValueError(
            "as a histogram, `data` must be (counts, edges), with one more edge than counts. "
            f"Got the lengths {counts[0]} and {edges[0]}"
        )
    return None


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


def _from_bins(counts: Any, edges: Any, variances: Any, overflows: bool, limits: Floats) -> Sample:
    """Keep the bins that lie wholly within the `limits`, to rounding."""
    counts, edges = as_not_negative(counts, "data"), as_float(edges, "data")
    if not (np.diff(edges) > 0).all():
        raise ValueError(f"the edges of the histogram in `data` must rise, got {edges!r:.60}")
    variances = counts if variances is None else as_not_negative(variances, "data")
    is_weighted = not np.array_equal(variances, counts)
    if (counts[variances == 0].any()) if is_weighted else (counts != counts.round()).any():
        raise ValueError(
            "the histogram in `data` must hold whole counts, or weights with their variances. "
            "A density, or a histogram that was scaled, does not tell how many events it has"
        )
    rounding = 1e-6 * np.diff(edges).min()
    is_kept = (edges[:-1] >= limits[0] - rounding) & (edges[1:] <= limits[1] + rounding)
    if np.count_nonzero(is_kept) < 2:
        raise ValueError("`data` must have two or more whole bins within `range`")
    bins = np.array([edges[:-1], edges[1:]])[:, is_kept]
    return Sample(
        np.empty(0),
        bins,
        counts[is_kept],
        squares=variances[is_kept] if is_weighted else None,
        limits=bins.flat[[0, -1]],
        dropped=counts[~is_kept].sum() ** 2 / (variances[~is_kept].sum() or 1),  # effective events
        is_histogram=True,
        has_bins_beyond=(not is_kept[0], overflows or not is_kept[-1]),
    )
