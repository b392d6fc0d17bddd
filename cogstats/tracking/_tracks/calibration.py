"""`calibrate_on_tracks`: the layers' origins and straggling, from how their hits line up."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, Indices
from ..._batches import in_batches, with_bar
from ..._engine import job
from ..._records import joined, select
from ..._warnings import warn_caller
from .._hits.clusters import Clusters
from .._hits.hits import HitRecord, Hits, flat_record
from .._sensors.learning import straggling_fit
from .._sensors.locating.centres import Centres, centres_of
from .._sensors.locating.readings import flat_readings
from .._sensors.model.state import SensorState
from .._sensors.sensor import Sensor, sensor_of, state_of
from .batch import MAX_LAYERS, as_geometry, prepare, rows_of
from .fit import TRACKS_AT_ONCE
from .propagation import propagate
from .smoother import Sites

_LEAST_TRACKS = 100
# More hits than this add little, and would cost time and memory.
_MOST_HITS = 120_000
_ROUNDS = 12
_OUTLIER_FRACTION = 0.03


class _Layer(NamedTuple):
    state: SensorState
    centres: Centres
    channels: Floats


class _Round(NamedTuple):
    """What the tracks say of each hit, as (tracks, layers)."""

    predicted: Floats
    variance: Floats
    force: Floats  # the derivative of the log-likelihood by the layer's origin
    precision: Floats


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
        As for `fit_tracks`. Scattering that you leave out is taken for straggling.
    progress : bool, optional
        Show a progress bar, which needs tqdm.

    Returns
    -------
    list of Sensor
        A new one for each layer, with its own `origin` and the measured straggling.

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
    rows = slice(None, None, 1 + (count * len(sensors) - 1) // _MOST_HITS)
    places, kinks = places[rows], kinks[rows]
    with np.errstate(all="ignore"), job(_ROUNDS * places.size):
        layers = {
            i: _layer(sensor, own[rows])
            for i, (sensor, own) in enumerate(zip(sensors, clusters, strict=True))
            if sensor is not None and isinstance(own, Clusters)
        }
        given = [flat_record(c[rows]) if isinstance(c, Hits) else None for c in clusters]
        records = _records(layers, given)
        _check_overlap(records)
        free = _free_layers(places, layers, given)
        with_hits = [i for i, layer in enumerate(clusters) if layer is not None]
        by_z = sorted(with_hits, key=list(np.nanmedian(places, axis=0)).__getitem__)
        groups = [[i for i in layers if sensors[i] is sensors[j] or len(by_z) == 3] for j in layers]
        groups = [list(group) for group in dict.fromkeys(map(tuple, groups))]

        layers = _moved(layers, _rough_offsets(places, records, free))
        for turn in with_bar(range(_ROUNDS), progress, "calibrate_on_tracks"):
            records = _records(layers, given)
            found = _fit_all(records, places, kinks)
            offsets = _offsets(found, records, places, kinks, free)
            # The first rounds still have the misalignment in their residuals.
            if turn > 1:
                if len(by_z) == 3:
                    found = _with_each_left_out(found, records, places, kinks)
                for group in groups:
                    layers |= _with_straggling({i: layers[i] for i in group}, found, by_z, turn)
            layers = _moved(layers, offsets)
        if not _warn_of_misaligned_hits(found, given):
            _warn_of_stray_layers(found, records)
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
    if len(set(shapes)) > 1 or len(shapes[0]) != 1:
        raise ValueError(
            f"each layer of `clusters` must have one cluster for each track, got the shapes "
            f"{shapes}. `Clusters.per_event` lines them up"
        )
    return shapes[0][0]


def _check_overlap(records: list[HitRecord | None]) -> None:
    seen = {i: np.isfinite(r.position) for i, r in enumerate(records) if r is not None}
    complete = np.sum(list(seen.values()), axis=0) >= 3
    for i, own in seen.items():
        if (count := np.count_nonzero(own & complete)) < _LEAST_TRACKS:
            raise ValueError(
                f"layer {i} must be on at least {_LEAST_TRACKS} tracks of three or more hits, "
                f"got {count}"
            )


def _layer(sensor: Sensor, clusters: Clusters) -> _Layer:
    state = state_of(sensor)._replace(straggling=straggling_fit.FIRST_GUESS)
    readings, channels = flat_readings(clusters)
    return _Layer(state, centres_of(state.model, readings), channels)


def _records(layers: dict[int, _Layer], given: list[HitRecord | None]) -> list[HitRecord | None]:
    located = {i: layer.centres.hits(layer.state, layer.channels) for i, layer in layers.items()}
    return [located.get(i, record) for i, record in enumerate(given)]


def _free_layers(z: Floats, layers: dict[int, _Layer], given: list[Any]) -> Indices:
    """The layers whose origins move. Two others, as far apart as can be, hold the frame."""
    typical = np.nanmedian(z, axis=0)
    anchors = [i for i, record in enumerate(given) if record is not None]
    if not anchors:
        anchors = [min(layers, key=lambda i: typical[i])]
    if not np.ptp(typical[anchors]):
        anchors.append(
            max(layers, key=lambda i: abs(typical[i] - typical[anchors[0]]), default=anchors[0])
        )
    if not np.ptp(typical[anchors]) > 0:
        raise ValueError(f"`z` must have layers at different places, got {typical}")
    return np.setdiff1d(list(layers), anchors).astype(np.intp)


def _rough_offsets(z: Floats, records: list[HitRecord | None], free: Indices) -> dict[int, float]:
    """The median distance of each free layer from the line through two that are placed."""
    positions = {i: r.position for i, r in enumerate(records) if r is not None}
    placed, offsets = {i: p for i, p in positions.items() if i not in free}, {}
    typical = np.nanmedian(z, axis=0)

    def distances(layer: int, a: int, b: int) -> Floats:
        line = placed[a] + (placed[b] - placed[a]) * (z[:, layer] - z[:, a]) / (z[:, b] - z[:, a])
        return (line - positions[layer])[np.isfinite(line - positions[layer])]

    for layer in free.tolist():
        # The outermost pair that shares enough tracks with it.
        pairs = sorted(combinations(placed, 2), key=lambda pair: -np.ptp(typical[list(pair)]))
        found = next((d for p in pairs if (d := distances(layer, *p)).size > 20), np.zeros(1))
        offsets[layer] = float(np.median(found))
        placed[layer] = positions[layer] + offsets[layer]
    return offsets


def _moved(layers: dict[int, _Layer], offsets: dict[int, float]) -> dict[int, _Layer]:
    return {
        i: layer._replace(state=layer.state._replace(origin=layer.state.origin + offsets.get(i, 0)))
        for i, layer in layers.items()
    }


def _fit_all(
    records: list[HitRecord | None], z: Floats, kinks: Floats, without: int = -1
) -> _Round:
    excluded = np.arange(len(records)) == without

    def of_batch(rows: slice) -> _Round:
        batch = prepare(
            rows_of(records, rows), z[rows], kinks[rows], excluded, 2, _OUTLIER_FRACTION
        )
        sites = propagate(batch.problem)
        mean, variance = batch.problem.predictions(sites)
        fields = mean + batch.frame.base, variance, _forces(sites, mean, variance), sites.precision
        return _Round(*map(batch.frame.as_given, fields))

    return in_batches(of_batch, len(z), TRACKS_AT_ONCE, False, "")


def _with_each_left_out(
    found: _Round, records: list[HitRecord | None], z: Floats, kinks: Floats
) -> _Round:
    """On a track of three hits, the other two give way to each, and so hide its straggling."""
    predicted, variance = found.predicted.copy(), found.variance.copy()
    for layer in (i for i, record in enumerate(records) if record is not None):
        alone = _fit_all(records, z, kinks, without=layer)
        predicted[:, layer], variance[:, layer] = (
            alone.predicted[:, layer],
            alone.variance[:, layer],
        )
    return found._replace(predicted=predicted, variance=variance)


def _forces(sites: Sites, mean: Floats, variance: Floats) -> Floats:
    """Given the other hits' predictions for these `sites`."""
    return np.nan_to_num(
        (sites.precision * mean - sites.weighted_mean) / (1 + sites.precision * variance)
    )


def _offsets(
    found: _Round, records: list[HitRecord | None], z: Floats, kinks: Floats, free: Indices
) -> dict[int, float]:
    """One Newton step for all origins, with the hits' Gaussians held."""
    rows = slice(None, None, 1 + len(z) // TRACKS_AT_ONCE)
    everyone = np.zeros(len(records), dtype=bool)
    batch = prepare(rows_of(records, rows), z[rows], kinks[rows], everyone, 2, 0)
    precision = batch.frame.ordered(np.nan_to_num(found.precision[rows]).T)
    stiffness = np.empty((free.size, free.size))
    for column, layer in enumerate(free):
        shifted = Sites(precision, precision * (batch.frame.order == layer))
        forces = batch.frame.as_given(_forces(shifted, *batch.problem.predictions(shifted)))
        stiffness[:, column] = -forces.mean(axis=0)[free]
    steps = np.linalg.lstsq(stiffness, found.force.mean(axis=0)[free])[0]
    return dict(zip(free.tolist(), steps.tolist(), strict=True))


def _with_straggling(
    group: dict[int, _Layer], found: _Round, by_z: list[int], turn: int
) -> dict[int, _Layer]:
    """Fit one straggling to these layers, with the other hits' predictions as the truth."""
    samples = []
    # At the ends, predictions are extrapolated, and hold mostly the other layers' straggling.
    for i in sorted(set(group) & set(by_z[1:-1]) or group):
        state, centres, channels = group[i]
        impacts = (found.predicted[:, i] - state.origin) / state.pitch - channels
        variance = found.variance[:, i] / state.pitch**2
        known = np.isfinite(impacts + variance + centres.core.means[:, 0])
        sample = straggling_fit.Sample.of(state.model.spectrum, centres, impacts, variance)
        samples.append(select(sample, known, 1))
    old = next(iter(group.values())).state.straggling or straggling_fit.FIRST_GUESS
    measured = straggling_fit.measure(old, joined(samples))
    # Layers see one another's straggling, so full steps would overshoot.
    new = straggling_fit.between(old, measured, 2 / (2 + turn))
    return {i: own._replace(state=own.state._replace(straggling=new)) for i, own in group.items()}


def _warn_of_stray_layers(found: _Round, records: list[HitRecord | None]) -> None:
    for i, record in enumerate(records):
        if record is not None:
            spread = np.sqrt(found.variance[:, i] + record.pitch**2)
            if np.nanmedian(np.abs(record.position - found.predicted[:, i]) / spread) > 1:
                warn_caller(
                    f"the calibration did not converge: most hits of layer {i} are far from their "
                    "tracks. Check the sign and unit of each pitch, `z`, `scattering`, and that "
                    "the clusters are lined up by event.",
                    RuntimeWarning,
                )
                return


def _warn_of_misaligned_hits(found: _Round, given: list[HitRecord | None]) -> bool:
    """Layers that are given as `Hits` do not move, so their offsets would pass for straggling."""
    for layer, record in enumerate(given):
        if record is not None:
            residuals = record.position - found.predicted[:, layer]
            pulls = residuals / np.sqrt(found.variance[:, layer] + record.sigma**2)
            if abs(np.nanmedian(pulls)) > 0.2 + 5 / np.sqrt(np.isfinite(pulls).sum()):
                warn_caller(
                    f"the `Hits` of layer {layer} lie {np.nanmedian(residuals):.3g} off their "
                    "tracks. Align such layers with each other first, by `Hits.shifted`."
                )
                return True
    return False
