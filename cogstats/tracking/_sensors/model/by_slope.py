"""A sensor for tracks of many angles: a plain state at each of a few slopes, the knots.

A hit is located with the models of the two knots beside its slope, and the results are blended.
The correction and the straggling are learnt for that blend, as those of one `joint` state.
"""

from typing import NamedTuple

import numpy as np

from ...._arrays import Floats
from .correction import TERMS
from .fluctuations import ChargeModel
from .profiles import Profile
from .spectrum import KNOTS, Spectrum, interpolation_weights
from .state import Knots, SensorState


class BySlope(NamedTuple):
    slopes: Floats
    limits: Floats  # the least and the greatest slope of the calibration
    states: tuple[SensorState, ...]  # they differ only in model, correction and straggling

    @property
    def joint(self) -> SensorState:
        """One state for all slopes.

        Its correction has the terms and a constant for each knot in turn. Its straggling has a
        further row of logits for each knot, which adds to those of the charge.
        """
        middle = self.states[len(self.states) // 2]
        weights = np.ravel([[*own.correction.weights, own.correction.shift] for own in self.states])
        logits = [s.logits for own in self.states if (s := own.straggling) and s.logits is not None]
        if straggling := middle.straggling:
            base = straggling.logits
            steps = (
                None if base is None else np.vstack([base, *(own[0] - base[0] for own in logits)])
            )
            straggling = straggling._replace(logits=steps)
        return middle._replace(
            knots=Knots(self.slopes, tuple(own.model for own in self.states)),
            correction=middle.correction._replace(weights=weights, shift=0),
            straggling=straggling,
        )

    def with_joint(self, joint: SensorState) -> "BySlope":
        """The inverse of `joint`."""
        models = joint.knots.models if joint.knots else ()
        pairs = zip(models, np.eye(len(models)), strict=True)
        return self._replace(states=tuple(_plain(joint, *pair) for pair in pairs))

    def at(self, slope: float) -> SensorState:
        shares = interpolation_weights(np.array([slope]), self.slopes)[:, 0]
        models = [own.model for own in self.states]
        offsets = models[shares.argmax()].profile.offsets
        fields = (
            [np.interp(offsets, *own.profile) for own in models],
            [own.spectrum.quantiles for own in models],
            [own.logits for own in models],
        )
        response, quantiles, logits = (np.tensordot(shares, field, 1) for field in fields)
        model = models[0]._replace(profile=Profile(offsets, np.r_[0, response[1:-1], 0]))
        return _plain(
            self.joint, model._replace(spectrum=Spectrum(quantiles), logits=logits), shares
        )


def _plain(joint: SensorState, model: ChargeModel, shares: Floats) -> SensorState:
    """The state for a slope at which the knots have these `shares`."""
    *weights, shift = shares @ joint.correction.weights.reshape(-1, len(TERMS) + 1)
    shift += joint.correction.shift
    correction = joint.correction._replace(weights=np.array(weights), shift=shift)
    if (straggling := joint.straggling) and straggling.logits is not None:
        logits, steps = np.split(straggling.logits.copy(), [KNOTS + 1])
        logits[:KNOTS] += shares @ steps
        straggling = straggling._replace(logits=logits)
    return joint._replace(model=model, correction=correction, straggling=straggling, knots=None)
