"""Exposures of random spots, and the pulls of their centroids."""

from typing import NamedTuple

import numpy as np

from cogstats.pixels import measure_spots
from simulation.spots import SHAPES, spot

NOISE = 4.0  # electrons
LIMITS = dict.fromkeys(SHAPES, (0.65, 1.25)) | dict.fromkeys(["round", "elliptical"], (0.8, 1.2))


class Case(NamedTuple):
    signals: np.ndarray
    threshold: float
    subtract: bool
    gain: float | None


def random_case(shape, rng):
    side = rng.choice([5, 7, 9, 11, 15, 21])
    width = rng.uniform(0.8, np.clip(side / 6, 1.2, 2.5))
    peak = NOISE * np.clip(5 * 200 ** rng.uniform(-0.1, 1.05), 5, 1000)  # some at each end
    signals = spot(shape, side, width, peak, rng.uniform(-0.5, 0.5, 2), rng.uniform(0, np.pi))
    threshold = NOISE * rng.choice([1, 2, 3])
    return Case(signals, threshold, rng.random() < 0.5, 1.0 if rng.random() < 1 / 3 else None)


def exposures(signals, gain, count, rng):
    shape = (count, *signals.shape)
    light = signals if gain is None else rng.poisson(signals * gain, shape) / gain
    return light + rng.normal(0, NOISE, shape)


def rms_about_mean(positions, sigmas):
    """Errors describe scatter, so the pulls are taken about the centroid's own mean."""
    return np.sqrt(np.nanmean(((positions - np.nanmean(positions, axis=0)) / sigmas) ** 2))


def pull_rms(case, count, rng):
    stamps = exposures(case.signals, case.gain, count, rng)
    spots = measure_spots(
        stamps, NOISE, threshold=case.threshold, subtract=case.subtract, gain=case.gain
    )
    return rms_about_mean(spots.position, spots.sigma)


def coverage(side, ratio, gain, count, rng):
    """Without a threshold: the share of pulls within 1, for a sum of `ratio` times its noise."""
    signals = spot("round", side, 1, 1, rng.uniform(-0.5, 0.5, 2))
    shot = ratio**2 / (2 * (gain or np.inf))
    signals *= (shot + np.hypot(shot, ratio * side * NOISE)) / signals.sum()
    spots = measure_spots(exposures(signals, gain, count, rng), NOISE, gain=gain)
    return np.mean(np.abs(spots.position - np.median(spots.position, axis=0)) < spots.sigma)
