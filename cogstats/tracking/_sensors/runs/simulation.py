"""Clusters drawn from a sensor's model."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...._arrays import Floats, Indices
from ..model.fluctuations import LUMPS, STRAYS, fluctuation
from ..model.state import SensorState

# A strip with a smaller share than this is not a rival of the seed.
_LEAST_SHARE = 0.02
# However a strip's deposit fluctuates, it keeps this much of its share.
_LEAST_KEPT = 0.05


class Particles(NamedTuple):
    charge: Floats
    classes: Indices
    distance: Floats  # from each to the centre of its charge
    strip_levels: Floats  # uniform numbers for the fluctuation of each strip


class Deposits(NamedTuple):
    """Each particle's signals before the noise, in a row of strips about its likeliest seed."""

    middle: Floats  # that strip
    signals: Floats


def seed_reach(state: SensorState) -> int:
    """How many strips from the likeliest seed another may read most."""
    offsets, shares = state.model.profile
    rivals = offsets[shares >= max(_LEAST_SHARE, 0.15 * shares.max())]
    return max(1, round(float(np.ptp(rivals)) / 2))


def levels_of_a_particle(state: SensorState) -> int:
    """How many uniform numbers decide a particle: four, and one for each strip that fluctuates."""
    return 4 + 2 * seed_reach(state) + 3


def particles_at(state: SensorState, levels: Floats) -> Particles:
    """`levels` has a row of uniform numbers for each of `levels_of_a_particle`."""
    of_charge, of_distance, of_width, of_class = levels[:4]
    model = state.model
    charge = model.spectrum.ppf(of_charge)
    classes, distance = _drawn(model.class_weights(charge), of_class), np.zeros(charge.size)
    if state.straggling is not None:
        blur = state.straggling.of_particles(model.spectrum, charge, STRAYS[classes])
        chosen = _drawn(blur.weights, of_width)
        width = np.sqrt(blur.variances[np.arange(charge.size), chosen])
        distance = width * special.ndtri(of_distance)
    return Particles(charge, classes, distance, levels[4:].T)


def _drawn(weights: Floats, levels: Floats) -> Indices:
    """One column of each row of `weights`, drawn by uniform `levels`."""
    return (weights.cumsum(axis=1)[:, :-1] < levels[:, None]).sum(axis=1)


def deposit(state: SensorState, impacts: Floats, particles: Particles, strips: int) -> Deposits:
    """`impacts` are in pitches from channel 0. The windows will have `strips` strips."""
    charge, classes, distance, of_strips = particles
    model, centres = state.model, impacts + distance
    middle = np.round(centres - sum(model.profile.seed_range()) / 2).astype(float)
    shares = model.profile.window(centres - middle, strips + 2 * seed_reach(state))
    rows, first = np.flatnonzero(classes), (shares.shape[1] - of_strips.shape[1]) // 2
    inner = slice(first, first + of_strips.shape[1])
    shares[rows, inner] = _fluctuated(shares[rows, inner], classes[rows], of_strips[rows])
    return Deposits(middle, charge[:, None] * shares)


def _fluctuated(shares: Floats, classes: Indices, levels: Floats) -> Floats:
    """The model's Gaussian fluctuations, less what no particle does: they keep the total charge,
    and make no deposit negative. Otherwise some windows would add up to 0.
    """
    sigmas = np.sqrt(fluctuation(np.ones(()), shares, LUMPS[classes, None], STRAYS[classes, None]))
    deposited = np.maximum(shares, 0)
    moved = np.maximum(deposited + sigmas * special.ndtri(levels), _LEAST_KEPT * deposited)
    return shares - deposited + moved * (deposited.sum(axis=1) / moved.sum(axis=1))[:, None]


def draw_windows(
    state: SensorState, impacts: Floats, strips: int, rng: Any
) -> tuple[Floats, Floats]:
    """Return the readings about each particle's largest one, and the channel of that."""
    levels = rng.random((impacts.size, levels_of_a_particle(state))).T
    deposits = deposit(state, impacts, particles_at(state, levels), strips)
    return cut_windows(deposits, state.noise, strips, rng)


def cut_windows(deposits: Deposits, noise: float, strips: int, rng: Any) -> tuple[Floats, Floats]:
    """Add the noise, and take the largest reading that has a whole window as the seed."""
    readings = deposits.signals + noise * rng.standard_normal(deposits.signals.shape)
    reach = (readings.shape[1] - strips) // 2
    first = readings[:, strips // 2 : strips // 2 + 2 * reach + 1].argmax(axis=1)
    windows = np.take_along_axis(readings, first[:, None] + np.arange(strips), axis=1)
    return windows, deposits.middle + first - reach
