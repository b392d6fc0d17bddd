"""Plots that compare a distribution or a sensor with its data.

Matplotlib is imported only when one is drawn.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats
from ._conversion import as_float
from ._fit.data.histograms import as_histogram, sample_of_bins
from ._fit.data.sample import Sample
from ._fit.kinds.thresholded import with_masses
from ._fit.likelihood.observed import Observed
from ._fit.likelihood.selection import Selection
from ._fit.result.plot import draw_fit
from ._laws.family import Family
from ._scipy.private import parse_arguments
from .tracking import Clusters, Sensor
from .tracking._sensors.sensor import knots_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_fit", "plot_sensor"]

# More clusters would only slow a figure down.
_MOST_CLUSTERS = 20_000


def plot_fit(
    frozen: Any,
    data: Any,
    ax: Axes | None = None,
    *,
    bins: int | str | ArrayLike | None = None,
    log: bool = False,
) -> tuple[Axes, Axes]:
    """Draw a sample's histogram, a distribution's density, and their residuals.

    Parameters
    ----------
    frozen : frozen distribution
        One cluster's, or any other of `scipy.stats`. The point masses of a thresholded law are
        drawn apart from the histogram, against an axis on the right.
    data : array_like or histogram
        The sample, of which NaN and masked values are left out. A histogram is any that ``fit``
        takes, and the distribution is then normalised to its range.
    ax : matplotlib.axes.Axes, optional
        Where to draw; the residuals take its lower part. By default, a new figure.
    bins : int, str or array_like, optional
        The number of bins, one of NumPy's rules such as "auto", or the edges. By default they
        span the bulk of both sample and distribution, and the legend counts the values outside.
    log : bool, optional
        Use a logarithmic density axis, and show more of the tails.

    Returns
    -------
    main, residuals : matplotlib.axes.Axes
        A residual is a bin's signed Poisson deviance: about standard normal if the model is right.

    Examples
    --------
    >>> from cogstats import cog2
    >>> from cogstats.plotting import plot_fit
    >>> cluster = cog2.from_strips([12, 120, 14], noise=4)
    >>> main, residuals = plot_fit(cluster, cluster.rvs(5000, random_state=1))
    >>> _ = main.set_title("A hit near the centre of a strip")
    """
    if histogram := as_histogram(data):
        sample = sample_of_bins(histogram, np.array([-np.inf, np.inf]))
    else:
        values = as_float(data, "data").ravel()
        sample = Sample.exact(values[~np.isnan(values)])
    if not (np.isfinite(sample.values).any() or (histogram and sample.weights.any())):
        raise ValueError("`data` has no finite value")
    if not hasattr(frozen, "dist"):
        raise TypeError(f"`frozen` must be a frozen distribution, got {frozen!r:.60}")
    if np.size(median := frozen.median()) != 1 or np.isnan(median):
        raise ValueError("`frozen` must describe one cluster, with valid parameters")
    _, loc, scale = parse_arguments(frozen.dist, frozen.args, frozen.kwds)
    if isinstance(family := getattr(frozen.dist, "_family", None), Family) and family.masses_at:
        sample = with_masses(sample, family, loc, scale)
    observed = Observed(frozen, Selection.of(sample))
    return draw_fit(observed, sample, frozen.dist.name, loc == 0 and scale == 1, ax, bins, log)


def plot_sensor(
    sensor: Sensor, clusters: Clusters | None = None, axes: Sequence[Axes] | None = None
) -> tuple[Axes, Axes]:
    """Draw a sensor's response over its data, and the hits' errors against their impact points.

    The data are placed at their located impact points. So they shun the middle of a strip that
    shares little charge, where all hits look alike.

    A sensor with `slopes` shows its response at a few of them, and its resolution against the
    slope. To see data too, draw ``sensor.at_slope(slope)`` with the clusters of about that slope.

    Parameters
    ----------
    sensor : Sensor
        Calibrated, or made by hand.
    clusters : Clusters, optional
        The data, of which at most 20,000 are shown. By default they are simulated.
    axes : two or three matplotlib.axes.Axes, optional
        Where to draw. The third shows the sensor's gains, if it has any. By default, a new figure.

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
    if not isinstance(sensor, Sensor) or not isinstance(clusters, Clusters | None):
        raise TypeError(f"expected a Sensor and its Clusters, got {sensor!r:.60}, {clusters!r:.60}")
    if (knots := knots_of(sensor)) is not None:
        return _plot_slopes(sensor, knots.limits, axes)
    label = "simulated clusters" if clusters is None else "clusters"
    if clusters is None:
        clusters = sensor.simulate(sensor.origin + sensor.pitch * np.linspace(0, 1, 5000), rng=0)
    clusters = clusters[np.asarray(clusters.signals.sum(axis=-1) > 0)]
    clusters = clusters[:: 1 + clusters.event.size // _MOST_CLUSTERS]
    hits, strips = sensor.locate(clusters), clusters.signals.shape[1]
    impacts = (hits.position - sensor.origin) / sensor.pitch - clusters.channel
    if not np.isfinite(impacts).any():
        raise ValueError("`clusters` has no cluster with charge and without unknown strips")
    left, right = _axes_for(sensor, axes)

    offsets = impacts[:, None] - (np.arange(strips) - strips // 2)
    shares = clusters.signals / clusters.signals.sum(axis=1, keepdims=True)
    left.plot(offsets.ravel(), shares.ravel(), ",", color="0.55", rasterized=True)
    left.plot([], [], ".", color="0.55", label=label)  # a single pixel would not show in the legend
    left.plot(sensor.response.offsets, sensor.response.shares, label="response")
    top = sensor.response.shares.max()
    left.set(xlim=(-strips / 2, strips / 2), ylim=(-0.2 * top, 1.6 * top))
    left.set(
        xlabel="impact point (pitches from a strip)", ylabel="that strip's share of the charge"
    )
    left.legend(loc="upper center", ncols=2, frameon=False)
    _plot_errors(right, (impacts + 0.5) % 1 - 0.5, hits.sigma, abs(sensor.pitch))
    return left, right


def _axes_for(sensor: Sensor, axes: Sequence[Axes] | None) -> tuple[Axes, Axes]:
    """The first two axes. Any gains are drawn into a third."""
    import matplotlib.pyplot as plt

    count = 2 + (sensor.gains is not None)
    left, right, *others = (
        plt.subplots(1, count, figsize=(4.5 * count, 3.8), layout="constrained")[1]
        if axes is None
        else axes
    )
    if others and sensor.gains is not None:
        others[0].plot(sensor.gains, ".")
        others[0].set(xlabel="channel", ylabel="gain")
    return left, right


def _plot_slopes(sensor: Sensor, limits: Floats, axes: Sequence[Axes] | None) -> tuple[Axes, Axes]:
    left, right = _axes_for(sensor, axes)
    slopes, sigmas = np.linspace(limits[0], limits[1], 25), []
    positions = sensor.origin + sensor.pitch * np.linspace(0, 1, 2000)
    for i, slope in enumerate(slopes):
        own = sensor.at_slope(slope)
        offsets, shares = own.response.offsets, own.response.shares
        reach = int(np.abs(offsets[shares > 0.05 * shares.max()]).max()) + 1
        clusters = own.simulate(positions, rng=0, strips=2 * reach + 1)
        sigmas.append(np.sqrt(np.nanmean(own.locate(clusters).sigma ** 2)))
        if i % 6 == 0:
            is_near = np.abs(offsets) < reach
            left.plot(offsets[is_near], shares[is_near], label=f"{slope:.2f}")
    left.set(
        xlabel="impact point (pitches from a strip)", ylabel="that strip's share of the charge"
    )
    left.legend(title="slope", frameon=False)
    right.plot(slopes, sigmas)
    right.set(
        xlabel="slope", ylabel=f"RMS of sigma (at a pitch of {abs(sensor.pitch):g})", ylim=(0, None)
    )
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
