"""Draw the README's figure: three clusters that no Gaussian describes."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from cogstats import cog2, cog3, cog5

panels = [
    ("cog2 at the centre: a gap", cog2.from_strips([11, 120, 13], 3.9), (-0.3, 0.3)),
    ("cog3 at a border: two peaks", cog3.from_strips([0, 5, 67, 66, 5], 3.9), (0.3, 0.7)),
    ("cog5, faint: Cauchy tails", cog5.from_strips([1, 3, 14, 4, 1], 3.9), (-12, 12)),
]
figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
for ax, (title, cluster, limits) in zip(axes, panels, strict=True):
    sample, x = cluster.rvs(200_000, random_state=1), np.linspace(*limits, 500)
    counts, edges = np.histogram(sample, 70, limits)
    ax.stairs(
        counts / sample.size / np.diff(edges), edges, fill=True, color="0.8", label="simulation"
    )
    ax.plot(x, cluster.pdf(x), label="cogstats")
    low, high = np.quantile(sample, [0.16, 0.84])
    gaussian = stats.norm((high + low) / 2, (high - low) / 2)
    ax.plot(x, gaussian.pdf(x), "--", label="Gaussian with the same 68% interval")
    ax.set(title=title, xlabel="centroid (pitches)")
axes[0].set_ylabel("density (per pitch)")
axes[2].set(yscale="log", ylim=(1e-5, 1))
figure.legend(
    *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
