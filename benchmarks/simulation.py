"""Simulated straight tracks through six layers, and the usual estimators to compare with."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from cogstats.tracking import Response

# The distributions that sweeps and tests run over. Their order seeds the sweeps.
NAMES = ["cog2", "cog3", "cog3_left", "cog3_both", "cog4", "cog5"]
Z = np.arange(6.0)
NOISE = 4.0
NARROW = Response.gaussian(0.2, coupling=[0.04])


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


def eta(centroids):
    """Positions from the cumulative histogram of the centroids."""
    return (stats.rankdata(centroids).reshape(centroids.shape) - 0.5) / centroids.size - 0.5


def least_squares_slope(positions):
    return np.polynomial.polynomial.polyfit(Z, positions.T, 1)[1]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
