"""The data of a fit, and shorter stand-ins for them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ..._arrays import Floats
from ..._conversion import as_float
from ..private import censored_parts


class Sample(NamedTuple):
    """Weighted observations: exact values, then intervals, which may be infinite."""

    values: Floats
    intervals: Floats  # (2, count)
    weights: Floats
    masses_at: Floats = np.empty(0)  # where the law has point masses, in the unit of the values
    mass_width: float = 0.0  # how near a value has to be to count as on one

    @classmethod
    def exact(cls, values: Floats, weights: Floats | None = None) -> "Sample":
        return cls(values, np.empty((2, 0)), np.ones(values.size) if weights is None else weights)

    @classmethod
    def read(cls, data: Any) -> "Sample":
        if isinstance(data, stats.CensoredData):
            exact, intervals = censored_parts(data)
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

    def filled_in(self) -> Floats:
        """Sorted values, with a plausible one for each censored observation."""
        counts = self.weights[self.values.size :].astype(int)
        low, high = self.intervals.repeat(counts, axis=1)
        # Steps of the golden ratio spread evenly over each interval, however few fall in it.
        fraction = np.arange(1, low.size + 1) * 0.6180339887 % 1
        known = np.append(self.values, self.intervals[np.isfinite(self.intervals)])
        beyond = fraction * known.std() / 4
        open_ended = [np.isinf(low), np.isinf(high)]
        filled = np.select(open_ended, [high - beyond, low + beyond], low + fraction * (high - low))
        return np.sort(np.append(self.values, filled))

    def fullest(self) -> "Sample":
        """What the last steps of a search see.

        A law with point masses is dear, so it gets a stand-in. That has so many observations that
        its optimum is the sample's to a small part of an error.
        """
        if not self.masses_at.size or self.intervals.size:
            return self
        return self.shortened(200 + int(6 * np.sqrt(self.values.size)))

    def shortened(self, bins: int) -> "Sample":
        """A stand-in with few observations. Only open intervals stay intervals."""
        exact, counts = np.split(self.weights, [self.values.size])
        closed = np.isfinite(self.intervals).all(axis=0)
        bounded = Sample(self.values, self.intervals[:, closed], np.append(exact, counts[closed]))
        values, weights = self._compress_between_masses(bounded.filled_in(), bins)
        intervals = np.empty((2, 0))
        for side in np.isinf(self.intervals):
            if total := counts[side].sum():
                ranks = total * (np.arange(4) + 0.5) / 4
                i, repeats = np.unique(
                    counts[side].cumsum().searchsorted(ranks), return_counts=True
                )
                intervals = np.hstack([intervals, self.intervals[:, side][:, i]])
                weights = np.append(weights, total * repeats / 4)
        return Sample(values, intervals, weights)

    def _compress_between_masses(self, ordered: Floats, bins: int) -> tuple[Floats, Floats]:
        """Values and weights. A mass keeps its count, and no run straddles the jump beside it."""
        starts = ordered.searchsorted(self.masses_at - self.mass_width)
        ends = ordered.searchsorted(self.masses_at + self.mass_width, side="right")
        pieces = [ordered[i:j] for i, j in zip([0, *ends], [*starts, None], strict=True)]
        if not self.masses_at.size:
            return _compress(ordered, bins, growth=2, gaps=6)
        # These laws are dear, so they get a third of the runs.
        per_run = 3 * max(sum(piece.size for piece in pieces), 1) / bins
        parts = [
            _compress(piece, 1 + int(piece.size / per_run), growth=8, gaps=1) for piece in pieces
        ]
        parts.append((self.masses_at[ends > starts], (ends - starts)[ends > starts] * 1.0))
        values, weights = map(np.concatenate, zip(*parts, strict=True))
        return values, weights


def _compress(ordered: Floats, bins: int, *, growth: int, gaps: int) -> tuple[Floats, Floats]:
    """Replace each run of sorted values by two points with the same first three moments.

    The runs shrink toward the ends by a factor of `growth`, and break at the widest `gaps`,
    so a rare second peak survives.
    """
    size = ordered.size
    if size <= 3 * bins:
        return ordered, np.ones(size)
    ends = growth ** np.arange(int(np.log2(size / bins) / np.log2(growth)) + 1)
    breaks = 1 + np.argpartition(np.diff(ordered), -gaps)[-gaps:]
    first = np.unique([*np.arange(bins) * size // bins, *ends, *(size - ends), *breaks])
    first = first[first < size]
    counts = np.diff(first, append=size)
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
