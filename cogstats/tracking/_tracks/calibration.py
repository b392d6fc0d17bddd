"""`calibrate_on_tracks`: the layers' origins and straggling, from how their hits line up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, Indices, Mask
from ..._batches import with_bar
from ..._engine import job
from ..._records import joined, select
from .._hits.clusters import Clusters
from .._hits.hits import HitRecord, Hits, flat_record
from .._sensors.learning import cluster_checks, track_checks
from .._sensors.learning.calibration import thinned
from .._sensors.learning.straggling_fit import FIRST_GUESS, References, between, measure
from .._sensors.locating.centres import Centres, centres_of
from .._sensors.locating.readings import Readings, flat_readings
from .._sensors.model.state import SensorState
from .._sensors.sensor import Sensor, sensor_of, state_of
from .alignment import Predictions, free_layers, newton_step, predict, rough_offsets
from .batch import MAX_LAYERS, Telescope, as_geometry, shape_of_tracks

# More hits than this add little, and would cost time and memory.
_MOST_HITS = 120_000
_ROUNDS = 12  # set by trial on benchmarks/accuracy/tracks.py
_REMEDY = "Check `scattering`, whose momentum is in MeV/c, or use stiffer tracks or closer layers."


class _Layer(NamedTuple):
    state: SensorState
    centres: Centres
    channels: Floats

    def changed(self, **fields: Any) -> _Layer:
        return self._replace(state=self.state._replace(**fields))


def calibrate_on_tracks(
    z: ArrayLike,
    sensors: Sequence[Sensor | None],
    clusters: Sequence[Clusters | Hits | None],
    *,
    scattering: ArrayLike = 0,
    progress: bool = False,
) -> list[Any]:
    """Align the layers of a telescope and measure their straggling, from straight tracks alone.

    Offsets may start at many pitches, and some 5% of the hits may be wrong.

    Parameters
    ----------
    z : array_like, shape (layers,) or (tracks, layers)
        Where each layer is along the beam, in any order.
    sensors : sequence of Sensor
        One for each layer, usually from `Sensor.calibrate`. Layers that are given the same object
        share one straggling. None stands for a layer that is no strip sensor.
    clusters : sequence of Clusters, each of shape (tracks,)
        One for each layer, lined up as by `Clusters.per_event`. Where the sensor is None, give
        None for passive material, or `Hits` that are already aligned.
    scattering : array_like, optional
        As for `fit_tracks`. What you leave out of it is taken for straggling.
    progress : bool, optional
        Show a progress bar, which needs tqdm.

    Returns
    -------
    list of Sensor
        A new one for each layer, with its own `origin` and the measured straggling.

    Warns
    -----
    UserWarning
        If a channel is hot. Also if a layer has another scale, if layers that share a sensor
        differ, or if the tracks bend otherwise than stated or cannot measure the straggling. In
        those cases a sensor whose straggling was already known keeps that value.

    Notes
    -----
    Tracks cannot see a shift or a shear of the whole telescope, so the layers of least and greatest
    z keep their origins. Layers that are given as `Hits` never move, and set the frame instead. If
    there is only one of them, the strip layer furthest from it keeps its origin too.

    Three layers give one residual for each track, so they all get the same straggling in pitches.

    Examples
    --------
    >>> import numpy as np
    >>> from cogstats.tracking import Response, Sensor, calibrate_on_tracks
    >>> truth = Sensor(Response.gaussian(0.3), charge=140, noise=4, straggling=0.05)
    >>> positions = np.random.default_rng(1).uniform(0, 100, 2000)
    >>> clusters = [truth.simulate(positions - offset, rng=1 + offset) for offset in (0, 7, 0)]
    >>> sensor = Sensor(truth.response, charge=140, noise=4)
    >>> aligned = calibrate_on_tracks([0, 1, 2], [sensor] * 3, clusters)
    >>> print([round(layer.origin, 1) for layer in aligned])
    [0.0, 7.0, 0.0]
    """
    count = _check_layers(sensors, clusters)
    places, kinks = as_geometry(z, scattering, (count, len(sensors)))
    states = {i: state_of(sensor) for i, sensor in enumerate(sensors) if sensor is not None}
    fixed = {i: flat_record(own) for i, own in enumerate(clusters) if isinstance(own, Hits)}
    read = {i: _read(own, i) for i, own in enumerate(clusters) if isinstance(own, Clusters)}
    has_hit = {i: np.isfinite(own.seeds + channels) for i, (own, channels) in read.items()}
    has_hit |= {i: np.isfinite(record.position) for i, record in fixed.items()}
    rows = _chosen_tracks(has_hit, places)
    places, kinks = places[rows], kinks[rows]
    given = select([fixed.get(i) for i in range(len(sensors))], rows, 1)

    typical = np.nanmedian(places, axis=0)
    free = free_layers(typical, list(states), list(fixed))
    by_z = sorted(has_hit, key=lambda i: (typical[i], i))
    # Three layers give one residual for each track, and so can measure only one straggling.
    groups: dict[int, list[int]] = {}
    for i in states:
        groups.setdefault(0 if len(by_z) == 3 else id(sensors[i]), []).append(i)

    with np.errstate(all="ignore"), job(places.size, "calibration on tracks"):
        layers = {i: _layer(states[i], *select(read[i], rows, 1)) for i in states}
        telescope = Telescope(_records(layers, given), places, kinks)
        layers = _moved(layers, rough_offsets(telescope, free))
        for iteration in with_bar(range(_ROUNDS), progress, "calibrate_on_tracks"):
            telescope = telescope._replace(records=_records(layers, given))
            found = predict(telescope)
            offsets = newton_step(telescope, found, free)
            # The first rounds still have the misalignment in their residuals.
            if iteration > 1:
                found = _with_each_left_out(found, telescope, by_z) if len(by_z) == 3 else found
                for group in groups.values():
                    references = _references(layers, group, found, by_z)
                    layers |= _with_straggling({i: layers[i] for i in group}, references, iteration)
            layers = _moved(layers, offsets)

        # How far the stated scattering moves a track from one layer to the next.
        deflection = np.sqrt(np.nanmean(kinks**2)) * np.ptp(typical[by_z]) / (len(by_z) - 1)
        is_spoiled = _warn_of_residuals(telescope, found, by_z, list(groups.values()), deflection)
        for group in groups.values():
            references, first = _references(layers, group, found, by_z), layers[group[0]].state
            subject = f"these tracks cannot measure the straggling of the layers {group}"
            known, measured = states[group[0]].straggling, first.straggling or FIRST_GUESS
            stated = np.inf if fixed else (deflection / first.pitch) ** 2 / 2
            # Spoiled residuals overstate the straggling, so they count only if none was known.
            if (is_spoiled and known) or not track_checks.can_measure(
                references, first.model.spectrum, measured, known, subject, _REMEDY, stated
            ):
                layers |= {i: layers[i].changed(straggling=states[i].straggling) for i in group}
    return [sensor_of(layers[i].state) if i in layers else None for i in range(len(sensors))]


def _check_layers(sensors: Any, clusters: Any) -> int:
    """Return the number of tracks."""
    if not (isinstance(sensors, Sequence) and isinstance(clusters, Sequence)):
        raise TypeError("`sensors` and `clusters` must be lists with one entry for each layer")
    if not len(sensors) == len(clusters) <= MAX_LAYERS:
        raise ValueError(
            f"`sensors` and `clusters` must have one entry for each of at most {MAX_LAYERS} "
            f"layers, got {len(sensors)} and {len(clusters)}"
        )
    shapes = []
    for i, (sensor, found) in enumerate(zip(sensors, clusters, strict=True)):
        if sensor is not None or isinstance(found, Clusters):
            state_of(sensor, f"sensors[{i}]")
            flat_readings(found, f"clusters[{i}]")
            shapes.append(found.event.shape)
        elif isinstance(found, Hits):
            shapes.append(found.shape)
        elif found is not None:
            raise TypeError(f"`clusters[{i}]` must be Hits or None, got {found!r:.60}")
    if len(shapes) < 3:
        raise ValueError(f"a calibration needs at least 3 layers with hits, got {len(shapes)}")
    if len(shape := shape_of_tracks(shapes, "clusters")) != 1:
        raise ValueError(f"each layer of `clusters` must be one row, got the shape {shape}")
    return shape[0]


def _chosen_tracks(has_hit: dict[int, Mask], z: Floats) -> Indices:
    """As many tracks as are worth fitting, and more for each layer that is on few of those."""
    has_hit = {i: own & np.isfinite(z[:, i]) for i, own in has_hit.items()}
    most, complete = _MOST_HITS // z.shape[1], np.sum(list(has_hit.values()), axis=0) >= 3
    usable = {i: own & complete for i, own in has_hit.items()}
    track_checks.check_overlap(usable)
    rows = thinned(np.flatnonzero(complete), most)
    for own in usable.values():
        if np.count_nonzero(own[rows]) < most // 2:
            rows = np.union1d(rows, thinned(np.flatnonzero(own), most // 2))
    return rows


def _read(clusters: Clusters, layer: int) -> tuple[Readings, Floats]:
    readings, channels = flat_readings(clusters)
    return cluster_checks.without_bad_channels(readings, channels, f"clusters[{layer}]"), channels


def _layer(state: SensorState, readings: Readings, channels: Floats) -> _Layer:
    centres = centres_of(state.model, readings)
    return _Layer(state._replace(straggling=FIRST_GUESS), centres, channels)


def _records(
    layers: dict[int, _Layer], given: Sequence[HitRecord | None]
) -> list[HitRecord | None]:
    located = {i: layer.centres.hits(layer.state, layer.channels) for i, layer in layers.items()}
    return [located.get(i, record) for i, record in enumerate(given)]


def _moved(layers: dict[int, _Layer], offsets: dict[int, float]) -> dict[int, _Layer]:
    return {
        i: own.changed(origin=own.state.origin + offsets.get(i, 0)) for i, own in layers.items()
    }


def _with_each_left_out(found: Predictions, telescope: Telescope, layers: list[int]) -> Predictions:
    """Refit without each layer. Of three hits, each changes the weights of the other two."""
    position, variance = found.position.copy(), found.variance.copy()
    for i in layers:
        alone = predict(telescope, without=i)
        position[:, i], variance[:, i] = alone.position[:, i], alone.variance[:, i]
    return found._replace(position=position, variance=variance)


def _references(
    layers: dict[int, _Layer], group: list[int], found: Predictions, by_z: list[int]
) -> References:
    """The clusters of a group of layers, with the other hits' predictions as the truth."""
    samples = []
    # At the ends, predictions are extrapolated, and hold mostly the other layers' straggling.
    for i in sorted(set(group) & set(by_z[1:-1]) or group):
        state, centres, channels = layers[i]
        impacts = (found.position[:, i] - state.origin) / state.pitch - channels
        variance = found.variance[:, i] / state.pitch**2
        known = np.isfinite(impacts + variance + centres.core.means[:, 0])
        samples.append(
            select(References.of(state.model.spectrum, centres, impacts, variance), known, 1)
        )
    return joined(samples)


def _with_straggling(
    group: dict[int, _Layer], references: References, iteration: int
) -> dict[int, _Layer]:
    old = next(iter(group.values())).state.straggling or FIRST_GUESS
    # Layers see one another's straggling, so full steps would overshoot.
    new = between(old, measure(old, references), 2 / (2 + iteration))
    return {i: own.changed(straggling=new) for i, own in group.items()}


def _warn_of_residuals(
    telescope: Telescope,
    found: Predictions,
    by_z: list[int],
    groups: list[list[int]],
    deflection: float,
) -> bool:
    """Return whether the residuals hold more than straggling and the stated scattering."""
    records = {i: record for i, record in enumerate(telescope.records) if record is not None}

    def residuals(i: int, predictions: Predictions, width: Floats) -> track_checks.Residuals:
        variance = predictions.variance[:, i] + width**2
        return track_checks.Residuals.of(records[i].position, predictions.position[:, i], variance)

    middle = by_z[len(by_z) // 2]
    pitch = np.max([np.nanmedian(records[i].pitch) for i in by_z])
    usual = {f"layer {i}": residuals(i, found, records[i].sigma) for i in by_z}

    def among(layers: list[int], wanted: Sequence[int]) -> dict[str, track_checks.Residuals]:
        return {f"layer {i}": usual[f"layer {i}"] for i in layers if i in wanted}

    # A stretched layer stretches the residuals of the others too, though less. Three layers cannot
    # tell which it is, so the middle one stands for all.
    suspects = by_z if len(by_z) > 3 else [middle]
    worst = max(suspects, key=lambda i: usual[f"layer {i}"].scale(pitch).effect)
    unbiased = residuals(worst, predict(telescope, without=worst), records[worst].sigma)
    if track_checks.warn_of_scale(unbiased.scale(pitch), f"layer {worst}", "the other layers"):
        return True
    if track_checks.warn_of_misaligned_hits(among(by_z, list(set(by_z).difference(*groups)))):
        return True
    if track_checks.warn_of_stray_layers(
        {f"layer {i}": residuals(i, found, records[i].pitch) for i in by_z}
    ):
        return True
    crossings = (records[by_z[-1]].position - records[by_z[0]].position) / pitch
    # Over n gaps, the kinks add up to about sqrt(n^3 / 3) times the deflection of one.
    is_parallel = track_checks.are_parallel(
        crossings, deflection / pitch * np.sqrt(len(by_z) ** 3 / 3)
    )
    for group in groups:
        # Scattering that was left out would show in the outer layers too.
        inner = among(group, by_z[1:-1])
        if inner and track_checks.warn_of_an_odd_layer(inner, is_parallel):
            return True
    far = residuals(middle, predict(telescope, without=by_z[1:-1]), records[middle].sigma)
    if not is_parallel and track_checks.warn_of_bends(usual[f"layer {middle}"], far):
        return True
    ends = by_z[0], by_z[-1]
    return any(
        track_checks.warn_of_outer_layers(among(group, ends), inner)
        for group in groups
        if (inner := among(group, by_z[1:-1]))
    )
