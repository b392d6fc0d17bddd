"""Plots that compare a distribution or a sensor with its data.

Matplotlib is imported only when one is drawn.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ._arrays import Floats
from ._conversion import as_count, as_float
from ._scipy.private import parse_arguments
from .tracking import Clusters, Sensor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_fit", "plot_sensor"]

# More clusters would only slow a figure down.
_MOST_CLUSTERS = 20_000


def plot_fit(
    frozen: Any,
    data: ArrayLike,
    ax: Axes | None = None,
    *,
    bins: int | str | ArrayLike | None = None,
    log: bool = False,
) -> tuple[Axes, Axes]:
    """Draw a sample's histogram, a distribution's density, and their residuals.

    Parameters
    ----------
    frozen : frozen distribution
        One cluster's, or any other of `scipy.stats`.
    data : array_like
        The sample. NaN and masked values are left out.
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
    import matplotlib.pyplot as plt

    values = as_float(data, "data").ravel()
    values = values[~np.isnan(values)]
    if not np.isfinite(values).any():
        raise ValueError("`data` has no finite value")
    if not hasattr(frozen, "dist"):
        raise TypeError(f"`frozen` must be a frozen distribution, got {frozen!r:.60}")
    if np.size(median := frozen.median()) != 1 or np.isnan(median):
        raise ValueError("`frozen` must describe one cluster, with valid parameters")
    edges = _edges(frozen, values, bins, log)
    counts = np.histogram(values, edges)[0]
    heights = counts / (values.size * np.diff(edges))
    expected = values.size * np.maximum(np.diff(frozen.cdf(edges)), -np.diff(frozen.sf(edges)))
    deviance = 2 * special.kl_div(counts, np.maximum(expected, 1e-300))
    deviations = np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0))

    main = plt.subplots(layout="constrained")[1] if ax is None else ax
    residuals = _split(main)
    outside = values.size - counts.sum()
    label = f"data ({outside:,} outside)" if outside else "data"
    main.stairs(heights, edges, fill=True, color="0.8", label=label)
    # Quantiles put points on a peak, however narrow it is.
    x = np.append(np.linspace(edges[0], edges[-1], 600), frozen.ppf(np.linspace(0.001, 0.999, 300)))
    x = np.sort(x[(x >= edges[0]) & (x <= edges[-1])])
    density = frozen.pdf(x)
    main.plot(x, density, label=frozen.dist.name)
    # The room on top is for the legend.
    top, bottom = max(density.max(), heights.max()), 0.3 / (values.size * np.diff(edges).max())
    limits = (bottom, top * (top / bottom) ** 0.25) if log else (0, 1.25 * top)
    main.set(yscale="log" if log else "linear", ylim=limits, xlim=edges[[0, -1]])
    _, loc, scale = parse_arguments(frozen.dist, frozen.args, frozen.kwds)
    unit = "pitches" if loc == 0 and scale == 1 else "units of the data"
    main.set_ylabel("density (per pitch)" if unit == "pitches" else "density")
    main.legend(loc="upper center", ncols=2, frameon=False)

    residuals.axhspan(-2, 2, color="0.93")
    residuals.stairs(deviations, edges, fill=True, color="0.45")
    reach = max(3.5, 1.1 * np.abs(deviations).max())
    residuals.set(ylim=(-reach, reach), xlabel=f"position ({unit})", ylabel=r"residual ($\sigma$)")
    residuals.locator_params(axis="x", nbins=6)
    return main, residuals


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
    shown = np.zeros(clusters.event.shape, dtype=bool)
    shown.flat[:: 1 + shown.size // _MOST_CLUSTERS] = True
    clusters = clusters[shown & (clusters.signals.sum(axis=-1) > 0)]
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


def _edges(frozen: Any, values: Floats, bins: Any, log: bool) -> Floats:
    if np.ndim(bins):
        return np.histogram_bin_edges([], as_float(bins, "bins"))
    # Cauchy tails would shrink a peak to a line, so the range ends where the density fades.
    x = frozen.ppf(
        special.expit(np.linspace(-1, 1, 400) * np.log(values.size * (10 if log else 1) + 99))
    )
    density = frozen.pdf(x)
    visible = x[density > (3e-4 if log else 5e-3) * density.max()]
    marks = np.append(visible, np.quantile(values[np.isfinite(values)], [0.05, 0.95]))
    low, high = marks.min(), marks.max()
    count = int(np.clip(3 * values.size ** (1 / 3), 10, 150)) if bins is None else bins
    pad = 0.04 * (high - low)
    rule = count if isinstance(count, str) else as_count(count, "bins")
    return np.histogram_bin_edges(values[np.isfinite(values)], rule, (low - pad, high + pad))


def _split(main: Axes) -> Axes:
    """Give the lower part of `main`'s place to new axes."""
    place = main.get_subplotspec()
    if place is None:
        left, bottom, width, height = main.get_position().bounds
        main.set_position((left, bottom + 0.28 * height, width, 0.72 * height))
        lower = main.figure.add_axes((left, bottom, width, 0.24 * height), sharex=main)
    else:
        grid = place.subgridspec(2, 1, height_ratios=(3, 1))
        main.set_subplotspec(grid[0])
        lower = main.figure.add_subplot(grid[1], sharex=main)
    main.tick_params(labelbottom=False)
    return lower
