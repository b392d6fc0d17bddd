"""A sensor with its clusters, and what reference positions say about them."""

from typing import Any, NamedTuple

import numpy as np

from ...._arrays import Floats, Mask
from ...._records import select
from ..._hits.hits import HitRecord
from ..locating.centres import Centres, located
from ..locating.readings import Readings
from ..model.state import SensorState
from ..model.straggling import features_of


class References(NamedTuple):
    """Clusters with a reference position each, in pitches from their channels.

    What the correction of its own layer adds to a hit is taken off the reference instead. So layers
    with different corrections can be joined.
    """

    centres: Centres
    features: Floats  # for the straggling
    reference: Floats
    variance: Floats  # of the reference, whose error is Gaussian

    def hits(self, state: SensorState) -> HitRecord:
        factors = state.correction._replace(weights=0 * state.correction.weights, shift=0)
        state = state._replace(origin=0, pitch=1, correction=factors)
        return self.centres.hits(state, 0 * self.reference)

    def as_if_unseen(self, state: SensorState, leverage: float) -> "References":
        """Gains that were fitted to these very references have hidden this share of each miss."""
        if not leverage:
            return self
        position = self.hits(state).position
        misses = (self.reference - position) / (1 - min(leverage, 0.5))
        return self._replace(reference=position + misses)


class Layer(NamedTuple):
    state: SensorState
    readings: Readings
    channels: Floats
    slopes: Floats | None
    centres: Centres
    leverage: float = 0.0  # the degrees of freedom of its fitted gains, for each hit

    @classmethod
    def of(
        cls, state: SensorState, readings: Readings, channels: Floats, slopes: Floats | None = None
    ) -> "Layer":
        data = readings, channels, slopes
        return cls(state, *data, located(state, *data, lambda centres, _: centres))

    @property
    def hits(self) -> HitRecord:
        return self.centres.hits(self.state, self.channels)

    def changed(self, **fields: Any) -> "Layer":
        """With other fields of its state, which must be ones that leave the `centres` alone."""
        return self._replace(state=self.state._replace(**fields))

    def references(self, position: Floats, variance: Floats) -> tuple[References, Mask]:
        """From positions in the sensor's unit. Also return which clusters have one."""
        state, channels, centres = self.state, self.channels, self.centres
        impacts = (position - state.origin) / state.pitch - channels
        features = features_of(
            state.model.spectrum, centres.charge, centres.misfit, *centres.by_slope.T
        )
        impacts -= state.correction.moves(centres.terms)
        known = np.isfinite(impacts + variance + centres.core.means[:, 0])
        references = References(centres, features, impacts, variance / state.pitch**2)
        return select(references, known, 1), known
