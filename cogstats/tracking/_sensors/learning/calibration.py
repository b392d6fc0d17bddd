"""From a run's clusters, and perhaps their true positions, to the state of a sensor."""

import numpy as np

from ...._arrays import Floats, Indices
from ...._records import select
from ...._warnings import warn_caller
from ..locating.centres import centres_of
from ..locating.readings import Readings, look_suppressed
from ..model.state import SensorState
from .binary_fit import fit_sizes
from .straggling_fit import FIRST_GUESS, References, measure
from .unfolding import unfold

LEAST_CLUSTERS = 500  # with fewer, the rare classes of fluctuations have hardly a cluster
# This many measure the straggling well enough, and bound the memory.
MOST_REFERENCES = 100_000


def from_readings(readings: Readings, pitch: float, origin: float, progress: bool) -> SensorState:
    """A sensor whose straggling is not known yet."""
    middle = readings.signals.shape[1] // 2
    usable = np.flatnonzero(np.isfinite(readings.signals + readings.noise).all(axis=1))
    if usable.size < LEAST_CLUSTERS:
        raise ValueError(
            f"`clusters` must hold at least {LEAST_CLUSTERS} clusters without unknown strips, "
            f"and some thousands are better; got {usable.size}"
        )
    readings = select(readings, evenly_thinned(usable), 1)
    signals, noise = readings.signals, float(np.median(readings.noise))
    typical = np.median(signals, axis=0)
    if typical[middle] < max(typical.max(), 2 * noise):
        raise ValueError(
            "`clusters` must be centred on seeds that are positive and above the noise, but the "
            f"median window is {typical.round(2)}, and the noise {noise:.3g}. For negative "
            "signals, give `polarity=-1` to `find_clusters`"
        )
    if np.isinf(readings.low).all() and look_suppressed(signals):
        warn_caller(
            "the readings look zero-suppressed: give the clusters their `suppressed_below`."
        )
    if np.isinf(readings.high).all() and np.mean(signals[:, middle] == signals.max()) > 0.01:
        warn_caller("the readings look saturated: give the clusters their `saturated_at`.")
    model, settled = (
        (fit_sizes(readings), True)
        if readings.are_binary.all()
        else unfold(readings, progress=progress)
    )
    if not settled:
        warn_caller(
            "the calibration did not converge. It needs hits that are spread evenly over the "
            "strips, and windows that hold their charge.",
            RuntimeWarning,
        )
    low, high = (float(np.median(limit)) for limit in (readings.low, readings.high))
    limits = (limit if np.isfinite(limit) else None for limit in (low, high))
    return SensorState(model, noise, pitch, origin, None, *limits)


def evenly_thinned(rows: Indices) -> Indices:
    return rows[:: 1 + (rows.size - 1) // MOST_REFERENCES]


def with_references(
    state: SensorState, readings: Readings, impacts: Floats, errors: Floats
) -> SensorState:
    """Learn the shift and the straggling from true `impacts`, in pitches from each channel."""
    seeds = readings.signals[:, readings.signals.shape[1] // 2]
    rows = evenly_thinned(np.flatnonzero(np.isfinite(impacts + errors + seeds)))
    if rows.size < LEAST_CLUSTERS:
        raise ValueError(
            f"`positions` must be known for at least {LEAST_CLUSTERS} clusters, got {rows.size}"
        )
    centres = centres_of(state.model, select(readings, rows, 1))
    located = np.isfinite(centres.core.means).all(axis=1)
    centres, impacts, errors = select((centres, impacts[rows], errors[rows]), located, 1)
    mean, variance = centres.core.moments()
    shift = _shift(impacts - mean, variance + errors**2)
    sample = References.of(state.model.spectrum, centres, impacts - shift, errors**2)
    straggling = FIRST_GUESS
    for _ in range(2):  # the share of wrong positions depends on the straggling
        straggling = measure(straggling, sample)
    # A drift moves the charge by up to a pitch or two. More than that is a misplaced sensor.
    misplaced = 0 if abs(shift) < 2 else round(shift)
    profile = state.model.profile
    profile = profile._replace(offsets=profile.offsets + shift - misplaced)
    return state._replace(
        model=state.model._replace(profile=profile),
        origin=state.origin + state.pitch * misplaced,
        straggling=straggling,
    )


def _shift(residuals: Floats, variances: Floats) -> float:
    """The centre of the residuals, weighted as under Student's law so that no tail can drag it."""
    shift = np.median(residuals)
    scatter = np.median(np.abs(residuals - shift))
    if scatter > 0.15 + 2 * np.sqrt(np.median(variances)):
        raise ValueError(
            f"`positions` do not follow the clusters: half are over {scatter:.2g} pitches off. "
            "They must be origin + pitch * (channel + impact point). Check their unit, the sign of "
            "`pitch`, the clusters' channels, and `position_error`"
        )
    for _ in range(20):
        shift = np.average(residuals, weights=1 / (4 * variances + (residuals - shift) ** 2))
    return float(shift)
