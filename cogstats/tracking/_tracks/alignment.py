"""What straight tracks say of each hit, and the offsets of the layers that follow from it."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._batches import in_batches
from ..._records import select
from .._sensors.learning.calibration import thinned
from .batch import Telescope, prepare
from .fit import TRACKS_AT_ONCE
from .propagation import propagate
from .smoother import Sites

# Between the 1% of wrong hits in a clean beam and the 5% that a calibration has to bear.
_OUTLIER_FRACTION = 0.03
# The median of more distances than this is safe from wrong hits.
_FEW_TRACKS = 20


class Predictions(NamedTuple):
    """What the other hits of its track say of each hit, as (tracks, layers)."""

    position: Floats
    variance: Floats
    force: Floats  # the derivative of the log-likelihood by the layer's origin
    precision: Floats  # of the Gaussian that stands for the hit


def predict(telescope: Telescope, without: int | list[int] = -1) -> Predictions:
    """The layers `without` are left out of the fit."""
    excluded = np.isin(np.arange(len(telescope.records)), without)

    def of_batch(rows: slice) -> Predictions:
        batch = prepare(select(telescope, rows, 1), excluded, 2, _OUTLIER_FRACTION)
        sites = propagate(batch.problem)
        mean, variance = batch.problem.predictions(sites)
        fields = mean + batch.frame.base, variance, _forces(sites, mean, variance), sites.precision
        return Predictions(*map(batch.frame.as_given, fields))

    return in_batches(of_batch, len(telescope.z), TRACKS_AT_ONCE)


def _forces(sites: Sites, mean: Floats, variance: Floats) -> Floats:
    """(prediction - hit) over the variance of that difference."""
    pull = sites.precision * mean - sites.weighted_mean
    return np.nan_to_num(pull / (1 + sites.precision * variance))


def free_layers(z: Floats, movable: list[int], fixed: list[int]) -> list[int]:
    """The layers whose origins move. Two others, as far apart as can be, fix the coordinates."""
    anchors = fixed.copy() or [min(movable, key=lambda i: z[i])]
    if not np.ptp(z[anchors]):
        anchors.append(max(movable, key=lambda i: abs(z[i] - z[anchors[0]]), default=anchors[0]))
    if not np.ptp(z[anchors]) > 0:
        raise ValueError(f"`z` must have layers at different places, got {z}")
    return [layer for layer in movable if layer not in anchors]


def rough_offsets(telescope: Telescope, free: list[int]) -> dict[int, float]:
    """The median distance of each free layer from the line through two that are placed."""
    records, z, _ = telescope
    positions = {i: r.position for i, r in enumerate(records) if r is not None}
    placed, offsets = {i: p for i, p in positions.items() if i not in free}, {}
    typical = np.nanmedian(z, axis=0)

    def distances(layer: int, a: int, b: int) -> Floats:
        line = placed[a] + (placed[b] - placed[a]) * (z[:, layer] - z[:, a]) / (z[:, b] - z[:, a])
        return (line - positions[layer])[np.isfinite(line - positions[layer])]

    for layer in free:
        # The outermost pair that shares enough tracks with it.
        pairs = sorted(combinations(placed, 2), key=lambda pair: -np.ptp(typical[list(pair)]))
        enough = (d for pair in pairs if (d := distances(layer, *pair)).size > _FEW_TRACKS)
        offsets[layer] = float(np.median(next(enough, np.zeros(1))))
        placed[layer] = positions[layer] + offsets[layer]
    return offsets


def newton_step(telescope: Telescope, found: Predictions, free: list[int]) -> dict[int, float]:
    """The offsets that cancel the mean forces, with the hits' Gaussian approximations fixed.

    Forces are linear in the offsets. Moving one layer by 1 gives a column of their matrix.
    """
    rows = thinned(np.arange(len(telescope.z)), TRACKS_AT_ONCE)
    batch = prepare(select(telescope, rows, 1), np.zeros(len(telescope.records), bool), 2, 0)
    precision = batch.frame.ordered(np.nan_to_num(found.precision[rows]).T)
    stiffness = np.empty((len(free), len(free)))
    for column, layer in enumerate(free):
        shifted = Sites(precision, precision * (batch.frame.order == layer))
        forces = batch.frame.as_given(_forces(shifted, *batch.problem.predictions(shifted)))
        stiffness[:, column] = -forces.mean(axis=0)[free]
    steps = np.linalg.lstsq(stiffness, found.force.mean(axis=0)[free])[0]
    return dict(zip(free, steps.tolist(), strict=True))
