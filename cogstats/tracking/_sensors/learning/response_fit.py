"""Fitting the response to readings whose impact points and charges have been drawn.

It is a Gaussian cloud with a few parameters, plus a smooth departure where the data ask for one.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ...._arrays import Floats, sums_by_group
from ..model.profiles import cloud_shares
from .draws import Draw

# A bin is narrower than the error of all but the very best hits.
BINS_PER_PITCH = 64
# Pitches by which the response reaches beyond a window, as a hit may lie so far from its seed.
EXTRA_REACH = 3
# A cloud's parameters: width, incline, floating strips, coupling to the left, right and second
# neighbours, and shift. Its fit has a minimum for each kind of sensor, so it starts from each:
# upright tracks without and with floating strips, and two inclines.
_STARTS = [[0.15, 0.1, floating, 0.03, 0.03, 0, 0] for floating in (0.1, 0.9)]
_STARTS += [[0.2, incline, 0.1, 0.03, 0.03, 0, 0] for incline in (1.5, 3.5)]
_BOUNDS = [0.02, 0.01, 0, -0.3, -0.3, -0.1, -0.5], [3, 8, 1, 0.4, 0.4, 0.2, 0.5]
_COUPLINGS, _USUAL_COUPLING = slice(3, 6), 0.05
# Where the data say little, the response departs from the cloud by about this share, smoothly
# over this many pitches. Both are set by trial, and benchmarks/accuracy/hits.py judges them.
_DEPARTURE, _SMOOTHNESS = 0.01, 0.2


class Bins(NamedTuple):
    """The least-squares share near each offset, and one over its variance."""

    offsets: Floats
    shares: Floats
    weights: Floats
    least_share: float  # that the response may have

    @classmethod
    def of(cls, draw: Draw, signals: Floats, variance: Floats, least_share: float) -> "Bins":
        each_side = signals.shape[1] // 2
        reach = (each_side + EXTRA_REACH) * BINS_PER_PITCH
        offsets = np.arange(-reach, reach + 1) / BINS_PER_PITCH
        apart = draw.impact[:, None] - np.arange(-each_side, each_side + 1)
        bins = np.rint((apart - offsets[0]) * BINS_PER_PITCH).astype(np.intp)
        known = np.isfinite(signals + variance) & (bins >= 0) & (bins < offsets.size)
        known &= draw.strays[:, None] == 0  # stray charge is no part of the response
        charge = draw.charge[:, None]
        # No single bright cluster may set a bin.
        per_charge = charge / (variance + (0.005 * charge) ** 2)
        weights, sums = (
            sums_by_group(bins[known], (per_charge * factor)[known], offsets.size)
            for factor in (charge, signals)
        )
        return cls(offsets, sums / np.maximum(weights, 1e-300), weights, least_share)


def shares_of(cloud: Floats, offsets: Floats) -> Floats:
    width, incline, floating, left, right, second, shift = cloud
    collected = cloud_shares(offsets - shift, width, incline)
    # A floating strip between two that are read acts as two clouds half a pitch apart.
    halves = sum(np.roll(collected, side * BINS_PER_PITCH // 4) for side in (1, -1)) / 2
    collected = collected + floating * (halves - collected)
    passed = {-2: second, -1: left, 0: 1 - left - right - 2 * second, 1: right, 2: second}
    return np.sum([c * np.roll(collected, n * BINS_PER_PITCH) for n, c in passed.items()], axis=0)


def fit_cloud(bins: Bins, start: Floats | None = None) -> Floats:
    """Return a cloud's parameters. Without a `start`, every kind of sensor is tried."""

    def misses(cloud: Floats) -> Floats:
        # The couplings of strips that no reading shows stay near 0.
        residuals = np.sqrt(bins.weights) * (shares_of(cloud, bins.offsets) - bins.shares)
        return np.append(residuals, cloud[_COUPLINGS] / _USUAL_COUPLING)

    lower, upper = np.array(_BOUNDS)
    lower[_COUPLINGS] = np.maximum(lower[_COUPLINGS], bins.least_share - 1e-9)
    # The next round of `unfolding` starts from this result, so a rough fit will do.
    fits = (
        optimize.least_squares(misses, own, bounds=(lower, upper), ftol=1e-4, max_nfev=15)
        for own in (_STARTS if start is None else [start])
    )
    return min(fits, key=lambda fit: fit.cost).x


def with_departure(shares: Floats, bins: Bins) -> Floats:
    """Add the smoothed residuals d, and make all strips' shares add up to 1 at each impact point.

    d minimises sum(weights (d - residuals)^2 + stiffness (second difference of d)^2 + spring d^2).
    That is Whittaker's smoother (Eilers, Anal. Chem. 75 (2003) 3631), with a pull toward 0.
    """
    length = _SMOOTHNESS * BINS_PER_PITCH
    stiffness, spring = np.array([length**3, 1 / length]) / (4 * _DEPARTURE**2)
    bands = np.outer([1, -4, 6], np.full(shares.size, stiffness))
    bands[-1] += spring + bins.weights
    departure = linalg.solveh_banded(bands, bins.weights * (bins.shares - shares))
    shares = np.maximum(shares + departure, bins.least_share)
    phases = np.arange(shares.size) % BINS_PER_PITCH
    return shares / sums_by_group(phases, shares)[phases]
