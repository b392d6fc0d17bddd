"""What reference positions have shown a sensor's model to get wrong.

No device is quite the model. So a hit moves by a weighted sum of a few terms, such as its distance
from the plain centroid, and its likelihood may be shrunk about the new position.
"""

from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from ..._hits.mixture import Mixture
from .spectrum import interpolation_weights

# The terms, which `locating.terms` computes. A sensor's file holds their weights by these names.
TERMS = "misfit_outline misfit_squared plain squared root subtracted wave double_wave".split()  # noqa: SIM905
# Good and bad hits err for different reasons. So their factor is given at these errors, in pitches.
SIGMAS = np.array([0.01, 0.03, 0.1, 0.3])


class Correction(NamedTuple):
    weights: Floats = np.zeros(len(TERMS))
    shift: float = 0.0  # it keeps the mean position of all hits where it was
    log_factors: Floats = np.zeros(SIGMAS.size)

    def moves(self, terms: Floats) -> Floats:
        return terms @ self.weights + self.shift

    def shrunk(self, core: Mixture) -> Mixture:
        """For a row of hits."""
        if not self.log_factors.any():
            return core
        mean, variance = (own[:, None] for own in core.moments())
        factor = np.exp(self.log_factors @ shares_of_sigmas(variance[:, 0]))[:, None]
        return Mixture(
            core.weights, mean + factor * (core.means - mean), factor**2 * core.variances
        )


def shares_of_sigmas(variances: Floats) -> Floats:
    """The weights that interpolate between the `SIGMAS`, with a column for each variance."""
    return interpolation_weights(np.log(variances), 2 * np.log(SIGMAS))
