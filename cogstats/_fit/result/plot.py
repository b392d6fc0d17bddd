"""A sample's histogram under a distribution's density. Matplotlib is imported only to draw it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._conversion import as_count, as_float
from ..data.sample import Sample
from ..likelihood.observed import Observed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_fit(
    observed: Observed,
    sample: Sample,
    name: str,
    in_pitches: bool,
    ax: Axes | None,
    bins: Any,
    log: bool,
) -> tuple[Axes, Axes]:
    """The figure of `cogstats.plotting.plot_fit`."""
    import matplotlib.pyplot as plt

    values, places, size = sample.values, sample.masses_apart, sample.weights.sum()
    sums = np.array([sample.weights, sample.weights if sample.squares is None else sample.squares])
    if sample.is_histogram:  # which cannot show a point mass apart
        values, places, edges = sample.intervals[0], places[:0], _joined(sample.intervals, bins)
        sums = sums * (values < edges[-1])
    masses, on_mass = observed.pmf(places), values[:, None] == places
    if not sample.is_histogram:
        edges = _edges(observed, values, bins, log, places[masses * size > 0.5])
    apart = sums * ~on_mass.any(axis=1)
    counts, squares = (np.histogram(values, edges, weights=row)[0] for row in apart)
    heights = counts / (size * np.diff(edges))
    in_bins = np.diff(observed.cdf(edges) - (places <= edges[:, None]) @ masses)
    deviations = _deviations(counts, squares, size * in_bins)
    shown = (places >= edges[0]) & (places <= edges[-1]) & (on_mass.any(axis=0) | (masses > 1e-9))
    places, masses, on_masses = places[shown], masses[shown], (sums @ on_mass)[:, shown]

    main = plt.subplots(layout="constrained")[1] if ax is None else ax
    residuals = _split(main)
    outside = round(size - counts.sum() - on_masses[0].sum())
    label = f"data ({outside:,} outside)" if outside else "data"
    main.stairs(heights, edges, fill=True, color="0.8", label=label)
    # Quantiles put points on a peak, however narrow it is.
    x = np.append(
        np.linspace(edges[0], edges[-1], 600), observed.law.ppf(np.linspace(0.001, 0.999, 300))
    )
    x = np.sort(x[(x >= edges[0]) & (x <= edges[-1])])
    density = observed.pdf(x)
    if sample.is_histogram and sample.holds_masses.any():
        x, density = edges.repeat(2)[1:-1], (in_bins / np.diff(edges)).repeat(2)
    main.plot(x, density, label=name)
    # The room on top is for the legend.
    top, bottom = max(density.max(), heights.max()), 0.3 / (size * np.diff(edges).max())
    limits = (
        (bottom, top * (top / bottom) ** 0.25) if log else (0, (1.4 if places.size else 1.25) * top)
    )
    main.set(yscale="log" if log else "linear", ylim=limits, xlim=edges[[0, -1]])
    unit = "pitches" if in_pitches else "units of the data"
    main.set_ylabel("density (per pitch)" if unit == "pitches" else "density")
    reach = max(3.5, 1.1 * np.abs(deviations).max())
    handles = main.get_legend_handles_labels()[0]
    if places.size:
        handles += _draw_masses(main, places, masses, on_masses[0] / size)
        at_masses = _deviations(on_masses[0], on_masses[1], size * masses)
        residuals.plot(places, at_masses, "o", color="C1", zorder=3)
        reach = max(reach, 1.1 * np.abs(at_masses).max())
    main.legend(handles=handles, loc="upper center", ncols=2, frameon=False)

    residuals.axhspan(-2, 2, color="0.93")
    residuals.stairs(deviations, edges, fill=True, color="0.45")
    residuals.set(ylim=(-reach, reach), xlabel=f"position ({unit})", ylabel=r"residual ($\sigma$)")
    residuals.locator_params(axis="x", nbins=6)
    return main, residuals


def _deviations(counts: Floats, squares: Floats, expected: Floats) -> Floats:
    """Weighted counts deviate like their effective numbers of events."""
    deviance = 2 * special.kl_div(counts, np.maximum(expected, 1e-300))
    deviance *= np.divide(counts, squares, out=np.ones(counts.size), where=squares > 0)
    return np.sign(counts - expected) * np.sqrt(np.maximum(deviance, 0))


def _draw_masses(main: Axes, places: Floats, masses: Floats, shares: Floats) -> list[Any]:
    """A point mass has no density, so it gets an axis of its own. Return the legend's handles."""
    twin = main.twinx()
    observed = twin.vlines(
        places, 0, shares, "0.5", linewidth=5, alpha=0.6, label="data on a strip"
    )
    (predicted,) = twin.plot(places, masses, "o", color="C1", label="point mass")
    twin.set(ylim=(0, 1.4 * max(masses.max(), shares.max())), ylabel="probability on a strip")
    return [observed, predicted]


def _joined(intervals: Floats, bins: Any) -> Floats:
    """A histogram's own finite edges, or those of them that are nearest to what `bins` asks for."""
    own = np.unique(intervals[np.isfinite(intervals)])
    if bins is None:
        return own
    wanted = np.histogram_bin_edges(own, bins)
    edges = np.unique(own[np.abs(own[:, None] - wanted).argmin(axis=0)])
    if edges.size < 2:
        raise ValueError(f"`bins` must cover some of the histogram, from {own[0]:g} to {own[-1]:g}")
    return edges


def _edges(observed: Observed, values: Floats, bins: Any, log: bool, places: Floats) -> Floats:
    if np.ndim(bins):
        return np.histogram_bin_edges([], as_float(bins, "bins"))
    # Cauchy tails would shrink a peak to a line, so the range ends where the density fades.
    x = observed.law.ppf(
        special.expit(np.linspace(-1, 1, 400) * np.log(values.size * (10 if log else 1) + 99))
    )
    density = observed.law.pdf(x)
    visible = x[density > (3e-4 if log else 5e-3) * density.max()]
    marks = np.r_[visible, places, np.quantile(values[np.isfinite(values)], [0.05, 0.95])]
    low, high = marks.min(), marks.max()
    count = int(np.clip(3 * values.size ** (1 / 3), 10, 150)) if bins is None else bins
    # Outliers are shown too, but not so far out that the peak is lost.
    margin, selection = (5 if observed.fraction else 0.04) * (high - low), observed.selection
    limits = selection.span if observed.fraction else selection.limits
    low, high = np.clip([low - margin, high + margin], *limits)
    rule = count if isinstance(count, str) else as_count(count, "bins")
    return np.histogram_bin_edges(values[np.isfinite(values)], rule, (low, high))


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
