"""Upper bounds, valid for every x, on what the cheaper forms of the density leave out.

Each is the logarithm of a density per unit angle: multiply by `Line.slope` for one per pitch.
"""

import math

import numpy as np

from ..._arrays import Floats
from .geometry import Branch

# The relative error that a cheaper form may add to the density.
TOLERANCE = 1e-13


def log_remote_bound(branch: Branch, sigmas: Floats) -> Floats:
    """Bound the density from readings in a half-space that lies `sigmas` from the mean."""
    return 2 * np.log(1 + branch.radius + sigmas) - 0.5 * sigmas * sigmas


def log_light_side_bound(branch: Branch) -> Floats:
    """Bound the error of |E[u]| as E[|u|]. It comes from the light side: u of the rarer sign."""
    bound = -0.5 * (branch.d * branch.d + branch.n * branch.n) - math.log(math.pi)
    for condition in branch.conditions:
        bound = np.minimum(bound, log_remote_bound(branch, np.maximum(-condition.margin, 0)))
    return bound
