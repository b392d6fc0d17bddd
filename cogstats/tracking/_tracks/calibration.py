"""`calibrate_on_tracks`: the layers' origins and straggling, from how their hits line up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats
from ..._batches import with_bar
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
from .alignment import Predictions, free_layers, newton_step, predict, rough_offsets
from .batch import MAX_LAYERS, Telescope, as_geometry

_LEAST_TRACKS = 100  # they give an origin to a tenth of a residual
# More hits than this add little, and would cost time and memory.
_MOST_HITS = 120_000
_ROUNDS = 12  # set by trial on benchmarks/track_errors.py


class _Layer(NamedTuple):
    state: SensorState
    centres: Centres
    channels: Floats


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
        telescope = Telescope(_records(layers, given), places, kinks)
        _check_overlap(telescope.records)
        typical, fixed = np.nanmedian(places, axis=0), [i for i, r in enumerate(given) if r]
        free = free_layers(typical, list(layers), fixed)
        by_z = sorted([*layers, *fixed], key=lambda i: (typical[i], i))
        # Three layers give one residual for each track, and so can measure only one straggling.
        are_three = len(by_z) == 3
        groups: dict[int, list[int]] = {}  # of the layers that share a straggling
        for i in layers:
            groups.setdefault(0 if are_three else id(sensors[i]), []).append(i)

        layers = _moved(layers, rough_offsets(telescope, free))
        for turn in with_bar(range(_ROUNDS), progress, "calibrate_on_tracks"):
            telescope = telescope._replace(records=_records(layers, given))
            found = predict(telescope)
            offsets = newton_step(telescope, found, free)
            # The first rounds still have the misalignment in their residuals.
            if turn > 1:
                # On a track of three hits, the other two give way to each and hide its straggling.
                for i in by_z if are_three else ():
                    alone = predict(telescope, without=i)
                    found.position[:, i], found.variance[:, i] = (
                        alone.position[:, i],
                        alone.variance[:, i],
                    )
                for group in groups.values():
                    layers |= _with_straggling({i: layers[i] for i in group}, found, by_z, turn)
            layers = _moved(layers, offsets)
        if not _warn_of_misaligned_hits(found, given):
            _warn_of_stray_layers(found, telescope.records)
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


def _check_overlap(records: Sequence[HitRecord | None]) -> None:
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


def _moved(layers: dict[int, _Layer], offsets: dict[int, float]) -> dict[int, _Layer]:
    return {
        i: layer._replace(state=layer.state._replace(origin=layer.state.origin + offsets.get(i, 0)))
        for i, layer in layers.items()
    }


def _with_straggling(
    group: dict[int, _Layer], found: Predictions, by_z: list[int], turn: int
) -> dict[int, _Layer]:
    """Fit one straggling to these layers, with the other hits' predictions as the truth."""
    samples = []
    # At the ends, predictions are extrapolated, and hold mostly the other layers' straggling.
    for i in sorted(set(group) & set(by_z[1:-1]) or group):
        state, centres, channels = group[i]
        impacts = (found.position[:, i] - state.origin) / state.pitch - channels
        variance = found.variance[:, i] / state.pitch**2
        known = np.isfinite(impacts + variance + centres.core.means[:, 0])
        sample = straggling_fit.References.of(state.model.spectrum, centres, impacts, variance)
        samples.append(select(sample, known, 1))
    old = next(iter(group.values())).state.straggling or straggling_fit.FIRST_GUESS
    measured = straggling_fit.measure(old, joined(samples))
    # Layers see one another's straggling, so full steps would overshoot.
    new = straggling_fit.between(old, measured, 2 / (2 + turn))
    return {i: own._replace(state=own.state._replace(straggling=new)) for i, own in group.items()}


def _warn_of_stray_layers(found: Predictions, records: Sequence[HitRecord | None]) -> None:
    for i, record in enumerate(records):
        if record is not None:
            spread = np.sqrt(found.variance[:, i] + record.pitch**2)
            if np.nanmedian(np.abs(record.position - found.position[:, i]) / spread) > 1:
                warn_caller(
                    f"the calibration did not converge: most hits of layer {i} are far from their "
                    "tracks. Check the sign and unit of each pitch, `z`, `scattering`, and that "
                    "the clusters are lined up by event.",
                    RuntimeWarning,
                )
                return


def _warn_of_misaligned_hits(found: Predictions, given: list[HitRecord | None]) -> bool:
    """Layers that are given as `Hits` do not move, so their offsets would pass for straggling."""
    for layer, record in enumerate(given):
        if record is not None:
            residuals = record.position - found.position[:, layer]
            pulls = residuals / np.sqrt(found.variance[:, layer] + record.sigma**2)
            if abs(np.nanmedian(pulls)) > 0.2 + 5 / np.sqrt(np.isfinite(pulls).sum()):
                warn_caller(
                    f"the `Hits` of layer {layer} lie {np.nanmedian(residuals):.3g} off their "
                    "tracks. Align such layers with each other first, by `Hits.shifted`."
                )
                return True
    return False
