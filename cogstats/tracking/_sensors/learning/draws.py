"""Guesses at what happened in each cluster, from which a round of `unfolding` learns."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ...._arrays import Floats
from ...._laws.gaussian.mills import scipy_mills
from ..locating.best_fit import Windows
from ..locating.posterior import Cells, charge_in_class
from ..locating.readings import Readings
from ..model.fluctuations import LUMPS, STRAYS, drawn_index, fluctuation
from ..model.profiles import Profile


class Draw(NamedTuple):
    """One guess at what happened in each cluster."""

    impact: Floats
    charge: Floats
    lumps: Floats
    strays: Floats


def from_centroids(readings: Readings, rng: np.random.Generator) -> Draw:
    """The eta method, on the strips that stand out from the noise."""
    signals, noise, low, _ = readings
    clear = np.where(signals > np.maximum(2 * noise, low), signals, 0)
    charge = np.maximum(clear.sum(axis=1), np.nanmedian(noise))
    centroids = clear @ (np.arange(clear.shape[1]) - clear.shape[1] // 2) / charge
    # Clusters of one strip tie, and are shuffled.
    impact = evened(centroids + rng.normal(0, 1e-3, charge.size), readings)
    return Draw(impact, charge, 0 * charge, 0 * charge)


def evened(impacts: Floats, readings: Readings) -> Floats:
    """Spread the points evenly over a pitch, keeping their order, and centre them on the seeds."""
    phases = impacts % 1
    moved = impacts - phases + (stats.rankdata(phases) - 0.5) / phases.size
    # The trimming drops the few that a misfit has thrown far out.
    centred = moved - stats.trim_mean(moved, 0.02)
    # Of two equal or saturated readings the seed is the left one, but the hit is between them.
    middle = readings.signals.shape[1] // 2
    left, seed, right = np.minimum(readings.signals, readings.high)[:, middle - 1 : middle + 2].T
    return centred + (np.mean(right == seed) - np.mean(left == seed)) / 2


def from_posterior(
    cells: Cells, likelihoods: Floats, windows: Windows, profile: Profile, rng: np.random.Generator
) -> tuple[Draw, Floats]:
    """Return a draw, and each cluster's best charge for the spectrum."""
    columns = np.arange(windows.unit.size)
    kind = drawn_index(cells.weights * likelihoods.sum(axis=1), rng.random(columns.size))
    cell = drawn_index(likelihoods[kind, :, columns].T, rng.random(columns.size))
    within = cells.widths[cell, columns] * rng.uniform(-0.5, 0.5, columns.size)
    impact, strips = cells.middles[cell, columns] + within, windows.strips
    shares, fit = profile.window(impact, len(strips)).T, cells.fit
    charge, precision = charge_in_class(strips, list(shares), fit.charge, LUMPS[kind], STRAYS[kind])
    deviation = rng.normal(size=columns.size) / np.sqrt(precision)
    # A saturated cluster's best charge is often only the least that it can have.
    saturated = np.any([strip.below > strip.above for strip in strips], axis=0)
    drawn = charge + np.where(saturated, np.abs(deviation), deviation)
    best = np.where(saturated, drawn, charge)
    drawn, best = (np.maximum(values, 1) * windows.unit for values in (drawn, best))
    return Draw(impact, drawn, LUMPS[kind], STRAYS[kind]), best


def expected(readings: Readings, draw: Draw, profile: Profile) -> tuple[Floats, Floats]:
    """The mean and the variance of each reading."""
    shares, charge = profile.window(draw.impact, readings.signals.shape[1]), draw.charge[:, None]
    extra = fluctuation(charge, shares, draw.lumps[:, None], draw.strays[:, None])
    return charge * shares, readings.noise**2 + extra


def filled_in(readings: Readings, mean: Floats, variance: Floats) -> Floats:
    """The readings, with each suppressed or saturated one replaced by its expected value."""
    signals, _, low, high = readings
    filled = signals.copy()
    for beyond, limit, side in (signals < low, low, -1), (signals >= high, high, 1):
        sigma = side * np.sqrt(variance[beyond])
        filled[beyond] = mean[beyond] + sigma / scipy_mills((limit - mean)[beyond] / sigma)
    return filled
