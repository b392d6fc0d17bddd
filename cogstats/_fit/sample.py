"""The data of a fit: values, intervals and bins, with their weights."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from .._laws.family import ON_A_MASS, Family

# Fewer events than this determine nothing: a law can shrink its peaks onto them.
FEWEST_EVENTS = 10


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
    has_bins_beyond: tuple[bool, bool] = (False, False)  # each limit, that were not kept

    @classmethod
    def exact(cls, values: Floats, weights: Floats | None = None) -> "Sample":
        return cls(values, np.empty((2, 0)), np.ones(values.size) if weights is None else weights)

    @np.errstate(all="ignore")
    def with_masses(self, family: Family, loc: float, scale: float) -> "Sample":
        """Note where the law has point masses, and put back what rounding has moved off them.

        An interval includes its upper end, unless that is a mass whose events are given apart.
        A bin includes its lower end, and NumPy's last bin its upper one too.
        """
        places = loc + scale * np.array(family.masses_at)
        hair = 2 * ON_A_MASS * scale + 1e-15 * abs(loc)  # takes an end off a mass, despite rounding
        values, intervals, limits = (
            family.onto_masses(x, loc, scale)[0] for x in (self.values, self.intervals, self.limits)
        )
        # A mass on a limit is within the range, unless the cut has taken its events.
        is_within = np.isin(limits, values) | bool(intervals.size)
        if self.is_histogram:
            by_rule = self.limits[0] <= limits[0], self.limits[1] > limits[1]
            is_within = np.where(self.has_bins_beyond, by_rule, True)
        limits += hair * np.isin(limits, places) * np.where(is_within, [-1, 0], [1, -1])
        sample = self._replace(values=values, intervals=intervals, limits=limits, masses_at=places)
        if not self.is_histogram:
            intervals[1] -= hair * np.isin(intervals[1], places[np.isin(places, values)])
            return sample
        # If an edge misses a mass only by rounding, nobody knows which bin has it. Join the two.
        first = np.flatnonzero(np.append(True, (intervals[0] == self.intervals[0])[1:]))
        inner = intervals[0, first[1:]]
        edges = np.r_[limits[0], inner - hair * np.isin(inner, places), limits[1]]
        return sample._replace(
            intervals=np.array([edges[:-1], edges[1:]]),
            weights=np.add.reduceat(self.weights, first),
            squares=None if self.squares is None else np.add.reduceat(self.squares, first),
        )

    def holds(self, places: Floats) -> Mask:
        """A row for each place, which says of each interval whether it includes that."""
        return (self.intervals[0] < places[:, None]) & (places[:, None] <= self.intervals[1])
