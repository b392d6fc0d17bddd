"""From what a user gives as `data`, `range` and `weights` to a `Sample`."""

from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._conversion import as_float, as_not_negative
from .histograms import as_histogram, sample_of_bins
from .sample import Sample


def read_sample(data: Any, censored: Any, limits: Any, weights: Any) -> Sample:
    """`censored` has the exact values and the intervals, if `data` is SciPy's `CensoredData`."""
    limits = np.array([-np.inf, np.inf]) if limits is None else as_float(limits, "range").copy()
    if limits.shape != (2,) or not limits[0] < limits[1]:
        raise ValueError(f"`range` must be (low, high), with low under high, got {limits}")
    histogram = as_histogram(data)
    if weights is not None and (histogram or censored):
        raise ValueError("`weights` need a list of centroids. A histogram carries its own")
    if histogram:
        sample = sample_of_bins(histogram, limits)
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
    weights = as_float(weights, "weights")
    if weights.shape != values.shape or not weights.any():
        raise ValueError(
            f"`weights` must have the shape of `data`, {values.shape}, and not all be 0, "
            f"got the shape {weights.shape}"
        )
    is_kept &= weights != 0
    weights = as_not_negative(weights[is_kept], "weights")
    are_whole = bool(np.all(weights % 1 == 0))
    weights = weights / weights.max(initial=0)  # their squares must not overflow
    sample = Sample.exact(values[is_kept], weights)
    return sample._replace(
        squares=weights**2, limits=limits, dropped=dropped, has_whole_weights=are_whole
    )
