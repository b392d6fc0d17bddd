"""How a particle's readings fluctuate about the response.

With the centre at u, strip j reads Q f_j(u) plus Gaussian noise of variance
s_j^2 + Q^2 (k^2 f_j^2 + c^2). The term in k is energy lost in lumps along the track, and
that in c is charge carried sideways by a hard collision. A cluster belongs to one of a few classes
(k, c), with weights that depend on its charge.
"""

from typing import NamedTuple

import numpy as np

from ...._arrays import Floats, Indices
from .profiles import Profile
from .spectrum import KNOTS, Spectrum, weights_of

# The classes' k and c. They step by factors of 2 to 4, over the range that the sensors of
# tests/simulation/silicon.py show. A sensor's file holds their weights, so they cannot change.
LUMPS = np.array([0.0, 0.15, 0.3, 0.55, 0.15, 0.15])
STRAYS = np.array([0.0, 0.0, 0.0, 0.0, 0.045, 0.18])
NO_FLUCTUATION = 0  # the class with k = c = 0
# The logits of a sensor without fluctuations.
IDEAL = np.tile(np.where(LUMPS > 0, -50.0, 0.0), (KNOTS, 1))


class ChargeModel(NamedTuple):
    """What a sensor does to the charge of a particle."""

    profile: Profile
    spectrum: Spectrum
    logits: Floats  # of the classes, at each knot of the spectrum
    noise_factor: float = 1.0  # the readings' real noise, over the stated one
    width_spread: float = 0.0  # how much the cloud's width varies. See `locating.scatter`

    def class_weights(self, charge: Floats) -> Floats:
        return weights_of(self.spectrum.knot_weights(charge), self.logits)


def fluctuation(
    charge: Floats, share: Floats, lumps: Floats | float, strays: Floats | float
) -> Floats:
    """The variance Q^2 (k^2 f^2 + c^2)."""
    return lumps**2 * (charge * share) ** 2 + strays**2 * charge**2


def drawn_index(weights: Floats, levels: Floats) -> Indices:
    """One row of each column of `weights`, drawn in proportion to them by uniform `levels`."""
    cumulative = np.cumsum(weights, axis=0)
    return (cumulative[:-1] < levels * cumulative[-1]).sum(axis=0)
