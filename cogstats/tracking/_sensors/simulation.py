"""Clusters drawn from a sensor's model."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats
from .readings import LUMPS, STRAYS, fluctuation
from .state import SensorState

# A strip with a smaller share than this is not a rival of the seed.
_LEAST_SHARE = 0.02
# Uniform numbers that decide a particle, before the noise of its strips.
LEVELS_OF_A_PARTICLE = 4


class Deposits(NamedTuple):
    """The law of each particle's readings, in a row of strips about its likeliest seed."""

    middle: Floats  # that strip
    means: Floats
    sigmas: Floats


def seed_reach(state: SensorState) -> int:
    """How many strips from the likeliest seed another may read most."""
    offsets, shares = state.model.profile
    rivals = offsets[shares >= max(_LEAST_SHARE, 0.15 * shares.max())]
    return max(1, round(float(np.ptp(rivals)) / 2))


def deposit(state: SensorState, impacts: Floats, levels: Floats, strips: int) -> Deposits:
    """`impacts` are in pitches from channel 0, and `levels` has `LEVELS_OF_A_PARTICLE` rows."""
    of_charge, of_distance, of_width, of_class = levels
    model = state.model
    charge = model.spectrum.ppf(of_charge)
    classes = model.draw_classes(charge, of_class)
    if state.straggling is not None:
        blur = state.straggling.of_particles(model.spectrum, charge, STRAYS[classes])
        chosen = (blur.weights.cumsum(axis=1)[:, :-1] < of_width[:, None]).sum(axis=1)
        width = np.sqrt(blur.variances[np.arange(charge.size), chosen])
        impacts = impacts + width * special.ndtri(of_distance)
    middle = np.round(impacts - np.mean(model.profile.seed_range()))
    shares = model.profile.window(impacts - middle, strips)
    extra = fluctuation(charge[:, None], shares, LUMPS[classes, None], STRAYS[classes, None])
    return Deposits(middle, charge[:, None] * shares, np.sqrt(state.noise**2 + extra))


def draw_windows(
    state: SensorState, impacts: Floats, strips: int, rng: Any
) -> tuple[Floats, Floats]:
    """Return the readings about each particle's largest one, and the channel of that."""
    reach = seed_reach(state)
    levels = rng.random((impacts.size, LEVELS_OF_A_PARTICLE)).T
    middle, means, sigmas = deposit(state, impacts, levels, strips + 2 * reach)
    readings = means + sigmas * rng.standard_normal(means.shape)
    first = readings[:, strips // 2 : strips // 2 + 2 * reach + 1].argmax(axis=1)
    windows = np.take_along_axis(readings, first[:, None] + np.arange(strips), axis=1)
    return windows, middle + first - reach
