"""From a run's clusters, and perhaps their true positions, to the state of a sensor."""

import numpy as np

from ...._arrays import Floats, Indices
from ...._records import select
from ...._warnings import warn_caller
from ..locating.best_fit import Path
from ..locating.readings import Readings
from ..locating.scatter import as_modelled
from ..model.fluctuations import ChargeModel
from ..model.state import SensorState
from . import cluster_checks, track_checks
from .binary_fit import fit_sizes
from .layer import Layer
from .position_fit import fit_weights, with_gains
from .scatter_fit import with_scatter
from .straggling_fit import guessed, measure
from .unfolding import unfold

# This many measure the straggling well enough, and bound the memory.
_MOST_REFERENCES = 100_000
_MOST_ROUNDS = 8


def from_readings(
    readings: Readings, channels: Floats, impacts: Floats, progress: bool, is_mixed: bool
) -> SensorState:
    """A sensor of pitch 1 at the origin, without a straggling. `impacts` are true ones, or NaN.

    If the sample `is_mixed` of many slopes, no one response is expected to fit them.
    """
    rows = np.flatnonzero(np.isfinite(readings.signals + readings.noise).all(axis=1))
    readings, channels, impacts = select(
        (readings, channels, impacts), thinned(rows, _MOST_REFERENCES), 1
    )
    cluster_checks.check_readings(readings)
    cluster_checks.warn_if_uneven(readings, channels, impacts)
    if readings.are_binary.all():
        model = fit_sizes(readings)
    else:
        model, settled = _unfolded(readings, progress)
        if not (settled or is_mixed):
            warn_caller(
                "the calibration did not converge. It needs hits that are spread evenly over the "
                "strips, windows that hold their charge, and one angle or else `slopes`.",
                RuntimeWarning,
            )
    noise, low, high = (float(np.median(field)) for field in readings[1:])
    lowest, highest = (limit if np.isfinite(limit) else None for limit in (low, high))
    return SensorState(model, noise, 1, 0, None, lowest, highest, _threshold(readings))


def _unfolded(readings: Readings, progress: bool) -> tuple[ChargeModel, bool]:
    """`unfold`, and once more if the readings do not scatter as their stated noise says."""
    model, settled = unfold(readings, progress=progress)
    for _ in range(2):
        old, model = model, with_scatter(model, readings)
        is_near = abs(np.log(model.noise_factor / old.noise_factor)) < 0.15
        if is_near and bool(model.width_spread) == bool(old.width_spread):
            return old, settled
        path = Path.of(model.profile, readings.signals.shape[1])
        found, settled = unfold(as_modelled(model, readings, path), progress=progress)
        model = found._replace(noise_factor=model.noise_factor, width_spread=model.width_spread)
    return model, settled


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
    state: SensorState,
    readings: Readings,
    channels: Floats,
    truth: Floats,
    errors: Floats,
    gains: bool,
    slopes: Floats | None = None,
) -> SensorState:
    """Learn from true positions, and their `errors`. The straggling stays if the state has one."""
    known = truth + errors + readings.seeds + channels + (0 if slopes is None else slopes)
    rows = thinned(np.flatnonzero(np.isfinite(known)), _MOST_REFERENCES)
    if rows.size < cluster_checks.LEAST_CLUSTERS:
        raise ValueError(
            f"`positions` must be known for at least {cluster_checks.LEAST_CLUSTERS} clusters, "
            f"got {rows.size}"
        )
    *data, truth, errors = select((readings, channels, slopes, truth, errors), rows, 1)
    state = _aligned(Layer.of(state, *data), truth, errors**2)
    layer = Layer.of(state if state.straggling else guessed(state), *data)
    # More than once, as the hits' weights and the share of wrong positions depend on the result.
    for iteration in range(_MOST_ROUNDS):
        factors = layer.state.correction.log_factors
        layer = with_gains(layer, truth, errors**2) if gains and iteration < 2 else layer
        references, _ = layer.references(truth, errors**2)
        layer = layer.changed(correction=fit_weights(layer.state, references, state.correction))
        references, _ = layer.references(truth, errors**2)
        if state.straggling is None:
            unseen = references.as_if_unseen(layer.state, layer.leverage)
            layer = layer._replace(state=measure(layer.state, unseen))
        if iteration and np.allclose(layer.state.correction.log_factors, factors, atol=0.1):
            break
    subject = "these `positions` cannot measure the straggling"
    remedy = "Check `position_error`, or state `straggling`."
    if state.straggling or track_checks.can_measure(
        references, layer.state, state, subject, remedy
    ):
        return layer.state
    return state._replace(gains=layer.state.gains)


def _aligned(layer: Layer, truth: Floats, variance: Floats) -> SensorState:
    """The state with its response shifted, so that the hits centre on the true positions."""
    (centres, _, impacts, variance), known = layer.references(truth, variance)
    (mean, own), channels, state = centres.core.moments(), layer.channels[known], layer.state
    residuals = track_checks.Residuals(channels + mean, channels + impacts, own + variance)
    track_checks.check_positions(residuals)
    track_checks.warn_of_scale(residuals.scale(pitch=1), "the sensor", "`positions`")
    shift = _shift(residuals)
    # A drift moves the charge by up to a pitch or two. More than that is a misplaced sensor.
    misplaced = 0 if abs(shift) < 2 else round(shift)

    def moved(model: ChargeModel) -> ChargeModel:
        offsets = model.profile.offsets + shift - misplaced
        return model._replace(profile=model.profile._replace(offsets=offsets))

    knots = state.knots and state.knots._replace(models=tuple(map(moved, state.knots.models)))
    origin = state.origin + state.pitch * misplaced
    return state._replace(model=moved(state.model), knots=knots, origin=origin)


def _shift(residuals: track_checks.Residuals) -> float:
    """The centre of the residuals, weighted as under Student's t so that no tail can drag it."""
    misses = residuals.predicted - residuals.hit
    shift = np.median(misses)
    for _ in range(20):
        shift = np.average(misses, weights=1 / (4 * residuals.variance + (misses - shift) ** 2))
    return float(shift)
