"""The data of a fit, and shorter stand-ins for them."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._conversion import as_float
from .._laws.family import ON_A_MASS, Family

# An outer interval this many times wider than most has its events near its inner end.
_OVERFLOW = 3.0


class Sample(NamedTuple):
    """Weighted observations: exact values, then intervals, which may be infinite."""

    values: Floats
    intervals: Floats  # (2, count)
    weights: Floats
    masses_at: Floats = np.empty(0)  # where the law has point masses, in the unit of the values

    @classmethod
    def exact(cls, values: Floats, weights: Floats | None = None) -> "Sample":
        return cls(values, np.empty((2, 0)), np.ones(values.size) if weights is None else weights)

    @classmethod
    def read(cls, data: Any, censored: Any) -> "Sample":
        if censored:
            exact, intervals = censored
            intervals, counts = np.unique(intervals, axis=0, return_counts=True)
            weights = np.append(np.ones(exact.size), counts).astype(float)
            sample = cls(exact, intervals.T, weights)
        else:
            sample = cls.exact(as_float(data, "data").ravel())
        if not sample.weights.size:
            raise ValueError("`data` is empty")
        if bad := np.count_nonzero(~np.isfinite(sample.values)):
            raise ValueError(f"`data` contains non-finite or masked values: {bad} of them")
        known = np.append(sample.values, sample.intervals[np.isfinite(sample.intervals)])
        if not known.size or known.min() == known.max():
            raise ValueError("`data` is constant: a fit needs at least two different values")
        return sample

    def with_masses(self, family: Family, loc: float, scale: float) -> "Sample":
        """Note where the law has point masses, and put back what rounding has moved off them.

        An interval includes its upper end, unless that is a mass whose events are given apart.
        """
        places = loc + scale * np.array(family.masses_at)
        values, intervals = (
            family.onto_masses(x, loc, scale)[0] for x in (self.values, self.intervals)
        )
        ends_on_mass = np.isin(intervals[1], places[np.isin(places, values)])
        intervals[1, ends_on_mass] -= 2 * ON_A_MASS * scale + 1e-15 * np.abs(loc)
        return Sample(values, intervals, self.weights, places)

    def holds(self, places: Floats) -> Mask:
        """A row for each place, which says of each interval whether it includes that."""
        return (self.intervals[0] < places[:, None]) & (places[:, None] <= self.intervals[1])

    def _opened(self) -> Floats:
        """The intervals, with a wide first or last one made open, as an overflow bin is meant."""
        low, high = self.intervals
        if not (closed := np.isfinite(high - low)).any():
            return self.intervals
        is_wide = high - low > _OVERFLOW * np.median((high - low)[closed])
        is_first = is_wide & (low == self.values.min(initial=low.min()))
        is_last = is_wide & ~is_first & (high == self.values.max(initial=high.max()))
        return np.where([is_first, is_last], [[-np.inf], [np.inf]], self.intervals)

    def filled_in(self) -> Floats:
        """Sorted values, with a plausible one for each censored observation."""
        counts = self.weights[self.values.size :].astype(int)
        intervals = self._opened()
        low, high = intervals.repeat(counts, axis=1)
        # Steps of the golden ratio spread evenly over each interval, however few fall in it.
        fraction = np.arange(1, low.size + 1) * 0.6180339887 % 1
        known = np.append(self.values, intervals[np.isfinite(intervals)])
        beyond = fraction * known.std() / 4
        open_ended = [np.isinf(low), np.isinf(high)]
        filled = np.select(open_ended, [high - beyond, low + beyond], low + fraction * (high - low))
        return np.sort(np.append(self.values, filled))

    def shortened(self, bins: int) -> "Sample":
        """A stand-in with few observations. Only intervals that are open or hold a mass stay."""
        exact, counts = np.split(self.weights, [self.values.size])
        kinds = np.vstack([np.isinf(self._opened()), self.holds(self.masses_at)])
        kinds &= kinds.cumsum(axis=0) == 1
        plain = ~kinds.any(axis=0)
        rest = Sample(self.values, self.intervals[:, plain], np.append(exact, counts[plain]))
        compress = self._compress_beside_masses if self.masses_at.size else _compress
        values, weights = compress(rest.filled_in(), bins)
        intervals = np.empty((2, 0))
        for kind in kinds:
            if total := counts[kind].sum():
                ranks = total * (np.arange(4) + 0.5) / 4
                i, repeats = np.unique(
                    counts[kind].cumsum().searchsorted(ranks), return_counts=True
                )
                intervals = np.hstack([intervals, self.intervals[:, kind][:, i]])
                weights = np.append(weights, total * repeats / 4)
        return Sample(values, intervals, weights)

    def _compress_beside_masses(self, ordered: Floats, bins: int) -> tuple[Floats, Floats]:
        """At most about `bins` values, and their weights. A mass keeps its count."""
        on_mass = np.isin(ordered, self.masses_at)
        masses, counts = np.unique_counts(ordered[on_mass])
        values = ordered[~on_mass]
        weights = np.ones(values.size)
        if values.size > bins:
            # The error of a group's two points goes as its count times its width^4. This power
            # evens that out, and so resolves small peaks. A gap needs only one break.
            steps, groups = np.diff(values, prepend=values[0]) ** 0.8, bins // 2
            way = np.minimum(steps, 2 * steps.sum() / groups).cumsum()
            labels = np.searchsorted(np.linspace(0, way[-1], groups + 1)[1:-1], way)
            labels += np.searchsorted(self.masses_at, values)  # the density jumps at a mass
            values, weights = _two_for_each_group(values, np.unique(labels, return_index=True)[1])
        return np.append(values, masses), np.append(weights, counts)


def _compress(ordered: Floats, bins: int) -> tuple[Floats, Floats]:
    """Values and weights that stand for about `bins` groups of the sorted values.

    The groups shrink toward the ends and break at wide gaps, so a rare second peak survives.
    """
    size = ordered.size
    if size <= 3 * bins:
        return ordered, np.ones(size)
    ends = 2 ** np.arange(int(np.log2(size / bins)) + 1)
    gaps = 1 + np.argpartition(np.diff(ordered), -6)[-6:]
    first = np.unique([*np.arange(bins) * size // bins, *ends, *(size - ends), *gaps])
    return _two_for_each_group(ordered, first)


def _two_for_each_group(ordered: Floats, first: Indices) -> tuple[Floats, Floats]:
    """Replace each group, from its `first` value on, by two points with the same three moments."""
    counts = np.diff(first, append=ordered.size)
    mean = np.add.reduceat(ordered, first) / counts
    span = np.maximum(ordered[first + counts - 1] - ordered[first], 1e-300)
    deviation = np.clip((ordered - mean.repeat(counts)) / span.repeat(counts), -1, 1)
    second, third = (np.add.reduceat(deviation**n, first) / counts for n in (2, 3))
    second = np.maximum(second, 1e-30)
    shift = third / (2 * second)
    half_distance = np.sqrt(shift**2 + second)
    upper = (half_distance - shift) / (2 * half_distance)
    values = np.append(mean + span * (shift - half_distance), mean + span * (shift + half_distance))
    return values, np.append(counts * (1 - upper), counts * upper)
