"""The rounds of a calibration on tracks. Each fits the tracks, and improves the layers by them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._batches import with_bar
from ..._records import joined
from .._hits.hits import HitRecord
from .._sensors.learning import track_checks
from .._sensors.learning.layer import Layer, References
from .._sensors.learning.position_fit import fit_weights, with_gains
from .._sensors.learning.straggling_fit import measure
from .._sensors.model.state import SensorState
from .alignment import Predictions, newton_step, predict, rough_offsets
from .batch import Telescope
from .residual_checks import warn_of_residuals

_ROUNDS = 12  # set by trial on benchmarks/accuracy/tracks.py
# Each layer takes only a share of its step, as the others answer to the same residuals.
_ROUNDS_OF_GAINS, _SHARE_OF_GAINS = (3, 4, 6, 8), 0.7
_REMEDY = "Check `scattering`, whose momentum is in MeV/c, or use stiffer tracks or closer layers."


class Setup(NamedTuple):
    """What no round changes. Layers are named by their places in the user's lists."""

    telescope: Telescope  # with the hits that were given
    by_z: list[int]  # all layers that have hits
    free: list[int]  # those whose origins move
    kinds: list[list[int]]  # each shares a correction
    groups: list[list[int]]  # each shares a straggling
    refits: bool  # whether each layer's predictions come from a fit without it


def calibrated(
    setup: Setup,
    layers: dict[int, Layer],
    before: dict[int, SensorState],
    gains: bool,
    progress: bool,
) -> tuple[dict[int, Layer], Floats]:
    """Return the layers, and each track's slope. What cannot be measured stays as `before`."""
    (given, z, kinks), by_z, free, kinds, groups, refits = setup
    telescope = Telescope(_records(layers, given), z, kinks)
    layers = _moved(layers, rough_offsets(telescope, free))
    # How far the stated scattering moves a track from one layer to the next.
    length = np.ptp(np.nanmedian(z, axis=0)[by_z])
    deflection = np.sqrt(np.nanmean(kinks**2)) * length / (len(by_z) - 1)
    is_parallel = _are_parallel(telescope, by_z, deflection)
    for iteration in with_bar(range(_ROUNDS), progress, "calibrate_on_tracks"):
        telescope = telescope._replace(records=_records(layers, given))
        found = predict(telescope)
        offsets = newton_step(telescope, found, free)
        # The first rounds still have the misalignment in their residuals.
        if iteration > 1:
            found = _with_each_left_out(found, telescope, by_z) if refits else found
            for i in layers if gains and iteration in _ROUNDS_OF_GAINS else ():
                predicted = found.position[:, i], found.variance[:, i]
                layers[i] = with_gains(layers[i], *predicted, _SHARE_OF_GAINS)
            # Parallel tracks hide whatever error all layers share, so they correct nothing.
            for alike in () if is_parallel else kinds:
                references, one = _references(layers, alike, found, []), alike[0]
                better = fit_weights(layers[one].state, references, before[one].correction)
                layers |= {i: layers[i].changed(correction=better) for i in alike}
            for group in groups:
                layers |= _measured(layers, group, found, by_z, iteration, is_parallel)
        layers = _moved(layers, offsets)

    is_spoiled = warn_of_residuals(telescope, found, by_z, list(layers), groups, is_parallel)
    for group in groups:
        state, old = layers[group[0]].state, before[group[0]]
        subject = f"these tracks cannot measure the straggling of the layers {group}"
        stated = np.inf if len(layers) < len(by_z) else (deflection / state.pitch) ** 2 / 2
        references = _references(layers, group, found, by_z)
        # Spoiled residuals overstate the straggling, so they count only if none was known.
        if (is_spoiled and old.straggling) or not track_checks.can_measure(
            references, state, old, subject, _REMEDY, stated
        ):
            for i in group:
                old = before[i]
                layers[i] = layers[i].changed(straggling=old.straggling, correction=old.correction)
    return layers, _slopes(found.position[:, by_z], z[:, by_z])


def _slopes(predicted: Floats, z: Floats) -> Floats:
    """Of the line through each track's predictions, which wrong hits hardly move."""
    is_known = np.isfinite(predicted + z)
    arms = np.where(is_known, z - np.mean(z, axis=1, where=is_known, keepdims=True), 0)
    return np.vecdot(arms, np.where(is_known, predicted, 0)) / np.vecdot(arms, arms)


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
    """Refit without each layer, since in a common fit a hit changes the weights of the others."""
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
