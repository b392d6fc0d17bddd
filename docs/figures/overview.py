"""Draw the README's figure: three densities over centroids of simulated readings."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from cogstats import cog3, cog4, cog5

# Signals from left to right, and the part of the line to show.
PANELS = [
    (cog3, [0, 6, 68, 66, 6], (0.3, 0.7), "cog3, on a strip's border"),
    (cog4, [9, 30, 80, 38, 11], (-0.35, 0.45), "cog4, near its centre"),
    (cog5, [9, 30, 80, 38, 11], (-0.35, 0.45), "cog5, the same cluster"),
]
NOISE, EVENTS = 4, 100_000

rng = np.random.default_rng(1)
figure, axes = plt.subplots(1, 3, figsize=(9, 2.5), layout="constrained")
for ax, (dist, signals, limits, title) in zip(axes, PANELS, strict=True):
    counts, edges = np.histogram(dist.centroid(rng.normal(signals, NOISE, (EVENTS, 5))), 60, limits)
    ax.stairs(counts / EVENTS / np.diff(edges), edges, fill=True, color="0.82", label="simulation")
    x = np.linspace(*limits, 500)
    ax.plot(x, dist.from_strips(signals, NOISE).pdf(x), label="pdf")
    ax.set(title=title, xlabel="centroid (pitches)", xlim=limits)
axes[0].set_ylabel("density")
figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
