"""From frames of a whole sensor to windows about seeds."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, Indices, Mask
from ..._conversion import as_count, as_float, as_positive, check_same_unit
from ..._records import joined, select
from ..._strips import check_count
from .clusters import REASONS, Clusters, check_limits, is_binary
from .frame_checks import count_suspects, warn_of_faint_seeds, warn_of_raw_readings
from .frames import Channels, EventBlock, Frames

_KEPT = -1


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
    polarity: int = 1,
) -> Clusters:
    """Cut a window about each seed of each event.

    A seed exceeds its threshold, and each neighbour that exceeds its own. Among adjacent equal or
    saturated readings it is the middle one, or the left of the middle two.

    Parameters
    ----------
    frames : array_like, h5py dataset or scipy.sparse array, shape (events, channels)
        Readings with pedestal and common mode removed. A NaN or masked reading counts as dead in
        its own event. A dataset is read in batches. A sparse array stays sparse, and its repeated
        entries add up.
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
        the second means "at least that". For a binary read-out both are its threshold, and a
        strip that fired reads that.
    partial : bool, optional
        Keep the windows that hold a dead channel or pass the edge, with NaN for those strips.
    polarity : {1, -1}, optional
        The sign of the signals. Readings are multiplied by it first, so the limits and the
        clusters are positive either way.

    Returns
    -------
    Clusters

    Warns
    -----
    UserWarning
        If the readings look raw, or if many that passed the suppression miss the `threshold`.

    Examples
    --------
    >>> from cogstats.tracking import find_clusters
    >>> found = find_clusters([[0, 2, -1, 3, 1, 0, 2], [1, 0, 9, 80, 40, 2, -3]], noise=4)
    >>> print(found.event, found.channel, found.signals)
    [1] [3] [[ 0.  9. 80. 40.  2.]]
    """
    if np.ndim(polarity) or polarity not in (1, -1):
        raise ValueError(f"`polarity` must be 1 or -1, got {polarity!r:.60}")
    check_same_unit(frames=frames, noise=noise)
    source = Frames(frames, polarity)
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
    if polarity < 0 and any(limit is not None and np.any(limit < 0) for limit in (low, high)):
        raise ValueError(
            "with `polarity=-1`, give `suppressed_below` and `saturated_at` without their sign"
        )
    check_limits(low, high, alive)
    least = noises * as_positive(_by_channel(threshold, "threshold", source), "threshold")
    ceiling = np.full(count, np.inf) if high is None else high
    channels = Channels(noises, np.where(alive, least, np.inf), ceiling)

    # Suppression has chosen the readings already. Those that are no seeds would vanish unnoticed.
    any_kept = None
    if low is not None and np.any((low > 0) & (low <= least)):
        lowered = np.where(low > 0, np.minimum(np.nextafter(low, 0), least), least)
        any_kept = channels._replace(threshold=np.where(alive, lowered, np.inf))

    window, found, faint, tally = np.arange(strips) - strips // 2, [], [], Counter[str]()
    for block in source.blocks(progress):
        over = block.exceeding(channels.threshold)
        found.append(_seeds(block, over, channels, window, partial))
        tally["over"] += over.size
        count_suspects(tally, block, source, channels)
        if any_kept is not None:
            faint.append(_faint_seeds(block, any_kept, least, window))

    event, channel, reason, signals = joined(found)
    seeds_by_reason = {
        name: np.column_stack([event, channel])[reason == i] for i, name in enumerate(REASONS)
    }
    warn_of_raw_readings(tally, source, bool(is_binary(low, high, noises).any()))
    if faint:
        seeds_by_reason["faint"], heights = joined(faint)
        warn_of_faint_seeds(heights, event.size, source.events * np.count_nonzero(alive))
    event, channel = event[reason == _KEPT], channel[reason == _KEPT]
    places = (channel[:, None] + window).clip(0, count - 1)
    low, high = (None if limit is None else limit[places] for limit in (low, high))
    return Clusters(signals, noises[places], event, channel, seeds_by_reason, low, high)


def _seeds(
    block: EventBlock, over: Indices, channels: Channels, window: Indices, partial: bool
) -> _Seeds:
    """Find the seeds among the places `over` the threshold, and cut their windows."""
    count = channels.noise.size

    def rank(readings: Floats, channel: Indices) -> Floats:
        """A strip under its own threshold beats no other, and saturated strips tie."""
        ranks = np.where(readings >= channels.ceiling[channel], np.inf, readings)
        return np.where(readings > channels.threshold[channel], ranks, -np.inf)

    over = over[np.isfinite(block.read(over))]
    ranks = rank(block.read(over), over % count)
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
    readings = block.read(seed[:, None] + window)
    known = (wanted == inside) & np.isfinite(readings + channels.noise[inside])
    readings = np.where(known, readings, np.nan)
    rivals, own = rank(readings, inside), ranks[first, None]
    before_its_plateau = seed[:, None] + window < over[first, None]
    problems = [
        (wanted != inside).any(axis=1) & (not partial),
        ~known.all(axis=1) & (not partial),
        ((rivals > own) | (rivals == own) & before_its_plateau).any(axis=1),
    ]
    reason = np.select(problems, list(range(len(REASONS))), _KEPT)
    return _Seeds(block.first_event + event, channel, reason, readings[reason == _KEPT])


def _faint_seeds(
    block: EventBlock, any_kept: Channels, least: Floats, window: Indices
) -> tuple[Indices, Floats]:
    """The events and channels of seeds that miss only `least`, and their heights in sigmas."""
    seeds = _seeds(block, block.exceeding(any_kept.threshold), any_kept, window, partial=True)
    places = np.column_stack([seeds.event, seeds.channel])[seeds.reason == _KEPT]
    readings, channel = seeds.windows[:, window.size // 2], places[:, 1]
    return select((places, readings / any_kept.noise[channel]), readings <= least[channel], 1)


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
