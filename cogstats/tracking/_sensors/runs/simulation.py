"""Clusters drawn from a sensor's model."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...._arrays import Floats, Indices
from ..locating.readings import gains_at, strips_of
from ..model.fluctuations import LUMPS, STRAYS, drawn_index, fluctuation
from ..model.state import SensorState

# A strip can become the seed if it has 2% of the charge, and 15% of the largest share. Both
# limits are set by trial against the plain simulation of benchmarks/accuracy/runs.py.
_LEAST_SHARE, _LEAST_OF_SEED = 0.02, 0.15
# However a strip's deposit fluctuates, it keeps this much of its share, so that no sum is 0.
_LEAST_KEPT = 0.05


class Levels(NamedTuple):
    """Uniform random numbers, from which each particle's properties are drawn."""

    charge: Floats
    distance: Floats  # of the straggling, within its Gaussian
    width: Floats  # which of the straggling's Gaussians that is
    kind: Floats  # the class of fluctuations
    strips: Floats  # a row for each of `fluctuating_strips`


class Particles(NamedTuple):
    charge: Floats
    classes: Indices
    distance: Floats  # from each to the centre of its charge
    strip_levels: Floats  # (particles, strips)


class Deposits(NamedTuple):
    """Each particle's signals before the noise, in a row of strips about its likeliest seed."""

    middle: Floats  # that strip
    signals: Floats


def seed_reach(state: SensorState) -> int:
    """How many strips from the likeliest seed another may read most."""
    offsets, shares = state.model.profile
    candidates = offsets[shares >= max(_LEAST_SHARE, _LEAST_OF_SEED * shares.max())]
    return max(1, round(float(np.ptp(candidates)) / 2))


def fluctuating_strips(state: SensorState) -> int:
    """The number of strips that can become the seed, and one more on each side."""
    return 2 * seed_reach(state) + 3


def particles_at(state: SensorState, levels: Levels) -> Particles:
    charge = state.model.spectrum.ppf(levels.charge)
    classes = drawn_index(state.model.class_weights(charge).T, levels.kind)
    distance = np.zeros(charge.size)
    if state.straggling is not None:
        blur = state.straggling.of_particles(state.model.spectrum, charge, STRAYS[classes])
        variance = blur.variances[np.arange(charge.size), drawn_index(blur.weights.T, levels.width)]
        distance = np.sqrt(variance) * special.ndtri(levels.distance)
    return Particles(charge, classes, distance, levels.strips.T)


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
    """Add the model's Gaussian fluctuations, but keep the total charge and make no deposit
    negative. Otherwise some windows would add up to 0.
    """
    sigmas = np.sqrt(fluctuation(np.ones(()), shares, LUMPS[classes, None], STRAYS[classes, None]))
    deposited = np.maximum(shares, 0)
    moved = np.maximum(deposited + sigmas * special.ndtri(levels), _LEAST_KEPT * deposited)
    return shares - deposited + moved * (deposited.sum(axis=1) / moved.sum(axis=1))[:, None]


def draw_deposits(
    state: SensorState, impacts: Floats, strips: int, rng: np.random.Generator
) -> Deposits:
    charge, distance, width, kind, *rows = rng.random(
        (impacts.size, 4 + fluctuating_strips(state))
    ).T
    levels = Levels(charge, distance, width, kind, np.array(rows))
    return deposit(state, impacts, particles_at(state, levels), strips)


def cut_windows(
    deposits: Deposits, state: SensorState, strips: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Add the noise, and take the largest reading that has a whole window as the seed.

    Return the windows, and the channels of their seeds.
    """
    readings = deposits.signals + state.real_noise * rng.standard_normal(deposits.signals.shape)
    if state.gains is not None:
        readings *= gains_at(state.gains, strips_of(deposits.middle, readings.shape[1]))
    reach = (readings.shape[1] - strips) // 2
    first = readings[:, strips // 2 : strips // 2 + 2 * reach + 1].argmax(axis=1)
    windows = np.take_along_axis(readings, first[:, None] + np.arange(strips), axis=1)
    return windows, deposits.middle + first - reach
