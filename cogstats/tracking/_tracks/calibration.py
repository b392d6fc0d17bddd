"""`calibrate_on_tracks`: the layers' origins and straggling, from how their hits line up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, Indices, Mask
from ..._batches import with_bar
from ..._conversion import as_flag
from ..._engine import job
from ..._records import joined, select
from .._hits.clusters import Clusters
from .._hits.hits import HitRecord, Hits, flat_record
from .._sensors.learning import cluster_checks, track_checks
from .._sensors.learning.calibration import thinned
from .._sensors.learning.layer import Layer, References
from .._sensors.learning.position_fit import fit_weights, with_gains
from .._sensors.learning.straggling_fit import FIRST_GUESS, measure
from .._sensors.locating.readings import Readings, flat_readings
from .._sensors.sensor import Sensor, sensor_of, state_of
from .alignment import Predictions, free_layers, newton_step, predict, rough_offsets
from .batch import MAX_LAYERS, Telescope, as_geometry, shape_of_tracks

# More hits than this add little, and would cost time and memory.
_MOST_HITS = 120_000
_ROUNDS = 12  # set by trial on benchmarks/accuracy/tracks.py
# Each layer takes only a share of its step, as the others answer to the same residuals.
_ROUNDS_OF_GAINS, _SHARE_OF_GAINS = (3, 4, 6, 8), 0.7
_REMEDY = "Check `scattering`, whose momentum is in MeV/c, or use stiffer tracks or closer layers."


def calibrate_on_tracks(
    z: ArrayLike,
    sensors: Sequence[Sensor | None],
    clusters: Sequence[Clusters | Hits | None],
    *,
    scattering: ArrayLike = 0,
    gains: bool = False,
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
        share one straggling and one correction. None stands for a layer that is no strip sensor.
    clusters : sequence of Clusters, each of shape (tracks,)
        One for each layer, lined up as by `Clusters.per_event`. Where the sensor is None, give
        None for passive material, or `Hits` that are already aligned.
    scattering : array_like, optional
        As for `fit_tracks`. What you leave out of it is taken for straggling.
    gains : bool, optional
        Learn a gain for each channel of each layer too. That needs whole channel numbers.
    progress : bool, optional
        Show a progress bar, which needs tqdm.

    Returns
    -------
    list of Sensor
        A new one for each layer, with its own `origin`, the measured straggling, and the
        correction of its positions and errors that fits the tracks best.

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
    count, gains = _check_layers(sensors, clusters), as_flag(gains, "gains")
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
    kinds: dict[int, list[int]] = {}
    for i in states:
        kinds.setdefault(id(sensors[i]), []).append(i)
    # Three layers give one residual for each track, and so can measure only one straggling.
    groups = {0: list(states)} if len(by_z) == 3 else kinds

    with np.errstate(all="ignore"), job(places.size, "calibration on tracks"):
        guessed = {i: state._replace(straggling=FIRST_GUESS) for i, state in states.items()}
        layers = {i: Layer.of(guessed[i], *select(read[i], rows, 1)) for i in states}
        telescope = Telescope(_records(layers, given), places, kinks)
        layers = _moved(layers, rough_offsets(telescope, free))
        # How far the stated scattering moves a track from one layer to the next.
        deflection = np.sqrt(np.nanmean(kinks**2)) * np.ptp(typical[by_z]) / (len(by_z) - 1)
        is_parallel = _are_parallel(telescope, by_z, deflection)
        for iteration in with_bar(range(_ROUNDS), progress, "calibrate_on_tracks"):
            telescope = telescope._replace(records=_records(layers, given))
            found = predict(telescope)
            offsets = newton_step(telescope, found, free)
            # The first rounds still have the misalignment in their residuals.
            if iteration > 1:
                found = _with_each_left_out(found, telescope, by_z) if len(by_z) == 3 else found
                for i in layers if gains and iteration in _ROUNDS_OF_GAINS else ():
                    predicted = found.position[:, i], found.variance[:, i]
                    layers[i] = with_gains(layers[i], *predicted, _SHARE_OF_GAINS)
                # Parallel tracks hide whatever error all layers share, so they correct nothing.
                for alike in () if is_parallel else kinds.values():
                    references, one = _references(layers, alike, found, []), alike[0]
                    better = fit_weights(layers[one].state, references, states[one].correction)
                    layers |= {i: layers[i].changed(correction=better) for i in alike}
                for group in groups.values():
                    layers |= _measured(layers, group, found, by_z, iteration, is_parallel)
            layers = _moved(layers, offsets)

        is_spoiled = _warn_of_residuals(telescope, found, by_z, [*groups.values()], is_parallel)
        for group in groups.values():
            references, first = _references(layers, group, found, by_z), layers[group[0]].state
            subject = f"these tracks cannot measure the straggling of the layers {group}"
            before, stated = (
                states[group[0]],
                np.inf if fixed else (deflection / first.pitch) ** 2 / 2,
            )
            # Spoiled residuals overstate the straggling, so they count only if none was known.
            if (is_spoiled and before.straggling) or not track_checks.can_measure(
                references, first, before, subject, _REMEDY, stated
            ):
                for i in group:
                    layers[i] = layers[i].changed(
                        straggling=states[i].straggling, correction=states[i].correction
                    )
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


def _records(layers: dict[int, Layer], given: Sequence[HitRecord | None]) -> list[HitRecord | None]:
    return [layers[i].hits if i in layers else record for i, record in enumerate(given)]


def _moved(layers: dict[int, Layer], offsets: dict[int, float]) -> dict[int, Layer]:
    return {
        i: own.changed(origin=own.state.origin + offsets.get(i, 0)) for i, own in layers.items()
    }


def _measured(
    layers: dict[int, Layer],
    group: list[int],
    found: Predictions,
    by_z: list[int],
    iteration: int,
    is_parallel: bool,
) -> dict[int, Layer]:
    """The group's layers, with errors that match their residuals better."""
    # A track has as many residuals as layers less two, and the gains of all layers act on them.
    leverage = sum(layer.leverage for layer in layers.values()) / (len(by_z) - 2)
    state = layers[group[0]].state
    references = _references(layers, group, found, by_z).as_if_unseen(state, leverage)
    # Layers see one another's straggling, so full steps would overshoot.
    new = measure(state, references, share=2 / (2 + iteration))
    factors = (state if is_parallel else new).correction.log_factors
    return {
        i: layers[i].changed(
            straggling=new.straggling,
            correction=layers[i].state.correction._replace(log_factors=factors),
        )
        for i in group
    }


def _are_parallel(telescope: Telescope, by_z: list[int], deflection: float) -> bool:
    records = [record for i in by_z if (record := telescope.records[i]) is not None]
    pitch = np.max([np.nanmedian(record.pitch) for record in records])
    # Over n gaps, the kinks add up to about sqrt(n^3 / 3) times the deflection of one.
    spread = deflection / pitch * np.sqrt(len(by_z) ** 3 / 3)
    return track_checks.are_parallel((records[-1].position - records[0].position) / pitch, spread)


def _with_each_left_out(found: Predictions, telescope: Telescope, layers: list[int]) -> Predictions:
    """Refit without each layer. Of three hits, each changes the weights of the other two."""
    position, variance = found.position.copy(), found.variance.copy()
    for i in layers:
        alone = predict(telescope, without=i)
        position[:, i], variance[:, i] = alone.position[:, i], alone.variance[:, i]
    return found._replace(position=position, variance=variance)


def _references(
    layers: dict[int, Layer], group: list[int], found: Predictions, by_z: list[int]
) -> References:
    """The clusters of a group of layers, with the other hits' predictions as the truth."""
    # At the ends, predictions are extrapolated, and hold mostly the other layers' straggling.
    inner = sorted(set(group) & set(by_z[1:-1]) or group)
    return joined(
        [layers[i].references(found.position[:, i], found.variance[:, i])[0] for i in inner]
    )


def _warn_of_residuals(
    telescope: Telescope,
    found: Predictions,
    by_z: list[int],
    groups: list[list[int]],
    is_parallel: bool,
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
