"""One strip's share of the charge against the impact point, from a scan with known positions."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate

from ...._arrays import Floats, common_shape, sums_by_group
from ...._conversion import as_float
from ...._strips import as_strips, check_count
from ..model.profiles import MAX_REACH

_BINS = 40  # to a pitch: finer than a laser's spot, and few enough for a quick spline
_MAX_STEP = 1 / 3  # of a pitch: fewer than three points do not show how the shares bend


def scan_profile(positions: ArrayLike, signals: ArrayLike) -> tuple[Floats, Floats]:
    """Return offsets and shares. Every strip of every row is a sample of the one profile."""
    strips, impacts = as_windows(signals), as_float(positions, "positions")
    shape = common_shape(positions=impacts.shape, signals=strips.shape[:-1])
    impacts = np.broadcast_to(impacts, shape).ravel()
    strips = np.broadcast_to(strips, (*shape, strips.shape[-1])).reshape(-1, strips.shape[-1])
    known = np.isfinite(impacts) & np.isfinite(strips).all(axis=1)
    impacts, strips = impacts[known], strips[known]
    if np.abs(impacts).max(initial=0) > strips.shape[1] / 2:
        raise ValueError(
            f"`positions` must be in pitches from the middle strip, and within the "
            f"{strips.shape[1]} strips of `signals`; got {impacts[np.abs(impacts).argmax()]:.4g}"
        )
    if np.abs(impacts).max(initial=0) + strips.shape[1] / 2 > MAX_REACH:
        raise ValueError(
            f"`signals` has windows of {strips.shape[1]} strips, which reach over {MAX_REACH} "
            "pitches from their `positions`. Cut them to the strips that hold the charge"
        )
    phases = np.sort(impacts % 1)
    if not phases.size or np.diff(phases, append=phases[0] + 1).max() > _MAX_STEP + 1e-9:
        raise ValueError(
            "`positions` must be in pitches and cover a whole pitch, "
            "with no step over a third of one"
        )
    strips = in_mean_charges(strips)
    if _is_mirrored(impacts, strips):
        raise ValueError(
            "the charge moves to the left as `positions` grow: change their sign, so that they "
            "grow toward the last strip of `signals`"
        )
    return _smoothed(impacts, strips)


def as_windows(signals: ArrayLike) -> Floats:
    strips = as_strips(signals)
    check_count(strips.shape[-1], 3, "signals")
    return strips


def in_mean_charges(strips: Floats) -> Floats:
    """Remove the unit and the polarity."""
    charge = strips.sum(axis=1).mean()
    if not charge:
        raise ValueError("`signals` hold no charge")
    return strips / charge


def _is_mirrored(impacts: Floats, strips: Floats) -> bool:
    """Whether the last strips get their charge at smaller impact points than the first ones."""
    offsets = impacts - np.average(impacts, weights=strips.sum(axis=1))
    return bool(offsets @ strips @ np.arange(strips.shape[1]) < 0)


def _smoothed(impacts: Floats, strips: Floats) -> tuple[Floats, Floats]:
    totals = strips.sum(axis=1)
    offsets = impacts[:, None] - (np.arange(strips.shape[1]) - strips.shape[1] // 2)
    # The small shift keeps round positions off the edges of the bins.
    bins = np.floor(offsets * _BINS + 0.4999).astype(int)
    bins = (bins - bins.min()).ravel()

    def binned(values: Floats) -> Floats:
        return sums_by_group(bins, np.broadcast_to(values, strips.shape).ravel())

    # Sums before ratios, and weights by charge: a faint event's own shares are mostly noise.
    charge, weight = binned(totals[:, None]), np.abs(totals[:, None])
    used = charge > 0
    x = binned(offsets * weight)[used] / binned(weight)[used]
    y = binned(strips)[used] / charge[used]
    weights = charge[used] ** 2 / np.bincount(bins)[used]
    spline = interpolate.make_smoothing_spline(x * _BINS, y, weights / weights.mean())
    fine = np.linspace(x[0], x[-1], int(512 * (x[-1] - x[0])))
    return np.r_[x[0] - 0.5, fine, x[-1] + 0.5], np.r_[0, spline(fine * _BINS), 0]
