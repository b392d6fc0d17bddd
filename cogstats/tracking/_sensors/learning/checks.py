"""The checks of a calibration's data: each accident that would spoil it gets a warning.

Every limit lies between what the sensors of tests/simulation/silicon.py give on clean data, and
the least accident that moves the RMS of the pulls by about a quarter.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats

from ...._arrays import Floats, Indices, Mask, sums_by_group
from ...._records import select
from ...._warnings import warn_caller
from ..._hits.frame_checks import BARE_FLAGS
from ..locating.readings import Readings, look_suppressed
from ..model.profiles import MAX_REACH
from ..model.spectrum import Spectrum
from ..model.straggling import Straggling
from . import draws
from .response_fit import EXTRA_REACH
from .straggling_fit import References

LEAST_CLUSTERS = 500  # with fewer, the rare classes of fluctuations have hardly a cluster
_LEAST_TRACKS = 100  # they give an origin to a tenth of a residual
_MOST_STRIPS = 2 * (MAX_REACH - EXTRA_REACH) + 1
# A channel's rate is compared with that of this many on each side, of which three may be hot too.
_NEIGHBOURS, _HOT_NEIGHBOURS = 6, 3
_ENOUGH_WINDOWS = 100_000  # to see every channel that is in 1 of 5,000
# The variance of a prediction is taken to be known to this share, at the very best.
_LEAST_VARIANCE_ERROR = 0.03
_MOST_LOG_RATIO = 0.22  # two sets of pulls may differ by a quarter in their RMS


def check_width(strips: int, name: str) -> None:
    if strips > _MOST_STRIPS:
        raise ValueError(
            f"`{name}` has windows of {strips} strips, but a response can be learnt from at most "
            f"{_MOST_STRIPS}. Cut them to the strips that hold the charge"
        )


def check_readings(readings: Readings) -> None:
    """For clusters without unknown strips."""
    signals = readings.signals
    if len(signals) < LEAST_CLUSTERS:
        raise ValueError(
            f"`clusters` must hold at least {LEAST_CLUSTERS} clusters without unknown strips, "
            f"and some thousands are better; got {len(signals)}"
        )
    typical, noise = np.median(signals, axis=0), np.median(readings.noise)
    if typical[typical.size // 2] < max(typical.max(), 2 * noise):
        raise ValueError(
            "`clusters` must be centred on seeds that are positive and above the noise, but the "
            f"median window is {typical.round(2)}, and the noise {noise:.3g}. For negative "
            "signals, give `polarity=-1` to `find_clusters`"
        )
    if ((signals == 0) | (signals == signals.max())).all() and not readings.are_binary.all():
        warn_caller(BARE_FLAGS)
        return
    if np.isinf(readings.low).all() and look_suppressed(signals):
        warn_caller(
            "the readings look zero-suppressed: give the clusters their `suppressed_below`."
        )
    if np.isinf(readings.high).all() and np.mean(readings.seeds == signals.max()) > 0.01:
        warn_caller("the readings look saturated: give the clusters their `saturated_at`.")


def _counts_at(numbers: Floats, counts: Indices, wanted: Floats) -> Indices:
    """Look up the result of `np.unique`, with 0 for a number that it lacks."""
    place = np.searchsorted(numbers, wanted).clip(max=numbers.size - 1)
    return counts[place] * (numbers[place] == wanted)


def _hot_channels(readings: Readings, channels: Floats) -> Floats:
    """Channels that are a seed far more often than their neighbours."""
    seen = np.isfinite(channels + readings.seeds)
    numbers, counts = np.unique(channels[seen], return_counts=True)
    beside = numbers[:, None] + np.r_[-_NEIGHBOURS:0, 1 : _NEIGHBOURS + 1]
    usual = np.sort(_counts_at(numbers, counts, beside))[:, -1 - _HOT_NEIGHBOURS]
    busy = counts > 3 * usual + 5 * np.sqrt(usual) + 10
    hot, rest = numbers[busy], counts[~busy]
    if counts[busy].sum() < 0.01 * counts.sum() or rest.sum() < _LEAST_TRACKS:
        return hot[:0]
    # The middle of a narrow beam is busy too. If busy channels hold most clusters, adjacent ones
    # are the beam. Otherwise a beam leaves the rest on few channels, and with the same charges.
    if rest.sum() < 0.25 * counts.sum():
        return hot[~(np.isin(hot - 1, hot) | np.isin(hot + 1, hot))]
    if rest.sum() ** 2 / np.sum(rest**2.0) >= 8:  # the number of channels that it fills
        return hot
    charges = np.nansum(readings.signals, axis=1)
    others = charges[seen & ~np.isin(channels, hot)]
    tests = (stats.ks_2samp(charges[seen & (channels == n)], others, method="asymp") for n in hot)
    return hot[[test.statistic > 0.25 and test.pvalue < 1e-6 for test in tests]]


def _stuck_channels(readings: Readings, strips: Floats) -> Floats:
    """Channels whose readings vary far less than their noise, whether they are seeds or not."""
    (signals, noise, low, high), strips = select((readings, strips), slice(_ENOUGH_WINDOWS), 1)
    known = np.isfinite(signals + noise + strips)
    numbers, group, counts = np.unique(strips[known], return_inverse=True, return_counts=True)
    # Suppressed and saturated readings are constant too. Counted as 0, they raise no alarm.
    sigmas = np.where((low <= signals) & (signals < high), signals / noise, 0)[known]
    mean, square = (sums_by_group(group, sigmas**power) / counts for power in (1, 2))
    return numbers[(counts >= 20) & (np.abs(mean) > 2) & (square - mean**2 < 0.1**2)]


def without_bad_channels(readings: Readings, channels: Floats, name: str) -> Readings:
    """Make the clusters that hold a hot or stuck channel missing, unless that costs most hits."""
    seeds, width = np.round(channels), readings.signals.shape[1]
    strips = seeds[:, None] + (np.arange(width) - width // 2)
    bad = _hot_channels(readings, seeds)
    if np.nanmax(seeds, initial=-np.inf) > np.nanmin(seeds, initial=np.inf):
        bad = np.union1d(bad, _stuck_channels(readings, strips))
    listed, is_spoiled = bad.astype(int).tolist(), np.isin(strips, bad).sum(axis=1) > 0
    # A bad channel's own clusters are no loss, however many they are.
    is_real = np.isfinite(seeds + readings.seeds) & ~np.isin(seeds, bad)
    if listed and 2 * np.sum(is_spoiled & is_real) >= is_real.sum():
        warn_caller(
            f"`{name}` has suspect channels in most of its windows: {listed}. The calibration "
            f"keeps them. If they are stuck or hot, give `dead={listed}` to `find_clusters`. If "
            "they are the middle of a narrow beam, their gain differs or the hits are not spread "
            "evenly: correct the gains, or use a wider beam."
        )
    elif listed:
        warn_caller(
            f"`{name}` has stuck or hot channels: {listed}. The calibration leaves out the "
            f"{is_spoiled.sum()} windows that hold them. Give `dead={listed}` to `find_clusters`. "
            "If that is the beam, its hits are not spread evenly: use a wider one."
        )
        readings = readings.without(is_spoiled)
    return without_stuck_seeds(readings, name)


def without_stuck_seeds(readings: Readings, name: str) -> Readings:
    """Find a stuck channel without its number: its seeds pile up more narrowly than the noise."""
    middle = readings.signals.shape[1] // 2
    seeds, noise, _, high = (field[:, middle] for field in readings)
    usable = (seeds < high) & np.isfinite(noise)
    step = np.median(noise[usable]) / 4 if usable.any() else 1
    levels = np.where(usable, np.round(seeds / step), np.nan)
    # Only levels that occur are compared, as a coarse read-out skips most.
    values, counts = np.unique(levels[usable], return_counts=True)
    if values.size < 20:
        return readings
    usual = ndimage.maximum_filter(counts, footprint=[1, 1, 1, 0, 1, 1, 1], mode="constant")
    is_pile, gaps = counts > 8 * usual + 0.02 * counts.sum() + 10, np.diff(values)
    # A pile at the very top is saturation, or a laser's whole charge, unless it stands apart.
    is_pile[-2:] &= gaps[-2:] > 8 * np.median(gaps)
    if not is_pile.any():
        return readings
    is_stuck = np.isin(levels, values[is_pile])
    warn_caller(
        f"`{name}` seems to have a stuck channel: {is_stuck.sum()} seeds have one reading. The "
        "calibration leaves them out. Give that channel as `dead` to `find_clusters`."
    )
    return readings.without(is_stuck)


def warn_if_uneven(readings: Readings, channels: Floats, impacts: Floats) -> None:
    """`impacts` are true ones, or NaN. Without them, any spread of hits fits some response."""
    impacts, middle = impacts[np.isfinite(impacts)], readings.signals.shape[1] // 2
    if impacts.size >= LEAST_CLUSTERS:
        # A Gaussian beam with a sigma of 0.27 pitches has a first harmonic of 0.24.
        harmonics = np.exp(2j * np.pi * np.outer([1, 2, 3], impacts)).mean(axis=1)
        is_uneven = np.abs(harmonics).max() > 0.2 + 2 / np.sqrt(impacts.size)
    elif channels.any():
        # A beam that hardly changes from one pitch to the next is even. So compare the pairs of
        # hits one pitch apart with those at one place. Their ratio is 0.4 for a Gaussian beam with
        # a sigma of 0.52 pitches and for a flat one 1.7 wide, and 0 for any number of small spots.
        places = channels + draws.from_centroids(readings, np.random.default_rng(0)).impact
        quarters, counts = np.unique(np.round(4 * places[np.isfinite(places)]), return_counts=True)
        together, apart = counts @ (counts - 1), counts @ _counts_at(quarters, counts, quarters + 4)
        is_uneven = apart < 0.4 * together - 5 * np.sqrt(together)
    else:
        # No channels were given. Even a cloud of 0.02 pitches shares its charge evenly more often,
        # and any response has more hits whose two neighbours read alike.
        left, seeds, right = readings.signals[:, middle - 1 : middle + 2].T
        would_show = np.median(seeds) > 4 * np.median(readings.low)
        lacks_borders = would_show and np.mean(np.maximum(left, right) > 0.75 * seeds) < 0.005
        is_uneven = lacks_borders or np.mean(np.abs(left - right) < 0.1 * seeds) < 0.02
    if is_uneven:
        warn_caller(
            "the hits are not spread evenly over the strips, as a calibration needs: they seem to "
            "lie in spots of about a pitch or less. The response and the errors may be far "
            "off. Use a wider beam, or `Response.from_scan` with known positions."
        )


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
    spectrum: Spectrum,
    measured: Straggling,
    known: Straggling | None,
    subject: str,
    remedy: str,
    stated: float = np.inf,
) -> bool:
    """Whether the references are good enough for the `measured` straggling. Warn if not.

    `stated` bounds the part of their variance that rests on a user's number, perhaps too large.
    """
    centres, _, reference, variance = references
    mean, core = centres.moved(measured.outline_weight).moments()
    features = centres.charge, centres.misfit, centres.excess_variance
    new, old = (
        core + own.blur(spectrum, *features).moments()[1] for own in (measured, known or measured)
    )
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
        outcome = "It stays unknown" if known is None else "It stays as it was"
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
