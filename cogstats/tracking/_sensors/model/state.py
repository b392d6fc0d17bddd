"""All that is known of a sensor."""

from typing import Any, NamedTuple

from ...._conversion import as_number, as_positive
from ...._warnings import warn_caller
from ..._hits.clusters import check_limits
from .fluctuations import ChargeModel
from .straggling import Straggling

MOST_STRAGGLING = 1e100  # in pitches, so that its square is a number


class SensorState(NamedTuple):
    model: ChargeModel
    noise: float
    pitch: float
    origin: float
    straggling: Straggling | None
    suppressed_below: float | None
    saturated_at: float | None
    threshold: float | None = None  # that the seeds of its calibration passed, in sigmas


def checked(state: SensorState) -> SensorState:
    """Convert and check the numbers of a state that comes from a user or a file."""
    low = _as_optional(state.suppressed_below, "suppressed_below")
    high = _as_optional(state.saturated_at, "saturated_at")
    check_limits(low, high, True)
    noise = float(as_positive(as_number(state.noise, "noise"), "noise"))
    pitch, origin = as_pitch(state.pitch), as_number(state.origin, "origin")
    threshold = _as_optional(state.threshold, "threshold")
    return SensorState(state.model, noise, pitch, origin, state.straggling, low, high, threshold)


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
