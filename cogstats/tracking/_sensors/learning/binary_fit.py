"""A model for a binary read-out, from how often its clusters have one, two or more strips.

For evenly spread hits those shares are the widths of the parts of a pitch that make each size, and
so set the errors. They do not determine the response: the result is one cloud that gives them.
"""

import numpy as np
from scipy import optimize, stats

from ...._arrays import Floats
from ..locating.binary import Patterns, probabilities
from ..locating.readings import Readings
from ..model.fluctuations import IDEAL, ChargeModel
from ..model.profiles import Profile, cloud_shares
from ..model.spectrum import Spectrum

# The spectrum of a thin silicon sensor, over its most probable charge.
_SHAPE = Spectrum.of(stats.moyal(1, 0.1))
# The prior: a usual sensor's charge per fired strip (in thresholds), cloud width and incline, and
# the standard deviations of their logarithms. Set by trial, on the sensors of
# tests/simulation/silicon.py and on Gaussian clouds, at thresholds of a tenth to half the charge.
_USUAL, _LOG_SIGMAS = np.array([3.3, 0.12, 0.2]), np.array([0.25, 1, 3])
# The model lacks delta rays, which add a strip to about this share of the clusters.
_TOLERANCE = 0.02


def fit_sizes(readings: Readings) -> ChargeModel:
    strips = readings.signals.shape[1]
    sizes = np.count_nonzero(readings.signals >= readings.low, axis=1)
    seen = np.bincount(sizes, minlength=strips + 1)[1:] / sizes.size
    threshold, noise = np.median(readings.low), np.median(readings.noise)
    # One cluster of adjacent strips for each size, and enough impact points for all of them.
    sides = 2 * np.tri(strips) - 1
    sides = np.array([np.roll(row, (strips - size) // 2) for size, row in enumerate(sides, 1)])
    patterns = Patterns(sides, *np.full((2, *sides.shape), [[[threshold]], [[noise]]]))
    impacts = np.linspace(-1.5, 1.5, 150)
    offsets = np.linspace(-1, 1, 128 * (strips // 2 + 3) + 1) * (strips // 2 + 3)
    usual = np.log(_USUAL * [sizes.mean(), 1, 1])

    def model_of(logs: Floats) -> ChargeModel:
        charge, width, incline = np.exp(logs)
        profile = Profile(offsets, cloud_shares(offsets, width, incline))
        return ChargeModel(profile, Spectrum(charge * threshold * _SHAPE.quantiles), IDEAL)

    def misses(logs: Floats) -> Floats:
        expected = probabilities(model_of(logs), patterns, impacts).sum(axis=0) + 1e-300
        return np.r_[(expected / expected.sum() - seen) / _TOLERANCE, (logs - usual) / _LOG_SIGMAS]

    # Clusters of n strips on average need tracks that cross about n - 1 pitches.
    start = np.r_[usual[:2], np.log(max(sizes.mean() - 1, _USUAL[2]))]
    return model_of(optimize.least_squares(misses, start, ftol=1e-4).x)
