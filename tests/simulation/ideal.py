"""Ideal clusters and tracks through six layers, for the tests and the benchmarks."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from cogstats.tracking import Response

# The distributions that sweeps and tests run over. Their order seeds the sweeps.
NAMES = ["cog2", "cog3", "cog3_left", "cog3_both", "cog4", "cog5"]
Z = np.arange(6.0)
NOISE = 4.0
NARROW = Response.gaussian(0.2, coupling=[0.04])
# A strip's share dips at its centre, so one centroid can come from several impact points.
DIPPED = Response([-1.5, -0.7, -0.3, 0, 0.3, 0.7, 1.5], [0, 0.15, 0.8, 0.5, 0.8, 0.15, 0])
_CLOUD = Response.gaussian(0.12, coupling=[0.03])
BY_HAND = {
    "narrow": Response.gaussian(0.12, coupling=[0.04]),
    # A floating strip acts as two clouds half a pitch apart.
    "floating": Response(
        _CLOUD.offsets, _CLOUD(np.add.outer([-0.25, 0.25], _CLOUD.offsets), 1).mean(axis=0)[:, 0]
    ),
    "inclined": Response.gaussian(0.15, coupling=[0.04], incline=1.8),
}


class Simulation(NamedTuple):
    slope: np.ndarray
    impact: np.ndarray  # (tracks, layers), in pitches
    seed: np.ndarray
    signals: np.ndarray  # five strips about each seed


def simulate(tracks, response=NARROW, charge=140, seed=0):
    """Uniform impact points, and windows about the largest noisy reading."""
    rng = np.random.default_rng(seed)
    slope = rng.uniform(-1, 1, tracks)
    # Each layer's strips have an offset of their own, so impact points are independent.
    impact = rng.uniform(0, 100, (tracks, 1)) + slope[:, None] * Z
    offset = rng.uniform(-0.5, 0.5, impact.shape)
    charges = charge * (1 + 0.1 * stats.moyal.rvs(size=(*impact.shape, 1), random_state=rng))
    readings = rng.normal(charges * response(offset, strips=9), NOISE)
    shift = readings[..., 2:-2].argmax(axis=-1) - 2
    signals = np.take_along_axis(readings, shift[..., None] + np.arange(2, 7), axis=-1)
    return Simulation(slope, impact, impact - offset + shift, signals)


def plain_run(response, charge, straggling, count, impacts=None, strips=5):
    """Windows with a noise of 1, and the true impact points from their seeds."""
    rng = np.random.default_rng(1)
    impacts = rng.uniform(-0.5, 0.5, count) if impacts is None else impacts
    shares = response(rng.normal(impacts, straggling, count), strips + 6)
    readings = rng.normal(charge.rvs((count, 1), random_state=rng) * shares)
    first = readings[:, strips // 2 : -(strips // 2)].argmax(axis=1)
    return np.take_along_axis(readings, first[:, None] + np.arange(strips), 1), impacts - (
        first - 3
    )


def scattered_tracks(count, kink, rng):
    """The slopes with which tracks leave the first layer, and their positions at each."""
    slopes = rng.uniform(-0.3, 0.3, (count, 1)) + np.zeros(Z.size - 1)
    slopes[:, 1:] += rng.normal(0, kink, (count, Z.size - 2)).cumsum(axis=1)
    steps = np.hstack([rng.uniform(0, 100, (count, 1)), slopes * np.diff(Z)])
    return slopes[:, 0], steps.cumsum(axis=1)


def largest_distance(sample, law):
    return stats.kstest(sample, law.cdf, method="asymp").statistic


def least_squares_slope(positions):
    return np.polynomial.polynomial.polyfit(Z, positions.T, 1)[1]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
