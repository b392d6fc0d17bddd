"""From frames of a whole sensor to windows about seeds."""

import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .._conversion import as_float, as_positive
from .._scipy.strips import check_count
from ._progress import batches

_READINGS_AT_ONCE = 2**18
_REASONS = ("edge", "dead", "overlap")


@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
    """What `find_clusters` returns, in the order of events and channels.

    Attributes
    ----------
    signals, noise : ndarray, shape (clusters, strips)
        The readings about each seed from left to right, and their noise.
    event, channel : ndarray of int, shape (clusters,)
        Where each seed is. ``channel * pitch`` serves as the `loc` of `locate`.
    left_out : dict of str to ndarray of int, shape (seeds, 2)
        The event and channel of each seed without a cluster, by reason: its window passes the
        sensor's ``"edge"``, holds a ``"dead"`` channel, or holds a larger reading (``"overlap"``).

    Examples
    --------
    >>> from cogstats.tracking import find_clusters
    >>> find_clusters([[90, 3, 0, 1, 8, 70, 30, 2]], noise=4)
    <Clusters: 1 found; left out: 1 edge, 0 dead, 0 overlap>
    """

    signals: Array
    noise: Array
    event: Array
    channel: Array
    left_out: dict[str, Array]

    def __len__(self) -> int:
        return len(self.event)

    def __repr__(self) -> str:
        reasons = ", ".join(f"{len(seeds)} {reason}" for reason, seeds in self.left_out.items())
        return f"<Clusters: {len(self)} found; left out: {reasons}>"


def find_clusters(
    frames: ArrayLike,
    noise: ArrayLike,
    *,
    threshold: float = 5,
    strips: int = 5,
    dead: ArrayLike = (),
    progress: bool = False,
) -> Clusters:
    """Cut a window about each seed of each event.

    A seed exceeds the threshold and both of its neighbours; of equal readings the left one counts.

    Parameters
    ----------
    frames : array_like, shape (events, channels)
        Readings with pedestal and common mode removed, and positive signals. A NaN or masked
        reading counts as dead in its own event.
    noise : array_like
        The standard deviation: one number, or one for each channel.
    threshold : float, optional
        The least reading of a seed, in units of its noise.
    strips : int, optional
        The odd width of a window.
    dead : array_like, optional
        Channels to ignore, as their numbers, or as a mask with True or 1 for each dead one.
        Their noise may be anything.
    progress : bool, optional
        Show a progress bar, which needs tqdm.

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
    readings = np.atleast_2d(
        frames if isinstance(frames, np.ndarray) else as_float(frames, "frames")
    )
    if readings.ndim != 2:
        raise ValueError(f"`frames` must have the shape (events, channels), got {readings.shape}")
    events, channels = readings.shape
    check_count(operator.index(strips), 3, "strips")
    if strips > channels:
        raise ValueError(
            f"`frames` has {channels} channels, too few for windows of {strips} strips"
        )
    alive = _alive(dead, channels)
    noises = as_float(noise, "noise")
    if noises.shape not in ((), (1,), (channels,)):
        raise ValueError(
            f"`noise` must be one number or {channels}, as `frames` has {events} events of "
            f"{channels} channels; got the shape {noises.shape}"
        )
    noises = np.broadcast_to(noises, channels)
    as_positive(noises[alive], "noise")
    least = noises * as_positive(threshold, "threshold")

    window = np.arange(strips) - strips // 2
    seeds, windows = [np.empty((0, 3), int)], [np.empty((0, strips))]
    for rows in batches(events, 1 + _READINGS_AT_ONCE // channels, progress, "find_clusters"):
        batch = as_float(readings[rows], "frames")
        batch = np.where(alive & np.isfinite(batch), batch, -np.inf)
        event, channel = np.nonzero((batch > least) & _is_peak(batch))
        values = batch[event[:, None], np.clip(channel[:, None] + window, 0, channels - 1)]
        problems = [
            (channel + window[0] < 0) | (channel + window[-1] >= channels),
            np.isinf(values).any(axis=1),
            values.argmax(axis=1) != strips // 2,
        ]
        reason = np.select(problems, [0, 1, 2], -1)
        seeds.append(np.column_stack([rows.start + event, channel, reason]))
        windows.append(values[reason < 0])

    table = np.concatenate(seeds)
    event, channel = table[table[:, 2] < 0, :2].T
    left_out = {name: table[table[:, 2] == i, :2] for i, name in enumerate(_REASONS)}
    return Clusters(
        np.concatenate(windows), noises[channel[:, None] + window], event, channel, left_out
    )


def _is_peak(frames: Array) -> Array:
    padded = np.pad(frames, ((0, 0), (1, 1)), constant_values=-np.inf)
    return (frames > padded[:, :-2]) & (frames >= padded[:, 2:])


def _alive(dead: ArrayLike, channels: int) -> Array:
    listed = np.atleast_1d(list(dead) if isinstance(dead, set | frozenset) else dead)
    # As channel numbers, so many zeros and ones could only be repeats.
    if listed.shape == (channels,) and np.isin(listed, [0, 1]).all():
        return listed == 0
    if listed.dtype == bool or not np.isin(listed, np.arange(channels)).all():
        raise ValueError(
            f"`dead` must list channels from 0 to {channels - 1}, or be a mask of all "
            f"{channels}; got {dead!r:.60}"
        )
    return ~np.isin(np.arange(channels), listed)
