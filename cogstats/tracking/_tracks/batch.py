"""From a user's layers and hits to the arrays of a fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Floats, Indices, Mask
from ..._conversion import as_float
from .._hits.hits import WRONG_RANGE, HitRecord, Hits, broadcast, flat_record
from .._hits.mixture import Mixture
from .propagation import TrackProblem
from .smoother import Layers

MAX_LAYERS = 100  # bounds the memory of a batch
# Layers closer than this share of the telescope's length count as one place: the square of
# their distance, which the smoother uses, is near the rounding error.
_SAME_PLACE = 1e-7


def records_by_layer(hits: Any) -> tuple[list[HitRecord | None], tuple[int, ...]]:
    """Return a row of hits for each layer, and the shape of the array of tracks."""
    if isinstance(hits, Hits):
        _check_layers(hits.shape[-1] if hits.shape else 0, hits.shape)
        hits = [hits[..., layer] for layer in range(hits.shape[-1])]
    if not isinstance(hits, Sequence) or not all(h is None or isinstance(h, Hits) for h in hits):
        raise TypeError(
            "`hits` must be a list with one `sensor.locate(clusters)` for each layer, or the "
            f"result of `locate` for windows of (tracks, layers, strips); got {hits!r:.60}"
        )
    _check_layers(len(hits), f"{len(hits)} layers")
    shape = shape_of_tracks([layer.shape for layer in hits if layer is not None], "hits")
    return [None if layer is None else flat_record(layer) for layer in hits], shape


def shape_of_tracks(shapes: list[tuple[int, ...]], name: str) -> tuple[int, ...]:
    if len(set(shapes)) != 1:
        raise ValueError(
            f"each layer of `{name}` must have one entry for each track, got the shapes {shapes}. "
            "`Clusters.per_event` lines them up"
        )
    return shapes[0]


def _check_layers(count: int, found: Any) -> None:
    if not 0 < count <= MAX_LAYERS:
        raise ValueError(
            f"`hits` must have the shape (tracks, layers), with at most {MAX_LAYERS} layers; "
            f"got {found}"
        )


class Telescope(NamedTuple):
    """Each array has a row for each track, so `select` picks tracks."""

    records: Sequence[HitRecord | None]  # the hits of each layer
    z: Floats
    scattering: Floats


def as_geometry(
    z: ArrayLike, scattering: ArrayLike, shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Return both with a row for each track, given the `shape` (..., layers) of the hits."""
    places, kinks = as_float(z, "z"), as_float(scattering, "scattering")
    if places.shape[-1:] != shape[-1:] or places.shape[:-1] not in ((), (1,), shape[:-1]):
        raise ValueError(f"`z` must have the shape {shape[-1:]} or {shape}, got {places.shape}")
    if ((kinks < 0) | np.isinf(kinks)).any():
        raise ValueError(f"`scattering` must be finite and not negative, got {scattering!r:.60}")
    kinks = broadcast(
        kinks, "scattering", shape, ". One for each track needs the shape (tracks, 1)"
    )
    return np.broadcast_to(places, shape).reshape(-1, shape[-1]), kinks.reshape(-1, shape[-1])


class Coordinates(NamedTuple):
    """The coordinates of a fit: layers in the order of z, and a position for each track as 0."""

    order: Indices  # (layers, tracks): the user's layer at each place
    length: Floats  # the unit of z
    base: Floats

    def ordered(self, values: NDArray[Any]) -> NDArray[Any]:
        if (self.order == self.order[:, :1]).all():
            return values.take(self.order[:, :1].ravel(), axis=-2) if self.order.size else values
        return np.take_along_axis(values, np.broadcast_to(self.order, values.shape), axis=-2)

    def as_given(self, values: Floats) -> Floats:
        """From (layers in order, tracks) to the user's (tracks, layers)."""
        return np.take_along_axis(values, self.order.argsort(axis=0), axis=0).T


class TrackBatch(NamedTuple):
    frame: Coordinates
    z: Floats  # in order, in the user's unit
    problem: TrackProblem
    determined: Mask  # whether each track has hits at enough different z
    # Of all hits, also the excluded ones.
    position: Floats
    variance: Floats


def prepare(telescope: Telescope, excluded: Mask, size: int, outlier_fraction: float) -> TrackBatch:
    """`size` is that of a track's state: 2 for a line, and 3 for a parabola."""
    records, z, scattering = telescope
    count = len(z)
    position, sigma, pitch = (
        np.array([np.full(count, np.nan) if r is None else getattr(r, name) for r in records])
        for name in ("position", "sigma", "pitch")
    )
    # A layer without a z is not there. It goes to the end, with no hit and no kink.
    there, order = np.isfinite(z.T), np.argsort(np.where(np.isfinite(z), z, np.inf).T, 0, "stable")
    last = np.where(there, z.T, -np.inf).max(axis=0)
    places, position = np.where(there, z.T, last), np.where(there, position, np.nan)
    present = np.isfinite(position) & ~excluded[:, None]
    base = np.take_along_axis(np.where(present, position, 0), present.argmax(axis=0)[None], 0)[0]
    frame = Coordinates(order, last - places.min(axis=0), base)

    kink_variances = (np.where(there, scattering.T, 0) * frame.length) ** 2
    places, present, position = map(frame.ordered, (places, present, position - base))
    layers = Layers((places - places[0]) / frame.length, frame.ordered(kink_variances), size)
    variance = frame.ordered(sigma) ** 2
    in_all, in_others = _count_places(layers.z, present)
    odds = outlier_fraction / (1 - outlier_fraction)
    problem = TrackProblem(
        layers,
        np.where(present, position, 0),
        np.where(present, variance, np.inf),
        Mixture(*map(frame.ordered, _stacked(records, excluded, count))),
        np.where(present, odds / (WRONG_RANGE * frame.ordered(pitch)), 0),
        in_others >= size,
    )
    return TrackBatch(frame, places, problem, in_all >= size, position, variance)


def _stacked(records: Sequence[HitRecord | None], excluded: Mask, count: int) -> Floats:
    """Weights, means and variances as (components, layers, tracks), padded with empty ones."""
    mixtures = {
        i: r.short_mixture for i, r in enumerate(records) if r is not None and not excluded[i]
    }
    components = max((len(mixture.weights) for mixture in mixtures.values()), default=1)
    fields = np.zeros((3, components, len(records), count))
    fields[2] = 1
    for layer, mixture in mixtures.items():
        for target, field in zip(fields, mixture, strict=True):
            target[: len(field), layer] = field
    return fields


def _count_places(z: Floats, present: Mask) -> tuple[Indices, Indices]:
    """At how many different z each track has hits: in all, and without each layer."""
    place = np.vstack([np.zeros((1, z.shape[1]), np.intp), np.diff(z, axis=0) > _SAME_PLACE])
    cells = place.cumsum(axis=0) * z.shape[1] + np.arange(z.shape[1])
    hits = np.bincount(cells[present], minlength=z.size).reshape(z.shape)
    in_all = np.count_nonzero(hits, axis=0)
    return in_all, in_all - (present & (hits.take(cells) == 1))
