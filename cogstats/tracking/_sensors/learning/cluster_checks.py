"""The checks of a calibration's clusters: each accident that would spoil it gets a warning.

Every limit lies between what the sensors of tests/simulation/silicon.py give on clean data, and
the least accident that moves the RMS of the pulls by about a quarter.
"""

import numpy as np
from scipy import ndimage, stats

from ...._arrays import Floats, Indices, sums_by_group
from ...._records import select
from ...._warnings import warn_caller
from ..._hits.frame_checks import BARE_FLAGS
from ..locating.readings import Readings, look_suppressed
from ..model.profiles import MAX_REACH
from . import draws
from .response_fit import EXTRA_REACH

LEAST_CLUSTERS = 500  # with fewer, the rare classes of fluctuations have hardly a cluster
_MOST_STRIPS = 2 * (MAX_REACH - EXTRA_REACH) + 1
# A channel's rate is compared with that of this many on each side, of which three may be hot too.
_NEIGHBOURS, _HOT_NEIGHBOURS = 6, 3
_LEAST_IN_OTHERS = 100  # with fewer clusters in all other channels, the busy ones are the beam
_BUSY = 25  # a channel that should fire so often is silent by chance once in 1e10 times
_ENOUGH_WINDOWS = 100_000  # to see every channel that is in 1 of 5,000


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
    if counts[busy].sum() < 0.01 * counts.sum() or rest.sum() < _LEAST_IN_OTHERS:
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


def _silent_channels(readings: Readings, strips: Floats) -> Floats:
    """Channels that are read but never fire, although some on both sides of them often do."""
    signals, noise, low, _ = readings
    known = np.isfinite(signals + noise + strips)
    fires = (signals >= np.where(low > 0, low, 5 * noise))[known]
    numbers, group = np.unique_inverse(strips[known])
    counts = np.bincount(group[fires], minlength=numbers.size)
    silent = numbers[counts == 0]
    beside = _counts_at(numbers, counts, silent[:, None, None] + [[-2, -1], [1, 2]])
    # A channel between two spots of a beam is silent too, but then no seed is next to it.
    is_by_a_seed = np.isin(silent[:, None] + [-1, 1], strips[:, strips.shape[1] // 2]).any(axis=1)
    return silent[(beside.max(axis=2).min(axis=1) >= _BUSY) & is_by_a_seed]


def without_bad_channels(readings: Readings, channels: Floats, name: str) -> Readings:
    """Make the clusters that hold a hot or stuck channel missing, unless that costs most hits."""
    seeds, width = np.round(channels), readings.signals.shape[1]
    strips = seeds[:, None] + (np.arange(width) - width // 2)
    if silent := _silent_channels(readings, strips).astype(int).tolist():
        warn_caller(
            f"`{name}` has channels that never fire in a busy region: {silent}. The hits beside "
            f"them are biased. Give `dead={silent}` and `partial=True` to `find_clusters`."
        )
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
