"""All that is known of a sensor."""

from typing import Any, NamedTuple

from ...._arrays import Floats
from ...._conversion import as_number, as_positive
from ...._warnings import warn_caller
from ..._hits.clusters import check_limits
from .correction import Correction
from .fluctuations import ChargeModel
from .straggling import Straggling

MOST_STRAGGLING = 1e100  # in pitches, so that its square is a number
MOST_CHANNELS = 100_000  # that can have a gain


class Knots(NamedTuple):
    slopes: Floats
    models: tuple[ChargeModel, ...]


class SensorState(NamedTuple):
    model: ChargeModel
    noise: float
    pitch: float
    origin: float
    straggling: Straggling | None
    suppressed_below: float | None
    saturated_at: float | None
    threshold: float | None = None  # that the seeds of its calibration passed, in sigmas
    correction: Correction = Correction()
    gains: Floats | None = None  # by channel
    knots: Knots | None = None  # only in a `BySlope.joint`

    @property
    def real_noise(self) -> float:
        """How much the readings scatter. `noise` is what their clusters state."""
        return self.noise * self.model.noise_factor


def checked(state: SensorState) -> SensorState:
    """Convert and check the numbers of a state that comes from a user or a file."""
    low = _as_optional(state.suppressed_below, "suppressed_below")
    high = _as_optional(state.saturated_at, "saturated_at")
    check_limits(low, high, True)
    noise = float(as_positive(as_number(state.noise, "noise"), "noise"))
    pitch, origin = as_pitch(state.pitch), as_number(state.origin, "origin")
    threshold = _as_optional(state.threshold, "threshold")
    state = state._replace(noise=noise, pitch=pitch, origin=origin)
    return state._replace(suppressed_below=low, saturated_at=high, threshold=threshold)


def _as_optional(value: Any, name: str) -> float | None:
    return None if value is None else as_number(value, name)


def as_pitch(pitch: Any) -> float:
    if not (number := as_number(pitch, "pitch")):
        raise ValueError("`pitch` must not be 0")
    return number


def as_straggling(rms: float | None) -> Straggling | None:
    if rms is None:
        return None
    if (pitches := as_number(rms, "straggling", least=0)) > MOST_STRAGGLING:
        raise ValueError(f"`straggling` is in pitches, and cannot be {pitches:g}")
    if pitches > 1:
        warn_caller(f"`straggling` is in pitches, and {pitches:g} is far more than any sensor has.")
    return Straggling.gaussian(pitches)
