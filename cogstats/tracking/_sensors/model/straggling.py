"""How far a particle passes from the centre of its charge.

The distance is a mixture of Gaussians. Its tails are heavy, and grow with the charge and with the
misfit of the window. Clusters alone cannot show it, because a shifted cluster looks like any other.
"""

from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from ..._hits.mixture import Mixture
from .spectrum import Spectrum, weights_of

# In pitches: about a third of the error of a hit that charges one strip.
_NARROW = 0.1


class Straggling(NamedTuple):
    widths: Floats
    # Of the widths' weights: a row for each knot of the spectrum, and one to add for a misfit.
    # If None, there is a single width, which a window that misfits widens by its excess variance.
    logits: Floats | None = None

    @classmethod
    def gaussian(cls, rms: float) -> "Straggling":
        return cls(np.array([rms]))

    @property
    def narrow_count(self) -> int:
        """How many of the first widths leave the shape of a hit's likelihood visible."""
        return int(np.count_nonzero(self.widths < _NARROW))

    def variances(self, excess: Floats) -> Floats:
        variances = np.empty((excess.size, self.widths.size + 1))
        variances[:, :-1], variances[:, -1] = self.widths**2, excess + self.widths[0] ** 2
        return variances

    def blur(
        self, spectrum: Spectrum, charge: Floats, misfit: Floats, excess: Floats, *by_slope: Floats
    ) -> Mixture:
        """The distribution of the distance, for each cluster."""
        variances = self.variances(excess)
        if self.logits is None:
            return Mixture.centred(np.column_stack([1 - misfit, misfit]), variances)
        return Mixture.centred(
            weights_of(features_of(spectrum, charge, misfit, *by_slope), self.logits), variances
        )

    def of_particles(self, spectrum: Spectrum, charge: Floats, strays: Floats) -> Mixture:
        """The same for simulated particles, given the `fluctuations.STRAYS` of their classes."""
        if self.logits is None:
            strays = 0 * strays
        # Such noise on five strips widens a window by about this variance.
        return self.blur(spectrum, charge, np.sign(strays), 4 * strays)


def features_of(spectrum: Spectrum, charge: Floats, misfit: Floats, *by_slope: Floats) -> Floats:
    """`by_slope` has the share of each knot of a `BySlope`."""
    return np.vstack([spectrum.knot_weights(charge).T, misfit, *by_slope]).T
