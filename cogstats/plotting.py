"""Plots that compare a distribution or a sensor with its data.

Matplotlib is imported only when one is drawn.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ._arrays import Floats
from ._fit.plot import plot_fit
from .tracking import Clusters, Sensor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_fit", "plot_sensor"]

# More clusters would only slow a figure down.
_MOST_CLUSTERS = 20_000


def plot_sensor(
    sensor: Sensor, clusters: Clusters | None = None, axes: Sequence[Axes] | None = None
) -> tuple[Axes, Axes]:
    """Draw a sensor's response over its data, and the hits' errors against their impact points.

    The data are placed at their located impact points. So they shun the middle of a strip that
    shares little charge, where all hits look alike.

    Parameters
    ----------
    sensor : Sensor
        Calibrated, or made by hand.
    clusters : Clusters, optional
        The data, of which at most 20,000 are shown. By default they are simulated.
    axes : two matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    response, errors : matplotlib.axes.Axes

    Examples
    --------
    >>> from cogstats.plotting import plot_sensor
    >>> from cogstats.tracking import Response, Sensor
    >>> sensor = Sensor(Response.gaussian(0.2, [0.04]), 140, 4, pitch=80, straggling=0.02)
    >>> response, errors = plot_sensor(sensor)
    """
    import matplotlib.pyplot as plt

    if not isinstance(sensor, Sensor) or not isinstance(clusters, Clusters | None):
        raise TypeError(f"expected a Sensor and its Clusters, got {sensor!r:.60}, {clusters!r:.60}")
    label = "simulated clusters" if clusters is None else "clusters"
    if clusters is None:
        clusters = sensor.simulate(sensor.origin + sensor.pitch * np.linspace(0, 1, 5000), rng=0)
    clusters = clusters[np.asarray(clusters.signals.sum(axis=-1) > 0)]
    clusters = clusters[:: 1 + clusters.event.size // _MOST_CLUSTERS]
    hits, strips = sensor.locate(clusters), clusters.signals.shape[1]
    impacts = (hits.position - sensor.origin) / sensor.pitch - clusters.channel
    if not np.isfinite(impacts).any():
        raise ValueError("`clusters` has no cluster with charge and without unknown strips")
    left, right = (
        plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")[1] if axes is None else axes
    )

    offsets = impacts[:, None] - (np.arange(strips) - strips // 2)
    shares = clusters.signals / clusters.signals.sum(axis=1, keepdims=True)
    left.plot(offsets.ravel(), shares.ravel(), ",", color="0.55", rasterized=True)
    left.plot([], [], ".", color="0.55", label=label)  # a single pixel would not show in the legend
    left.plot(sensor.response.offsets, sensor.response.shares, label="response")
    top = sensor.response.shares.max()
    left.set(xlim=(-strips / 2, strips / 2), ylim=(-0.2 * top, 1.45 * top))
    left.set(
        xlabel="impact point (pitches from a strip)", ylabel="that strip's share of the charge"
    )
    left.legend(loc="upper center", ncols=2, frameon=False)
    _plot_errors(right, (impacts + 0.5) % 1 - 0.5, hits.sigma, abs(sensor.pitch))
    return left, right


def _plot_errors(ax: Axes, impacts: Floats, sigmas: Floats, pitch: float) -> None:
    order = np.argsort(impacts)[: np.isfinite(impacts).sum()]
    groups = np.array_split(order, min(40, 1 + order.size // 50))
    middles = [np.median(impacts[group]) for group in groups]
    low, median, high = np.transpose([np.quantile(sigmas[g], [0.1, 0.5, 0.9]) for g in groups])
    ax.fill_between(middles, low, high, alpha=0.3, label="80% of the hits")
    ax.plot(middles, median, label="median")
    ax.set(xlim=(-0.5, 0.5), ylim=(0, 1.3 * high.max()), xlabel="located impact point (pitches)")
    ax.set_ylabel("sigma (pitches)" if pitch == 1 else f"sigma (at a pitch of {pitch:g})")
    ax.legend(loc="upper center", ncols=2, frameon=False)
