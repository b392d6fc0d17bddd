"""One strip's share of the charge against the impact point, as plain arrays."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...._arrays import Floats
from ...._laws.gaussian.normal import phi

MAX_REACH = 64  # strips to each side, which bounds the table of a response at 1 MB


class Profile(NamedTuple):
    """Shares at increasing offsets, in pitches from the strip's centre, and 0 beyond them."""

    offsets: Floats
    shares: Floats

    def window(self, impact: Floats, strips: int) -> Floats:
        """The shares of `strips` from left to right, along a new last axis."""
        offsets = impact[..., None] - (np.arange(strips) - strips // 2)
        return np.interp(offsets, self.offsets, self.shares, left=0, right=0)

    def seed_range(self) -> tuple[float, float]:
        """Where a hit can be if a strip is its seed: the full width at half maximum, widened."""
        inside = self.offsets[self.shares >= self.shares.max() / 2]
        return float(inside[0]) - 0.5, float(inside[-1]) + 0.5


def cloud_shares(offsets: Floats, width: float, incline: float) -> Floats:
    """What a strip collects of a Gaussian cloud, spread evenly over `incline` pitches."""

    def beyond(edge: Floats) -> Floats:
        """The share of the cloud further than `edge` from its centre."""
        if incline < 1e-4 * width:  # the difference below would lose more than this neglects
            return special.ndtr(-edge / width)
        z = np.subtract.outer([0.5 * incline, -0.5 * incline], edge) / width
        ends = z * special.ndtr(z) + phi(z)
        return (ends[0] - ends[1]) * width / incline

    return beyond(np.abs(offsets) - 0.5) - beyond(np.abs(offsets) + 0.5)
