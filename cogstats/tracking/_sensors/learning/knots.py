"""Learning a model for each range of the tracks' slopes."""

import numpy as np

from ...._arrays import Floats, Indices
from ...._batches import with_bar
from ...._records import select
from ..locating.readings import Readings
from ..model.by_slope import BySlope
from ..model.correction import Correction
from ..model.state import SensorState
from .binary_fit import fit_sizes
from .cluster_checks import LEAST_CLUSTERS
from .unfolding import unfold

# Fewer cannot follow a cluster from wide through narrow to wide. More would only cost time.
_FEWEST, _MOST = 3, 14
_AT_A_KNOT = 800  # clusters, where there are enough


def by_slope(state: SensorState, readings: Readings, slopes: Floats, progress: bool) -> BySlope:
    """From the `state` for all slopes. Each knot has the mean slope of its range."""
    rows = np.flatnonzero(np.isfinite((readings.signals + readings.noise).sum(axis=1) + slopes))
    least = LEAST_CLUSTERS * np.clip(np.unique(slopes[rows]).size, 2, _FEWEST)
    if rows.size < least or len(ranges := _ranges(slopes[rows])) < 2:
        raise ValueError(
            f"`slopes` that differ must be known for at least {least} clusters, and for "
            f"{LEAST_CLUSTERS} in each of two ranges; got {rows.size} in all"
        )
    # The real noise is the same at all slopes. The width varies far less at one than among all.
    factor = state.model.noise_factor
    models = []
    for own in with_bar(ranges, progress, "slopes"):
        part = select(readings, rows[own], 1)
        part = part._replace(noise=factor * part.noise)
        model = fit_sizes(part) if part.are_binary.all() else unfold(part, quickly=True)[0]
        models.append(model._replace(noise_factor=factor))
    states = tuple(state._replace(model=model, correction=Correction()) for model in models)
    knots = np.array([slopes[rows[own]].mean() for own in ranges])
    return BySlope(knots, np.array([slopes[rows].min(), slopes[rows].max()]), states)


def _ranges(slopes: Floats) -> list[Indices]:
    """The clusters of each range. These are narrow where the clusters are many, but never wide."""
    order = np.argsort(slopes)
    ordered = slopes[order]
    central = ordered.clip(*np.quantile(ordered, [0.002, 0.998]))
    way = (central - central[0]) / (np.ptp(central) or 1) + np.arange(order.size) / order.size
    count = np.clip(order.size // _AT_A_KNOT, _FEWEST, _MOST)
    # Equal slopes stay together.
    wanted = ordered.searchsorted(ordered[way.searchsorted(np.arange(1, count) * 2 / count)])
    borders = [0]
    for border in wanted:
        border = max(
            border, ordered.searchsorted(ordered[borders[-1] + LEAST_CLUSTERS - 1], "right")
        )
        if order.size - border >= LEAST_CLUSTERS:
            borders.append(border)
    return np.split(order, borders[1:])
