"""From a run's clusters, and perhaps their true positions, to the state of a sensor."""

import numpy as np

from ...._arrays import Floats, Indices
from ...._records import select
from ...._warnings import warn_caller
from ..locating.centres import centres_of
from ..locating.readings import Readings
from ..model.state import SensorState
from . import cluster_checks, track_checks
from .binary_fit import fit_sizes
from .straggling_fit import FIRST_GUESS, References, measure
from .unfolding import unfold

# This many measure the straggling well enough, and bound the memory.
_MOST_REFERENCES = 100_000


def from_readings(
    readings: Readings, channels: Floats, impacts: Floats, progress: bool
) -> SensorState:
    """A sensor of pitch 1 at the origin, without a straggling. `impacts` are true ones, or NaN."""
    rows = np.flatnonzero(np.isfinite(readings.signals + readings.noise).all(axis=1))
    readings, channels, impacts = select(
        (readings, channels, impacts), thinned(rows, _MOST_REFERENCES), 1
    )
    cluster_checks.check_readings(readings)
    cluster_checks.warn_if_uneven(readings, channels, impacts)
    if readings.are_binary.all():
        model = fit_sizes(readings)
    else:
        model, settled = unfold(readings, progress=progress)
        if not settled:
            warn_caller(
                "the calibration did not converge. It needs hits that are spread evenly over the "
                "strips, and windows that hold their charge.",
                RuntimeWarning,
            )
    noise, low, high = (float(np.median(field)) for field in readings[1:])
    lowest, highest = (limit if np.isfinite(limit) else None for limit in (low, high))
    return SensorState(model, noise, 1, 0, None, lowest, highest, _threshold(readings))


def _threshold(readings: Readings) -> float | None:
    """The threshold that the seeds passed, in sigmas, or None if it seems to have cut nothing.

    A cut in a thin tail far above the noise would only slow `Sensor.centroids` and `errors`.
    """
    heights = readings.seeds / readings.noise[:, readings.noise.shape[1] // 2]
    least = float(heights.min())
    return least if least < 8 or np.mean(heights < 1.1 * least) > 0.005 else None


def thinned(rows: Indices, most: int) -> Indices:
    """At most `most` rows, by a seeded draw: a fixed step could follow a pattern in the data."""
    if rows.size <= most:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False))


def with_references(
    state: SensorState, readings: Readings, channels: Floats, impacts: Floats, errors: Floats
) -> SensorState:
    """Learn the shift from true `impacts`, and the straggling unless the state has it."""
    rows = thinned(np.flatnonzero(np.isfinite(impacts + errors + readings.seeds)), _MOST_REFERENCES)
    if rows.size < cluster_checks.LEAST_CLUSTERS:
        raise ValueError(
            f"`positions` must be known for at least {cluster_checks.LEAST_CLUSTERS} clusters, "
            f"got {rows.size}"
        )
    centres = centres_of(state.model, select(readings, rows, 1))
    located = np.isfinite(centres.core.means).all(axis=1)
    centres = select(centres, located, 1)
    channels, impacts, errors = select((channels, impacts, errors), rows[located], 1)
    mean, variance = centres.core.moments()
    residuals = track_checks.Residuals(channels + mean, channels + impacts, variance + errors**2)
    track_checks.check_positions(residuals)
    shift = _shift(residuals)
    straggling, spectrum = state.straggling, state.model.spectrum
    track_checks.warn_of_scale(residuals.scale(pitch=1), "the sensor", "`positions`")
    if straggling is None:
        references = References.of(spectrum, centres, impacts - shift, errors**2)
        # Twice, as the share of wrong positions depends on the straggling.
        measured = measure(measure(FIRST_GUESS, references), references)
        subject = "these `positions` cannot measure the straggling"
        remedy = "Check `position_error`, or state `straggling`."
        if track_checks.can_measure(references, spectrum, measured, None, subject, remedy):
            straggling = measured
    # A drift moves the charge by up to a pitch or two. More than that is a misplaced sensor.
    misplaced = 0 if abs(shift) < 2 else round(shift)
    profile = state.model.profile
    profile = profile._replace(offsets=profile.offsets + shift - misplaced)
    return state._replace(
        model=state.model._replace(profile=profile),
        origin=state.origin + state.pitch * misplaced,
        straggling=straggling,
    )


def _shift(residuals: track_checks.Residuals) -> float:
    """The centre of the residuals, weighted as under Student's t so that no tail can drag it."""
    misses = residuals.predicted - residuals.hit
    shift = np.median(misses)
    for _ in range(20):
        shift = np.average(misses, weights=1 / (4 * residuals.variance + (misses - shift) ** 2))
    return float(shift)
