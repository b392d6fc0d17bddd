"""`calibrate_on_tracks`: the layers' origins and straggling, from how their hits line up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, Indices, Mask
from ..._conversion import as_flag
from ..._engine import job
from ..._records import select
from .._hits.clusters import Clusters
from .._hits.hits import Hits, flat_record
from .._sensors.learning import cluster_checks, track_checks
from .._sensors.learning.calibration import thinned
from .._sensors.learning.layer import Layer
from .._sensors.learning.straggling_fit import guessed
from .._sensors.locating.readings import Readings, flat_readings
from .._sensors.sensor import Sensor, knots_of, sensor_of, state_of
from .alignment import free_layers
from .batch import MAX_LAYERS, Telescope, as_geometry, shape_of_tracks
from .rounds import Setup, calibrated

# More hits than this add little, and would cost time and memory.
_MOST_HITS = 120_000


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
        One for each layer, usually from `Sensor.calibrate`. One that was given `slopes` there gets
        each track's own here. Layers that are given the same object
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
        those cases a sensor whose straggling was already known keeps that value. Also if the
        tracks' angles spread enough to matter for a sensor without `slopes`.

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
    kinds: dict[int, list[int]] = {}
    for i in states:
        kinds.setdefault(id(sensors[i]), []).append(i)
    by_z = sorted(has_hit, key=lambda i: (typical[i], i))
    # Three layers give one residual for each track, and so can measure only one straggling.
    groups = [list(states)] if len(by_z) == 3 else list(kinds.values())
    free = free_layers(typical, list(states), list(fixed))
    read = {i: select(own, rows, 1) for i, own in read.items()}
    knots = {i: own for i in states if (own := knots_of(sensors[i]))}  # type: ignore[arg-type]
    # A hit sways its own prediction if it is one of three, or if its error is mostly straggling, as
    # at large slopes. The straggling would then learn a false sharp peak.
    refits = len(by_z) == 3 or bool(knots)
    setup = Setup(Telescope(given, places, kinks), by_z, free, list(kinds.values()), groups, refits)

    with np.errstate(all="ignore"), job(places.size, "calibration on tracks"):
        layers = {i: Layer.of(guessed(states[i]), *read[i]) for i in states}
        layers, slopes = calibrated(setup, layers, states, gains, progress)
        for i in sorted(set(layers) - set(knots)):
            # In a parallel beam the slopes are only the hits' errors, which go with their widths.
            is_spread = np.nanstd(slopes) * np.ptp(typical[by_z]) > abs(states[i].pitch)
            if is_spread and track_checks.warn_of_angles(layers[i].readings, slopes, f"layer {i}"):
                break
        states = {i: layer.state for i, layer in layers.items()}
        if knots:
            # Once more for the layers that know of slopes, with those of the tracks just found.
            joints = {
                i: own.joint._replace(origin=states[i].origin, gains=states[i].gains)
                for i, own in knots.items()
            }
            slopes = np.nan_to_num(slopes)
            layers |= {i: Layer.of(guessed(joints[i]), *read[i], slopes) for i in knots}
            alike = [own for own in kinds.values() if own[0] in knots]
            setup = setup._replace(kinds=alike, groups=alike)
            layers, _ = calibrated(setup, layers, joints, False, progress)
            knots = {i: own.with_joint(layers[i].state) for i, own in knots.items()}
    found = {i: states[i]._replace(origin=layer.state.origin) for i, layer in layers.items()}
    return [
        sensor_of(found[i], knots=knots.get(i)) if i in found else None for i in range(len(sensors))
    ]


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
