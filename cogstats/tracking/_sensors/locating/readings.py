"""A user's clusters as plain arrays, with the limits of their read-out."""

from typing import NamedTuple

import numpy as np

from ...._arrays import Floats, Indices, Mask
from ...._records import reshaped
from ...._warnings import warn_caller
from ..._hits.clusters import Clusters, is_binary
from ..model.state import SensorState


class Readings(NamedTuple):
    """Arrays of (clusters, strips). A limit that the read-out lacks is infinite."""

    signals: Floats
    noise: Floats
    low: Floats
    high: Floats

    @property
    def seeds(self) -> Floats:
        return self.signals[:, self.signals.shape[1] // 2]

    @property
    def are_binary(self) -> Mask:
        """Which clusters come from a read-out that says only whether a strip fired."""
        noise, low, high = (field[:, field.shape[1] // 2] for field in self[1:])
        return is_binary(low, high, noise) & np.isfinite(self.seeds)

    def over(self, gains: Floats) -> "Readings":
        """The noise and the limits are divided too, so that a reading stays on its side of them."""
        return Readings(*(field / gains for field in self))

    def without(self, rows: Mask) -> "Readings":
        """With these clusters missing."""
        return self._replace(signals=np.where(rows[:, None], np.nan, self.signals))


def flat_readings(clusters: Clusters, name: str = "clusters") -> tuple[Readings, Floats]:
    """The readings and channels of a user's clusters, as one row."""
    if not isinstance(clusters, Clusters):
        raise TypeError(
            f"`{name}` must come from `find_clusters` or `Clusters.from_windows`, "
            f"got {clusters!r:.60}"
        )
    low = -np.inf if clusters.suppressed_below is None else clusters.suppressed_below
    high = np.inf if clusters.saturated_at is None else clusters.saturated_at
    limits = (np.broadcast_to(limit, clusters.signals.shape) for limit in (low, high))
    readings = Readings(clusters.signals, clusters.noise, *limits)
    channels = np.asarray(clusters.channel, float)
    return reshaped((readings, channels), (clusters.event.size,), clusters.event.ndim)


def strips_of(channels: Floats, width: int) -> Floats:
    """The channel of each strip of each window, for looking up gains."""
    if (fractional := channels[channels % 1 > 0]).size:
        raise ValueError(
            f"gains need whole channel numbers, but one cluster has {fractional[0]:g}. "
            "Add any offset to the hits instead, with `Hits.shifted`"
        )
    return channels[:, None] + (np.arange(width) - width // 2)


def gains_at(gains: Floats, strips: Floats | Indices) -> Floats:
    """A channel that the calibration has not seen has the gain 1."""
    return np.append(gains, 1)[
        np.where((strips >= 0) & (strips < gains.size), strips, -1).astype(int)
    ]


def without_gains(readings: Readings, channels: Floats, gains: Floats | None) -> Readings:
    if gains is None:
        return readings
    return readings.over(gains_at(gains, strips_of(channels, readings.signals.shape[1])))


def warn_of_forgotten_limits(state: SensorState, clusters: Clusters) -> None:
    """If the clusters lack a limit of the sensor's read-out, and their readings show it."""
    signals, low, high = clusters.signals, state.suppressed_below, state.saturated_at
    forgotten = []
    if low is not None and clusters.suppressed_below is None:
        under = signals[signals < low]
        if under.size and not under.any():
            forgotten.append(f"suppressed_below={low:g}")
    if high is not None and clusters.saturated_at is None and np.nanmax(signals, initial=0) == high:
        forgotten.append(f"saturated_at={high:g}")
    if forgotten:
        warn_caller(f"the clusters lack the read-out's limits: give them {', '.join(forgotten)}.")


def look_suppressed(signals: Floats) -> bool:
    """Noise that is never negative, and often exactly 0, has been suppressed."""
    return bool(signals.min() == 0 and np.mean(signals == 0) > 0.1)
