"""From frames of a whole sensor to windows about seeds."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, Indices, Mask
from ..._batches import batches
from ..._conversion import as_count, as_float, as_positive
from ..._scipy.strips import check_count
from ..._warnings import warn_caller
from .clusters import REASONS, Clusters, check_limits
from .frames import EventBlock, Frames

_KEPT = -1
# Noise alone goes this far below zero once in a billion readings.
_NEGATIVE_SIGMAS = 6.0


class _Channels(NamedTuple):
    """What is known of each channel. A dead one has a NaN noise and an infinite threshold."""

    noise: Floats
    threshold: Floats
    ceiling: Floats


class _Seeds(NamedTuple):
    event: Indices
    channel: Indices
    reason: Indices  # its place in `REASONS`, or `_KEPT`
    windows: Floats  # of those that are kept


def find_clusters(
    frames: Any,
    noise: ArrayLike,
    *,
    threshold: float = 5,
    strips: int = 5,
    dead: ArrayLike = (),
    progress: bool = False,
    suppressed_below: ArrayLike | None = None,
    saturated_at: ArrayLike | None = None,
    partial: bool = False,
) -> Clusters:
    """Cut a window about each seed of each event.

    A seed exceeds its threshold, and each neighbour that exceeds its own. Of a run of equal or
    saturated readings it is the middle one, or the left of the middle two.

    Parameters
    ----------
    frames : array_like, h5py dataset or scipy.sparse array, shape (events, channels)
        Readings with pedestal and common mode removed, and positive signals. A NaN or masked
        reading counts as dead in its own event. A dataset is read in batches, and a sparse
        array stays sparse.
    noise : array_like
        The standard deviation: one number, or one for each channel.
    threshold : float, optional
        The least reading of a seed, in units of its noise.
    strips : int, optional
        The odd width of a window. It should hold all of a cluster's charge.
    dead : array_like, optional
        Channels to ignore: their numbers, or a flag for each channel that is 0 if it works.
        Their noise may be anything.
    progress : bool, optional
        Show a progress bar, which needs tqdm.
    suppressed_below, saturated_at : array_like, optional
        The read-out's limits in the unit of the readings, as one number or one for each channel.
        A reading under the first, usually stored as 0, means "less than that". One at or over
        the second means "at least that".
    partial : bool, optional
        Keep the windows that hold a dead channel or pass the edge, with NaN for those strips.

    Returns
    -------
    Clusters

    Examples
    --------
    >>> from cogstats.tracking import find_clusters
    >>> found = find_clusters([[0, 2, -1, 3, 1, 0, 2], [1, 0, 9, 80, 40, 2, -3]], noise=4)
    >>> print(found.event, found.channel, found.signals)
    [1] [3] [[ 0.  9. 80. 40.  2.]]
    """
    source = Frames(frames)
    count = source.channels
    check_count(as_count(strips, "strips"), 3, "strips")
    if strips > count:
        raise ValueError(f"`frames` has {count} channels, too few for windows of {strips} strips")
    alive = _alive(dead, count)
    noises = np.where(alive, _by_channel(noise, "noise", source), np.nan)
    as_positive(noises[alive], "noise")
    low, high = (
        None if limit is None else _by_channel(limit, name, source)
        for name, limit in [("suppressed_below", suppressed_below), ("saturated_at", saturated_at)]
    )
    check_limits(low, high, alive)
    least = noises * as_positive(_by_channel(threshold, "threshold", source), "threshold")
    ceiling = np.full(count, np.inf) if high is None else high
    channels = _Channels(noises, np.where(alive, least, np.inf), ceiling)

    window, found, tally = np.arange(strips) - strips // 2, [], Counter[str]()
    for rows in batches(source.events, source.events_at_once, progress, "find_clusters"):
        batch = source.batch(rows)
        over = batch.exceeding(channels.threshold)
        seeds = _seeds(batch, over, channels, window, partial)
        found.append(seeds._replace(event=seeds.event + rows.start))
        tally.update(over=over.size, **_suspicious(batch, channels, source.dtype))
    _warn_of_raw_readings(tally, source)

    event, channel, reason, signals = map(np.concatenate, zip(*found, strict=True))
    seeds_by_reason = {
        name: np.column_stack([event, channel])[reason == i] for i, name in enumerate(REASONS)
    }
    event, channel = event[reason == _KEPT], channel[reason == _KEPT]
    places = (channel[:, None] + window).clip(0, count - 1)
    low, high = (None if limit is None else limit[places] for limit in (low, high))
    return Clusters(signals, noises[places], event, channel, seeds_by_reason, low, high)


def _seeds(
    batch: EventBlock, over: Indices, channels: _Channels, window: Indices, partial: bool
) -> _Seeds:
    """Find the seeds among the places `over` the threshold, and cut their windows."""
    count = channels.noise.size

    def rank(readings: Floats, channel: Indices) -> Floats:
        """A strip under its own threshold beats no other, and saturated strips tie."""
        ranks = np.where(readings >= channels.ceiling[channel], np.inf, readings)
        return np.where(readings > channels.threshold[channel], ranks, -np.inf)

    over = over[np.isfinite(batch.read(over))]
    ranks = rank(batch.read(over), over % count)
    # What each has to its left and right, if that is over its threshold too.
    touches = np.append((np.diff(over) == 1) & (over[1:] % count > 0), False)[: over.size]
    left = np.where(np.roll(touches, 1), np.roll(ranks, 1), -np.inf)
    right = np.where(touches, np.roll(ranks, -1), -np.inf)
    first, last = np.flatnonzero(left != ranks), np.flatnonzero(right != ranks)
    is_peak = (left[first] < ranks[first]) & (right[last] < ranks[last])
    first, last = first[is_peak], last[is_peak]
    seed = over[(first + last) // 2]

    event, channel = np.divmod(seed, count)
    wanted = channel[:, None] + window
    inside = wanted.clip(0, count - 1)
    readings = batch.read(seed[:, None] + window)
    known = (wanted == inside) & np.isfinite(readings + channels.noise[inside])
    readings = np.where(known, readings, np.nan)
    rivals, own = rank(readings, inside), ranks[first, None]
    before_its_run = seed[:, None] + window < over[first, None]
    problems = [
        (wanted != inside).any(axis=1) & (not partial),
        ~known.all(axis=1) & (not partial),
        ((rivals > own) | (rivals == own) & before_its_run).any(axis=1),
    ]
    reason = np.select(problems, list(range(len(REASONS))), _KEPT)
    return _Seeds(event, channel, reason, readings[reason == _KEPT])


def _suspicious(batch: EventBlock, channels: _Channels, dtype: Any) -> dict[str, int]:
    """Count the readings that are plainly negative, and those that look wrapped."""
    depth = np.maximum(channels.threshold, _NEGATIVE_SIGMAS * channels.noise)
    counts = {"negative": batch.exceeding(depth, sign=-1).size}
    if dtype.kind == "u":
        top = np.iinfo(dtype).max
        high = batch.read(batch.exceeding(top - _NEGATIVE_SIGMAS * channels.noise))
        # The largest number is also where a read-out of eight bits saturates.
        saturates = top == 255 or (channels.ceiling <= top).any()
        counts["wrapped"] = int(np.count_nonzero(high < top if saturates else high))
    return counts


def _warn_of_raw_readings(tally: Counter[str], source: Frames) -> None:
    readings = source.events * source.channels
    if tally["wrapped"] > 0.05 * (tally["over"] if source.is_sparse else readings):
        warn_caller(
            f"`frames` is unsigned, and {tally['wrapped']} readings lie just under its largest "
            "number: they have wrapped. Convert to float before you subtract the pedestal."
        )
    elif tally["negative"] > tally["over"]:
        warn_caller("the signals in `frames` are mostly negative: pass -frames.")
    elif source.channels >= 16 and tally["over"] > 0.7 * readings:
        warn_caller(
            "most of `frames` is over the threshold: subtract the pedestal, and check `noise`."
        )


def _by_channel(value: ArrayLike, name: str, source: Frames) -> Floats:
    values = as_float(value, name)
    if values.shape not in ((), (1,), (source.channels,)):
        raise ValueError(
            f"`{name}` must be one number or {source.channels}, as `frames` has {source.events} "
            f"events of {source.channels} channels; got the shape {values.shape}"
        )
    return np.broadcast_to(values, source.channels)


def _alive(dead: ArrayLike, channels: int) -> Mask:
    given = list(dead) if isinstance(dead, set | frozenset) else dead
    listed = as_float(given, "dead")
    # As channel numbers, flags would name channel 0 again and again.
    is_flags = np.count_nonzero(listed == 0) > 1 or np.asarray(given).dtype == bool
    is_row = listed.size == channels and channels in listed.shape and np.isfinite(listed).all()
    if is_row and (is_flags or np.isin(listed, [0, 1]).all()):
        return listed.ravel() == 0
    if (is_flags and listed.size) or not np.isin(listed, np.arange(channels)).all():
        raise ValueError(
            f"`dead` must list channels from 0 to {channels - 1}, or be a mask of all "
            f"{channels}; got {dead!r:.60}"
        )
    return ~np.isin(np.arange(channels), listed)
