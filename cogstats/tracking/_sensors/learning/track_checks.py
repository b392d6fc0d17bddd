"""The checks of a calibration's tracks, or known positions, by the residuals of its hits.

The limits are chosen as those of `cluster_checks` are.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import stats

from ...._arrays import Floats, Mask
from ...._warnings import warn_caller
from ..locating.readings import Readings
from ..model.state import SensorState
from .layer import References

_LEAST_TRACKS = 100  # they give an origin to a tenth of a residual
# The variance of a prediction is taken to be known to this share, at the very best.
_LEAST_VARIANCE_ERROR = 0.03
_MOST_LOG_RATIO = 0.22  # two sets of pulls may differ by a quarter in their RMS
_MOST_WIDENING = 0.02  # in square pitches. A track adds that by crossing 0.5 pitches


class Scale(NamedTuple):
    """Of a layer's hits against their predictions."""

    value: float
    error: float
    effect: float  # its drift across the beam over the hits' scatter, or 0 if not significant


class Residuals(NamedTuple):
    """One layer's hits, and their positions as predicted by a track or a reference. No NaNs."""

    hit: Floats
    predicted: Floats
    variance: Floats  # of their difference

    @classmethod
    def of(cls, *fields: Floats) -> "Residuals":
        known = np.isfinite(np.sum(fields, axis=0))
        return cls(*(field[known] for field in fields))

    @property
    def pulls(self) -> Floats:
        return (self.hit - self.predicted) / np.sqrt(self.variance)

    @property
    def core_pulls(self) -> Floats:
        """Without those of wrong hits, which would dominate an RMS."""
        return self.pulls[np.abs(self.pulls) < 4]

    def scale(self, pitch: float) -> Scale:
        """From a line through the medians of the outer thirds, which wrong hits do not move."""
        x, misses = self.predicted, self.hit - self.predicted
        if x.size < _LEAST_TRACKS:
            return Scale(1, np.inf, 0)
        left, _, right = np.array_split(np.argsort(x), 3)
        span, rise = (np.median(values[right]) - np.median(values[left]) for values in (x, misses))
        scatter = stats.median_abs_deviation(misses - x * rise / span, scale="normal")
        # The first term is the medians' statistical error. The second lets each strip, through its
        # gain, shift its hits by half their scatter. Only more strips average that out.
        error = scatter * np.sqrt(9 / x.size + pitch / span)
        # In a beam under 10 scatters wide, the predictions' own errors make a slope.
        is_significant = span > 10 * scatter and abs(rise) > 5 * error
        return Scale(1 + rise / span, error / span, abs(rise) / scatter * is_significant)


def check_positions(residuals: Residuals) -> None:
    """For lengths in pitches."""
    scatter = stats.median_abs_deviation(residuals.hit - residuals.predicted)
    if scatter > 0.15 + 2 * np.sqrt(np.median(residuals.variance)):
        scale, _, effect = residuals.scale(pitch=1)
        hint = f", and the hits have a scale of {scale:.5g} against them" if effect > 1 else ""
        raise ValueError(
            f"`positions` do not follow the clusters: half are over {scatter:.2g} pitches off"
            f"{hint}. They must be origin + pitch * (channel + impact point). Check their unit, "
            "the sign of `pitch`, the clusters' channels, and `position_error`"
        )


def warn_of_scale(scale: Scale, name: str, against: str) -> bool:
    if scale.effect > 1:
        warn_caller(
            f"the hits of {name} have a scale of {scale.value:.5f} +- {scale.error:.5f} against "
            f"{against}, which would count as straggling. Check each `pitch`, and whether a layer "
            f"is turned. Dividing the pitch of {name} by {scale.value:.5f} removes it."
        )
    return bool(scale.effect > 1)


def check_overlap(seen: Mapping[int, Mask]) -> None:
    """`seen` says which tracks each layer has a hit on, among those of three or more hits."""
    for layer, own in seen.items():
        if (count := np.count_nonzero(own)) < _LEAST_TRACKS:
            raise ValueError(
                f"layer {layer} must be on at least {_LEAST_TRACKS} tracks of three or more hits, "
                f"got {count}"
            )


def warn_of_misaligned_hits(layers: Mapping[str, Residuals]) -> bool:
    """Layers that are given as `Hits` do not move, so their offsets would pass for straggling."""
    for name, own in layers.items():
        if abs(np.median(own.pulls)) > 0.2 + 5 / np.sqrt(own.hit.size):
            warn_caller(
                f"the `Hits` of {name} lie {np.median(own.hit - own.predicted):.3g} off their "
                "tracks. Align such layers with each other first, by `Hits.shifted`."
            )
            return True
    return False


def warn_of_stray_layers(layers: Mapping[str, Residuals]) -> bool:
    """For residuals whose variance is that of the prediction plus a pitch squared."""
    for name, own in layers.items():
        if np.median(np.abs(own.pulls)) > 1:
            warn_caller(
                f"the calibration did not converge: most hits of {name} are far from their "
                "tracks. Check the sign and unit of each pitch, `z`, `scattering`, and that "
                "the clusters are lined up by event.",
                RuntimeWarning,
            )
            return True
    return False


def are_parallel(crossings: Floats, stated_spread: float) -> bool:
    """Whether all tracks cross one number of pitches, and `scattering` says so too.

    A particle's place in one strip then sets that in the next, so the layers' errors are not
    independent. On clean data, their pulls differ by up to a factor of 2.6.
    """
    spread = stats.median_abs_deviation(crossings, scale="normal", nan_policy="omit")
    return bool(max(spread, stated_spread) < 0.5)  # the hits' errors alone give up to 0.35


def warn_of_an_odd_layer(layers: Mapping[str, Residuals], is_parallel: bool) -> bool:
    """Layers that share a straggling cannot hide an error that only one of them has."""
    # The median absolute deviation of pulls is 0.67 for Gaussian errors, and 0.87 for flat ones.
    sizes = {name: stats.median_abs_deviation(own.pulls) for name, own in layers.items()}
    worst = max(sizes, key=sizes.__getitem__)
    limit = max(0.8, (3.2 if is_parallel else 1.6) * min(sizes.values()))
    if is_odd := sizes[worst] > limit + 3 / np.sqrt(layers[worst].hit.size):
        warn_caller(
            f"the hits of {worst} miss their tracks by far more than the others do, which would "
            "count as straggling. Check its `z`, and whether it is turned about the beam. If it is "
            "another kind of sensor, give it a `Sensor` of its own."
        )
    return bool(is_odd)


def _rms_ratio(pulls: Floats, others: Floats) -> tuple[float, float]:
    """The ratio of their RMS, and two standard errors of its logarithm."""
    if (count := min(pulls.size, others.size)) < _LEAST_TRACKS:
        return 1, np.inf
    return np.sqrt(np.mean(pulls**2) / np.mean(others**2)), 2 / np.sqrt(count)


def warn_of_bends(near: Residuals, far: Residuals) -> bool:
    """Compare a middle layer's pulls against all others with those against the two ends alone.

    Straggling is the same for both, but scattering grows with the distance.
    """
    ratio, margin = _rms_ratio(far.core_pulls, near.core_pulls)
    is_off = abs(np.log(ratio)) > _MOST_LOG_RATIO + margin
    if is_off:
        warn_caller(
            f"the tracks bend {'more' if ratio > 1 else 'less'} than `scattering` says, so they "
            "cannot measure the straggling. Check its unit, that the momentum is in MeV/c, and "
            "whether an outer layer is turned about the beam or needs a `Sensor` of its own."
        )
    return bool(is_off)


def warn_of_outer_layers(outer: Mapping[str, Residuals], inner: Mapping[str, Residuals]) -> bool:
    """For layers that share a straggling. Only the inner ones measure it, so check the others."""
    usual = np.concatenate([own.core_pulls for own in inner.values()])
    for name, own in outer.items():
        ratio, margin = _rms_ratio(own.core_pulls, usual)
        if np.log(ratio) > _MOST_LOG_RATIO + margin:
            warn_caller(
                f"the layers differ, or the tracks bend: the outer {name} has {ratio:.1f} times "
                "the pulls of the inner layers. Give each layer a `Sensor` of its own, or check "
                "`scattering`."
            )
            return True
    return False


def can_measure(
    references: References,
    measured: SensorState,
    before: SensorState,
    subject: str,
    remedy: str,
    stated: float = np.inf,
) -> bool:
    """Whether the references are good enough for the `measured` straggling. Warn if not.

    `stated` bounds the part of their variance that rests on a user's number, perhaps too large.
    """
    *_, reference, variance = references
    hits, former = (
        references.hits(own) for own in (measured, before if before.straggling else measured)
    )
    mean, new, old = hits.position, hits.sigma**2, former.sigma**2
    # A hit's variance is the residual's minus the reference's, so it inherits the latter's error.
    typical_variance, relative_error = np.median(variance), np.sqrt(2 / variance.size)
    too_coarse = (
        typical_variance * (relative_error + _LEAST_VARIANCE_ERROR) > 0.4 * old.mean()
        and typical_variance > new.mean()
    )
    # If their errors are overstated, even no straggling at all leaves the pulls too small.
    squares = np.minimum((reference - mean) ** 2 / (new + variance), 25)
    overstated = (
        squares.mean() < 0.75 - 2 * relative_error
        and min(typical_variance, stated) > 0.5 * new.mean()
    )
    if too_coarse or overstated:
        reason = "more than the residuals allow" if overstated else "far more than a hit's"
        outcome = "It stays unknown" if before.straggling is None else "It stays as it was"
        warn_caller(
            f"{subject}: their error of {np.sqrt(typical_variance):.2g} pitches is {reason}. "
            f"{outcome}. {remedy}"
        )
    elif not 0.5 < new.mean() / old.mean() < 2:
        warn_caller(
            f"the tracks make the error of a hit {np.sqrt(new.mean()):.2g} pitches, where its "
            f"sensor's straggling made it {np.sqrt(old.mean()):.2g}. If that was right, check `z`, "
            "`scattering`, and whether a layer is turned about the beam."
        )
    return not (too_coarse or overstated)


def warn_of_angles(readings: Readings, slopes: Floats, name: str) -> bool:
    """For a sensor that serves one angle: whether its clusters' width changes with the slope."""
    weights = np.where(
        readings.signals > np.fmax(readings.low, 3 * readings.noise), readings.signals, 0
    )
    places, weights = np.arange(weights.shape[1]), weights / weights.sum(axis=1, keepdims=True)
    variances = weights @ places**2 - (weights @ places) ** 2
    known = np.isfinite(variances + slopes)
    if np.count_nonzero(known) < _LEAST_TRACKS:
        return False
    fifths = np.array_split(variances[known][np.argsort(slopes[known])], 5)
    change = np.ptp([own.mean() for own in fifths]) - 4 * max(map(stats.sem, fifths))
    if matters := bool(change > _MOST_WIDENING * (1 + variances[known].mean())):
        warn_caller(
            f"the clusters of {name} change their width with the track's angle, so the errors are "
            "right only on average. Give `slopes` to `Sensor.calibrate` and to `locate`."
        )
    return matters
