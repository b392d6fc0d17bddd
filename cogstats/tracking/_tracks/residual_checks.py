"""The checks of a calibration on tracks, in the order in which their causes would hide others."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from .._sensors.learning import track_checks
from .alignment import Predictions, predict
from .batch import Telescope


def warn_of_residuals(
    telescope: Telescope,
    found: Predictions,
    by_z: list[int],
    of_sensors: list[int],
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
    if track_checks.warn_of_misaligned_hits(among(by_z, list(set(by_z).difference(of_sensors)))):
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
