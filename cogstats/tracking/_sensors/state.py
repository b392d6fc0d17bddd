"""All that is known of a sensor, and the hits that follow from it."""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._conversion import as_number, as_positive
from ..._records import reshaped
from ..._warnings import warn_caller
from .._hits.clusters import Clusters, check_limits
from .._hits.hits import HitRecord
from .._hits.mixture import compress
from .readings import Locator, Model
from .straggling import Centres, Straggling
from .unfolding import Readings
from .windows import Windows, excess_variance, outline_centre

# The arrays of cells for this many clusters fit in the cache.
CLUSTERS_AT_ONCE = 4000


class SensorState(NamedTuple):
    model: Model
    noise: float
    pitch: float
    origin: float
    straggling: Straggling | None
    suppressed_below: float | None
    saturated_at: float | None

    def hits(self, centres: Centres, channel: Floats) -> HitRecord:
        straggling = self.straggling or Straggling.gaussian(0)
        blur = straggling.of_clusters(self.model.spectrum, centres)
        origin, pitch = self.origin + self.pitch * channel, np.full(channel.size, self.pitch)
        return HitRecord.of(
            origin, pitch, straggling.core(centres), blur, centres.chi2, centres.ndof
        )


def flat_readings(clusters: Clusters, name: str = "clusters") -> tuple[Readings, Floats]:
    """The readings and channels of a user's clusters, as one row."""
    if not isinstance(clusters, Clusters):
        raise TypeError(
            f"`{name}` must come from `find_clusters` or `Clusters.from_windows`, "
            f"got {clusters!r:.60}"
        )
    low, high = (
        np.broadcast_to(otherwise if limit is None else limit, clusters.signals.shape)
        for limit, otherwise in [
            (clusters.suppressed_below, -np.inf),
            (clusters.saturated_at, np.inf),
        ]
    )
    fields = (
        Readings(clusters.signals, clusters.noise, low, high),
        np.asarray(clusters.channel, float),
    )
    return reshaped(fields, (clusters.event.size,), clusters.event.ndim)


def find_centres(locator: Locator, readings: Readings) -> Centres:
    windows = Windows.of(*readings)
    cells = locator.cells(windows)
    nodes, misfit = locator.posterior(windows, cells)
    core, fit = compress(nodes), cells.fit
    excess, ndof = excess_variance(windows.strips, fit), windows.ndof
    ceiling = 0.5 * locator.typical_seed / windows.unit
    to_outline = outline_centre(windows.strips, fit, ceiling) - np.vecdot(core.weights, core.means)
    return Centres(core, cells.charge, misfit, excess, misfit * to_outline, fit.chi2, ndof)


def checked_state(
    model: Model,
    straggling: Straggling | None,
    noise: Any,
    pitch: Any,
    origin: Any,
    suppressed_below: Any,
    saturated_at: Any,
) -> SensorState:
    """A state whose numbers come from a user or a file."""
    low, high = (
        None if limit is None else as_number(limit, name)
        for name, limit in [("suppressed_below", suppressed_below), ("saturated_at", saturated_at)]
    )
    check_limits(low, high, True)
    noise = float(as_positive(as_number(noise, "noise"), "noise"))
    return SensorState(
        model, noise, as_pitch(pitch), as_number(origin, "origin"), straggling, low, high
    )


def as_pitch(pitch: Any) -> float:
    if not (number := as_number(pitch, "pitch")):
        raise ValueError("`pitch` must not be 0")
    return number


def as_straggling(rms: float | None) -> Straggling | None:
    if rms is None:
        return None
    if (pitches := as_number(rms, "straggling", least=0)) > 1:
        warn_caller(f"`straggling` is in pitches, and {pitches:g} is far more than any sensor has.")
    return Straggling.gaussian(pitches)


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
