"""The data of a fit: values, intervals and bins, with their weights."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Mask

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
    has_bins_above: bool = False  # if so, its last bin leaves out its upper edge
    unsure_edges: Floats = np.empty(0)  # a value on one of these may be in either bin
    has_whole_weights: bool = False  # as the user gave them

    @classmethod
    def exact(cls, values: Floats, weights: Floats | None = None) -> "Sample":
        return cls(values, np.empty((2, 0)), np.ones(values.size) if weights is None else weights)

    @property
    def extent(self) -> Floats:
        """The least and the greatest of its finite values, edges and point masses."""
        known = np.r_[self.values, self.intervals.ravel(), self.masses_at]
        known = known[np.isfinite(known)]
        return np.array([known.min(), known.max()])

    @property
    def holds_masses(self) -> Mask:
        """A row for each point mass, which says of each interval whether it includes that."""
        places = self.masses_at[:, None]
        return (self.intervals[0] < places) & (places <= self.intervals[1])

    @property
    def masses_apart(self) -> Floats:
        """The point masses that count on their own, and not as a part of an interval."""
        is_held = self.holds_masses.any(axis=1) & ~np.isin(self.masses_at, self.values)
        return self.masses_at[~is_held]

    def at(self, x: Floats) -> "Sample":
        """One exact observation at each `x`, for the same law."""
        return Sample.exact(x)._replace(masses_at=self.masses_at)

    def is_on_mass(self, x: Floats) -> Mask:
        return np.isin(x, self.masses_at)
