"""Windows of readings, with what their limits mean."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Floats, Indices, Mask, common_shape
from ..._conversion import as_count, as_float, as_positive, check_same_unit
from ..._records import select
from ..._strips import as_strips, check_count

REASONS = ("edge", "dead", "overlap")


@dataclass(frozen=True, eq=False, repr=False)
class Clusters:
    """Windows of strips about their seeds, from `find_clusters` or `from_windows`.

    Index it like an array of clusters. Those of `find_clusters` are in the order of events
    and channels.

    Attributes
    ----------
    signals, noise : ndarray, shape (clusters, strips)
        The readings about each seed from left to right, and their noise. NaN is an unknown strip.
    event, channel : ndarray, shape (clusters,)
        Where each seed is.
    left_out : dict of str to ndarray of int, shape (seeds, 2)
        The event and channel of each seed without a cluster, by reason: its window passes the
        sensor's ``"edge"``, holds a ``"dead"`` channel, or holds a larger reading (``"overlap"``).
        If the suppression keeps readings under the threshold of a seed, ``"faint"`` has those.
    suppressed_below, saturated_at : ndarray of shape (clusters, strips), or None
        A reading under the first means "less than that". One at or over the second means
        "at least that". For a binary read-out the two are equal.

    Examples
    --------
    >>> from cogstats.tracking import find_clusters
    >>> find_clusters([[90, 3, 0, 1, 8, 70, 30, 2]], noise=4)
    <Clusters: 1 found; left out: 1 edge, 0 dead, 0 overlap>
    """

    signals: Floats
    noise: Floats
    event: Indices
    channel: NDArray[Any]  # whole numbers from `find_clusters`, and floats otherwise
    left_out: dict[str, Indices]
    suppressed_below: Floats | None = None
    saturated_at: Floats | None = None

    @classmethod
    def from_windows(
        cls,
        signals: ArrayLike,
        noise: ArrayLike,
        channel: ArrayLike = 0,
        *,
        suppressed_below: ArrayLike | None = None,
        saturated_at: ArrayLike | None = None,
    ) -> Clusters:
        """Return the clusters of windows that are already cut.

        Parameters
        ----------
        signals : array_like, shape (..., strips)
            Readings from left to right: an odd number, centred on the seed. NaN or a mask marks
            an unknown strip. The place along the first axis becomes `event`.
        noise : array_like
            Each strip's standard deviation. It broadcasts against `signals`.
        channel : array_like, shape (...), optional
            The channel of each middle strip. It may be fractional.
        suppressed_below, saturated_at : array_like, optional
            The read-out's limits, in the unit of the readings. They broadcast as `noise` does.

        Examples
        --------
        >>> from cogstats.tracking import Clusters
        >>> clusters = Clusters.from_windows([[0, 70, 41], [0, 255, 0]], 4, channel=[17, 90],
        ...                                  suppressed_below=12, saturated_at=255)
        >>> print(len(clusters), clusters[1].channel)
        2 90.0
        """
        check_same_unit(signals=signals, noise=noise)
        strips, channels = as_strips(signals), as_float(channel, "channel")
        check_count(strips.shape[-1], 3, "signals")
        given = {"noise": noise, "suppressed_below": suppressed_below, "saturated_at": saturated_at}
        named = {name: as_float(value, name) for name, value in given.items() if value is not None}
        windows = common_shape(signals=strips.shape, **{n: a.shape for n, a in named.items()})
        shape = common_shape(signals=windows[:-1], channel=channels.shape)
        full = (*shape, windows[-1])
        strips = np.broadcast_to(np.where(np.isfinite(strips), strips, np.nan), full)
        noises, low, high = (
            np.broadcast_to(named[name].copy(), full) if name in named else None for name in given
        )
        if noises is None:
            raise TypeError("`noise` must be a number or an array, got None")
        known = np.isfinite(strips)
        as_positive(noises[known & ~np.isnan(noises)] if named["noise"].ndim else noise, "noise")
        check_limits(low, high, known)
        event = np.indices(shape, sparse=True)[0] if shape else np.zeros((), np.intp)
        seeds = np.broadcast_to(event, shape), np.broadcast_to(channels.copy(), shape)
        left_out = {reason: np.empty((0, 2), np.intp) for reason in REASONS}
        return cls(strips, noises, *seeds, left_out, low, high)

    def __len__(self) -> int:
        return len(self.event)

    def __repr__(self) -> str:
        reasons = ", ".join(f"{len(seeds)} {reason}" for reason, seeds in self.left_out.items())
        return f"<Clusters: {self.event.size} found; left out: {reasons}>"

    def __getitem__(self, index: Any) -> Clusters:
        fields = self.signals, self.noise, self.event, self.channel
        limits = self.suppressed_below, self.saturated_at
        (signals, noise, event, channel), limits = select((fields, limits), index, self.event.ndim)
        return Clusters(signals, noise, event, channel, self.left_out, *limits)

    def per_event(self, events: int | ArrayLike) -> Clusters:
        """Return one cluster for each event: its largest, or a missing one that is all NaN.

        This lines up the layers of a telescope whose events hold one track each.

        Parameters
        ----------
        events : int or array_like of int
            The number of events, or the numbers of those that you want.

        Examples
        --------
        >>> from cogstats.tracking import find_clusters
        >>> found = find_clusters([[0, 40, 0, 0, 90, 0], [0] * 6], noise=4, strips=3)
        >>> print(found.per_event(2).channel)
        [ 4. nan]
        """
        if self.event.ndim != 1:
            raise ValueError(f"`per_event` needs a row of clusters, got {self.event.shape}")
        if np.ndim(events) == 0:
            count, needed = as_count(events, "events"), self.event.max(initial=-1) + 1
            if count < needed:
                raise ValueError(f"`events` is {count}, but the clusters come from {needed}")
            events = np.arange(count)
        wanted = as_float(events, "events")
        if not (wanted == np.round(wanted)).all():
            raise ValueError(f"`events` must be whole numbers, got {events!r:.60}")
        order = np.lexsort((-np.nansum(self.signals, axis=1), self.event))
        place = np.searchsorted(self.event[order], wanted)
        found = np.append(self.event[order], np.nan)[place] == wanted
        rows = order[place[found]]

        def spread(field: Any) -> Any:
            if field is None:
                return None
            result = np.full((*wanted.shape, *field.shape[1:]), np.nan)
            result[found] = field[rows]
            return result

        signals, noise, channel = map(spread, (self.signals, self.noise, self.channel))
        limits = map(spread, (self.suppressed_below, self.saturated_at))
        return Clusters(signals, noise, wanted.astype(np.intp), channel, self.left_out, *limits)

    def to_dict(self) -> dict[str, Any]:
        """Return columns for a table, as in ``pandas.DataFrame(clusters.to_dict())``.

        They are ``event``, ``channel``, and ``signal_-2`` to ``signal_2`` with their ``noise_``.
        """
        reach = self.signals.shape[-1] // 2
        columns = {"event": np.ravel(self.event), "channel": np.ravel(self.channel)}
        for name, values in ("signal", self.signals), ("noise", self.noise):
            for strip in range(-reach, reach + 1):
                columns[f"{name}_{strip}"] = values[..., reach + strip].flatten()
        return columns


def check_limits(low: Floats | float | None, high: Floats | float | None, known: Any) -> None:
    """Raise unless the limits of the `known` strips are in order."""
    lowest, highest = -np.inf if low is None else low, np.inf if high is None else high
    if np.any(known & ~(np.less_equal(lowest, highest) & np.greater(highest, 0))):
        raise ValueError(
            "`saturated_at` must be positive and at or above `suppressed_below`, and neither "
            "can be NaN"
        )


def is_binary(low: Floats | None, high: Floats | None, noise: Floats) -> Mask:
    """Where the limits are so close that hardly a reading can lie between them."""
    if low is None or high is None:
        return np.zeros(noise.shape, dtype=bool)
    return high - low < 0.1 * noise
