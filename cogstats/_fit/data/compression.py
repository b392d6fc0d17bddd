"""Compressed samples: a few weighted observations with about the likelihood of a long sample."""

from functools import partial

import numpy as np

from ..._arrays import Floats, Indices, sums_by_group
from ..._laws.family import ON_A_MASS
from .sample import Sample

# An outer interval this many times wider than most has its events near its inner end.
_OVERFLOW = 3.0
# Intervals are filled with at most about so many values, so that their counts cost no time.
_MOST_FILLED = 20_000
# More bins add no information, and the differences of their cdf have too few digits for a search.
_MOST_BINS = 2000


def compressed(sample: Sample, has_outliers: bool) -> Sample:
    if sample.is_histogram and sample.weights.size > _MOST_BINS:
        return binned(sample, _MOST_BINS)
    if sample.intervals.size:
        return sample
    # As a few heavy points, outliers would look like narrow peaks. In bins they cannot.
    return binned(sample, 300) if has_outliers else shortened(sample, 200)


def _opened(sample: Sample) -> Floats:
    """The intervals, with a wide first or last one made open, as an overflow bin is meant."""
    low, high = sample.intervals
    if not (closed := np.isfinite(high - low)).any():
        return sample.intervals
    is_wide = high - low > _OVERFLOW * np.median((high - low)[closed])
    is_first = is_wide & (low == sample.values.min(initial=low.min()))
    is_last = is_wide & ~is_first & (high == sample.values.max(initial=high.max()))
    return np.where([is_first, is_last], [[-np.inf], [np.inf]], sample.intervals)


def _filled(sample: Sample) -> tuple[Floats, Floats]:
    """Sorted values and their weights, with plausible values in place of each interval."""
    if not sample.intervals.size and (sample.weights == 1).all():
        return np.sort(sample.values), sample.weights  # which is much faster than `argsort`
    exact, totals = np.split(sample.weights, [sample.values.size])
    counts = np.ceil(totals / max(totals.sum() / _MOST_FILLED, 1)).astype(int)
    intervals = _opened(sample)
    low, high = intervals.repeat(counts, axis=1)
    # Steps of the golden ratio spread evenly over each interval, however few fall in it.
    fraction = np.arange(1, low.size + 1) * 0.6180339887 % 1
    known = np.append(sample.values, intervals[np.isfinite(intervals)])
    beyond = fraction * known.std() / 4
    open_ended = [np.isinf(low), np.isinf(high)]
    filled = np.select(open_ended, [high - beyond, low + beyond], low + fraction * (high - low))
    if sample.is_histogram:  # a bin that holds a point mass is mostly that mass
        holds = sample.holds_masses.repeat(counts, axis=1)
        filled = np.where(holds.sum(axis=0) == 1, sample.masses_at @ holds, filled)
    values = np.append(sample.values, filled)
    weights = np.append(exact, (totals / counts).repeat(counts))
    order = np.argsort(values)
    return values[order], weights[order]


def typical(sample: Sample) -> Floats:
    """Sorted values without weights, which are spread as the sample is."""
    values, weights = _filled(sample)
    ranks = (np.arange(values.size) + 0.5) * weights.mean()
    return values if np.ptp(weights) == 0 else values[weights.cumsum().searchsorted(ranks)]


def shortened(sample: Sample, bins: int) -> Sample:
    """Two values for each of about `bins` groups. Intervals stay if open or around a mass."""
    exact, counts = np.split(sample.weights, [sample.values.size])
    kinds = np.vstack([np.isinf(_opened(sample)), sample.holds_masses])
    kinds &= kinds.cumsum(axis=0) == 1
    plain = ~kinds.any(axis=0)
    rest = Sample(sample.values, sample.intervals[:, plain], np.append(exact, counts[plain]))
    compress = partial(_compress_beside_masses, sample) if sample.masses_at.size else _compress
    values, weights = compress(*_filled(rest), bins)
    intervals = np.empty((2, 0))
    for kind in kinds:
        if total := counts[kind].sum():
            ranks = total * (np.arange(4) + 0.5) / 4
            i, repeats = np.unique(counts[kind].cumsum().searchsorted(ranks), return_counts=True)
            intervals = np.hstack([intervals, sample.intervals[:, kind][:, i]])
            weights = np.append(weights, total * repeats / 4)
    return Sample(values, intervals, weights, sample.masses_at)


def binned(sample: Sample, bins: int) -> Sample:
    """About so many bins, for a histogram or for values without intervals."""
    if sample.is_histogram:
        x, weights, borders = sample.intervals[0], sample.weights, sample.intervals[1, :-1]
        around_masses = sample.intervals[:, sample.holds_masses.any(axis=0)].ravel()
    else:
        x, weights = _filled(sample)
        borders = (x[1:] + x[:-1]) / 2
        hair = ON_A_MASS * np.ptp(x) + 1e-15 * np.abs(sample.masses_at)
        around_masses = np.append(sample.masses_at - hair, sample.masses_at + hair)
    # Half of the bins follow the events, and half the root of their density, for small peaks.
    apart = (weights * ~sample.is_on_mass(x))[:-1] + 1e-300
    roots = np.sqrt(apart * np.nan_to_num(np.diff(borders, prepend=x[0]), posinf=0))
    way = (apart / apart.sum() + roots / (roots.sum() + 1e-300)).cumsum()
    chosen = borders[way[:-1].searchsorted(np.linspace(0, 2, bins + 1))]
    chosen = chosen[~sample.is_on_mass(chosen)]
    edges = np.unique(np.r_[sample.limits, chosen, around_masses].clip(*sample.limits))
    totals = sums_by_group(edges[1:-1].searchsorted(x, "right"), weights, edges.size - 1)
    return Sample(np.empty(0), np.array([edges[:-1], edges[1:]]), totals)


def _compress_beside_masses(
    sample: Sample, ordered: Floats, weights: Floats, bins: int
) -> tuple[Floats, Floats]:
    """At most about `bins` values, and their weights. A mass keeps its weight."""
    on_mass = sample.is_on_mass(ordered)
    masses, mass = np.unique_inverse(ordered[on_mass])
    counts = np.bincount(mass, weights[on_mass])
    values, weights = ordered[~on_mass], weights[~on_mass]
    if values.size > bins:
        # The error of a group's two points goes as its count times its width^4. This power
        # evens that out, and so resolves small peaks. A gap needs only one break.
        steps, groups = np.diff(values, prepend=values[0]) ** 0.8, bins // 2
        way = np.minimum(steps, 2 * steps.sum() / groups).cumsum()
        labels = np.searchsorted(np.linspace(0, way[-1], groups + 1)[1:-1], way)
        labels += np.searchsorted(sample.masses_at, values)  # the density jumps at a mass
        values, weights = _two_for_each_group(
            values, weights, np.unique(labels, return_index=True)[1]
        )
    return np.append(values, masses), np.append(weights, counts)


def _compress(ordered: Floats, weights: Floats, bins: int) -> tuple[Floats, Floats]:
    """Values and weights that stand for about `bins` groups of the sorted values.

    The groups shrink toward the ends and break at wide gaps, so a rare second peak survives.
    """
    size = ordered.size
    if size <= 3 * bins:
        return ordered, weights
    ends = 2 ** np.arange(int(np.log2(size / bins)) + 1)
    gaps = 1 + np.argpartition(np.diff(ordered), -6)[-6:]
    first = np.unique([*np.arange(bins) * size // bins, *ends, *(size - ends), *gaps])
    return _two_for_each_group(ordered, weights, first)


def _two_for_each_group(ordered: Floats, weights: Floats, first: Indices) -> tuple[Floats, Floats]:
    """Replace each group, from its `first` value on, by two points with the same three moments."""
    counts = np.diff(first, append=ordered.size)
    totals = np.add.reduceat(weights, first)
    mean = np.add.reduceat(weights * ordered, first) / totals
    span = np.maximum(ordered[first + counts - 1] - ordered[first], 1e-300)
    deviation = np.clip((ordered - mean.repeat(counts)) / span.repeat(counts), -1, 1)
    squares = weights * deviation**2
    second, third = (np.add.reduceat(own, first) / totals for own in (squares, squares * deviation))
    second = np.maximum(second, 1e-30)
    shift = third / (2 * second)
    half_distance = np.sqrt(shift**2 + second)
    upper = (half_distance - shift) / (2 * half_distance)
    values = np.append(mean + span * (shift - half_distance), mean + span * (shift + half_distance))
    # A single value needs no second point.
    upper, is_needed = upper * (counts > 1), np.append(counts > 0, counts > 1)
    return values[is_needed], np.append(totals * (1 - upper), totals * upper)[is_needed]
