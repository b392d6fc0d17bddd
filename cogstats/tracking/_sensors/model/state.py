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


def checked_state(
    model: ChargeModel,
    straggling: Straggling | None,
    noise: Any,
    pitch: Any,
    origin: Any,
    suppressed_below: Any,
    saturated_at: Any,
) -> SensorState:
    """A state whose numbers come from a user or a file."""
    low, high = (
        None if limit is None else as_number(limit, name)
        for name, limit in [("suppressed_below", suppressed_below), ("saturated_at", saturated_at)]
    )
    check_limits(low, high, True)
    noise = float(as_positive(as_number(noise, "noise"), "noise"))
    return SensorState(
        model, noise, as_pitch(pitch), as_number(origin, "origin"), straggling, low, high
    )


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
