"""The data of a fit, and shorter stand-ins for them."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask, sums_by_group
from .._laws.family import ON_A_MASS, Family

# Fewer events than this determine nothing: a law can shrink its peaks onto them.
FEWEST_EVENTS = 10
# An outer interval this many times wider than most has its events near its inner end.
_OVERFLOW = 3.0
# Intervals are filled with at most about so many values, so that their counts cost no time.
_MOST_FILLED = 20_000


class Sample(NamedTuple):
    """Weighted observations: exact values, then intervals, which may be infinite."""

    values: Floats
    intervals: Floats  # (2, count)
    weights: Floats
    masses_at: Floats = np.empty(0)  # where the law has point masses, in the unit of the values
    squares: Floats | None = None  # for weighted events: each observation's sum of squared weights
    limits: Floats = np.array([-np.inf, np.inf])  # the range to which the sample was cut
    dropped: float = 0  # how many events lay outside it
    is_histogram: bool = False  # whether the intervals are all its bins, the empty ones too

    @classmethod
    def exact(cls, values: Floats, weights: Floats | None = None) -> "Sample":
        return cls(values, np.empty((2, 0)), np.ones(values.size) if weights is None else weights)

    @np.errstate(all="ignore")
    def with_masses(self, family: Family, loc: float, scale: float) -> "Sample":
        """Note where the law has point masses, and put back what rounding has moved off them.

        An interval includes its upper end, unless that is a mass whose events are given apart.
        A range and a bin include their lower ends, and only the last bin its upper one.
        """
        places, hair = (
            loc + scale * np.array(family.masses_at),
            2 * ON_A_MASS * scale + 1e-15 * abs(loc),
        )
        values, intervals, limits = (
            family.onto_masses(x, loc, scale)[0] for x in (self.values, self.intervals, self.limits)
        )
        limits[0] -= hair * (limits[0] in places)
        sample = self._replace(values=values, intervals=intervals, limits=limits, masses_at=places)
        if not self.is_histogram:
            intervals[1] -= hair * np.isin(intervals[1], places[np.isin(places, values)])
            return sample
        # If an edge misses a mass only by rounding, nobody knows which bin has it. Join the two.
        first = np.flatnonzero(np.append(True, (intervals[0] == self.intervals[0])[1:]))
        edges = np.append(
            intervals[0, first] - hair * np.isin(intervals[0, first], places), limits[1]
        )
        return sample._replace(
            intervals=np.array([edges[:-1], edges[1:]]),
            weights=np.add.reduceat(self.weights, first),
            squares=None if self.squares is None else np.add.reduceat(self.squares, first),
        )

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

    def _filled(self) -> tuple[Floats, Floats]:
        """Sorted values and their weights, with plausible values in place of each interval."""
        if not self.intervals.size and (self.weights == 1).all():
            return np.sort(self.values), self.weights  # which is much faster than `argsort`
        exact, totals = np.split(self.weights, [self.values.size])
        counts = np.ceil(totals / max(totals.sum() / _MOST_FILLED, 1)).astype(int)
        intervals = self._opened()
        low, high = intervals.repeat(counts, axis=1)
        # Steps of the golden ratio spread evenly over each interval, however few fall in it.
        fraction = np.arange(1, low.size + 1) * 0.6180339887 % 1
        known = np.append(self.values, intervals[np.isfinite(intervals)])
        beyond = fraction * known.std() / 4
        open_ended = [np.isinf(low), np.isinf(high)]
        filled = np.select(open_ended, [high - beyond, low + beyond], low + fraction * (high - low))
        if self.is_histogram:  # a bin that holds a point mass is mostly that mass
            holds = self.holds(self.masses_at).repeat(counts, axis=1)
            filled = np.where(holds.sum(axis=0) == 1, self.masses_at @ holds, filled)
        values, weights = (
            np.append(self.values, filled),
            np.append(exact, (totals / counts).repeat(counts)),
        )
        order = np.argsort(values)
        return values[order], weights[order]

    def typical(self) -> Floats:
        """Sorted values without weights, which are spread as the sample is."""
        values, weights = self._filled()
        ranks = (np.arange(values.size) + 0.5) * weights.mean()
        return values if np.ptp(weights) == 0 else values[weights.cumsum().searchsorted(ranks)]

    def shortened(self, bins: int) -> "Sample":
        """A stand-in with few observations. Only intervals that are open or hold a mass stay."""
        exact, counts = np.split(self.weights, [self.values.size])
        kinds = np.vstack([np.isinf(self._opened()), self.holds(self.masses_at)])
        kinds &= kinds.cumsum(axis=0) == 1
        plain = ~kinds.any(axis=0)
        rest = Sample(self.values, self.intervals[:, plain], np.append(exact, counts[plain]))
        compress = self._compress_beside_masses if self.masses_at.size else _compress
        values, weights = compress(*rest._filled(), bins)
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

    def binned(self, bins: int) -> "Sample":
        """A stand-in of about so many bins, for a histogram or for values without intervals."""
        if self.is_histogram:
            x, weights, borders = self.intervals[0], self.weights, self.intervals[1, :-1]
            around_masses = self.intervals[:, self.holds(self.masses_at).any(axis=0)].ravel()
        else:
            x, weights = self._filled()
            borders = (x[1:] + x[:-1]) / 2
            hair = ON_A_MASS * np.ptp(x) + 1e-15 * np.abs(self.masses_at)
            around_masses = np.append(self.masses_at - hair, self.masses_at + hair)
        # Half of the bins follow the events, and half the root of their density, for small peaks.
        apart = (weights * ~np.isin(x, self.masses_at))[:-1] + 1e-300
        roots = np.sqrt(apart * np.nan_to_num(np.diff(borders, prepend=x[0]), posinf=0))
        way = (apart / apart.sum() + roots / (roots.sum() + 1e-300)).cumsum()
        chosen = borders[way[:-1].searchsorted(np.linspace(0, 2, bins + 1))]
        chosen = chosen[~np.isin(chosen, self.masses_at)]
        edges = np.unique(np.r_[self.limits, chosen, around_masses].clip(*self.limits))
        totals = sums_by_group(edges[1:-1].searchsorted(x, "right"), weights, edges.size - 1)
        return Sample(np.empty(0), np.array([edges[:-1], edges[1:]]), totals)

    def _compress_beside_masses(
        self, ordered: Floats, weights: Floats, bins: int
    ) -> tuple[Floats, Floats]:
        """At most about `bins` values, and their weights. A mass keeps its weight."""
        on_mass = np.isin(ordered, self.masses_at)
        masses, mass = np.unique_inverse(ordered[on_mass])
        counts, values, weights = (
            np.bincount(mass, weights[on_mass]),
            ordered[~on_mass],
            weights[~on_mass],
        )
        if values.size > bins:
            # The error of a group's two points goes as its count times its width^4. This power
            # evens that out, and so resolves small peaks. A gap needs only one break.
            steps, groups = np.diff(values, prepend=values[0]) ** 0.8, bins // 2
            way = np.minimum(steps, 2 * steps.sum() / groups).cumsum()
            labels = np.searchsorted(np.linspace(0, way[-1], groups + 1)[1:-1], way)
            labels += np.searchsorted(self.masses_at, values)  # the density jumps at a mass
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
    return values, np.append(totals * (1 - upper), totals * upper)
