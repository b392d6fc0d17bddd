"""
4. Choosing a threshold
=======================

Most programs drop the readings under a threshold before they take a centroid. A low threshold
lets noise in. A high one loses the neighbours' signals, and in the end the hit. Here we find the
best one for a sensor, without simulating any event.
"""

# %%
# One cluster
# -----------
# The threshold is in the readings' unit, so 8 counts are two noises. When only one strip is over
# it, the centroid is exactly on that strip. ``pmf`` gives those point masses, and ``pdf`` the rest.

import matplotlib.pyplot as plt
import numpy as np

from cogstats import cog2, cog5, make_thresholded_cog
from cogstats.plotting import plot_fit
from cogstats.tracking import Response

NOISE, STRIPS = 4, range(-2, 3)
cluster = make_thresholded_cog(STRIPS, threshold=8).from_strips([0, 4, 40, 11, 1], NOISE)
print("on the middle strip:", cluster.pmf(0).round(3))
print("0, 1, 2... strips:", cluster.cluster_sizes().round(3))
_ = plot_fit(cluster, cluster.rvs(20_000, random_state=1))

# %%
# A whole strip
# -------------
# Particles cross the strip evenly. Each leaves 60 counts in a Gaussian cloud, and so has signals
# of its own. One call gives the distribution at every impact point. Each then counts by its
# efficiency, the probability that its event has a centroid.

impacts = (np.arange(40) + 0.5) / 80  # half a strip, since the other half mirrors it
signals = 60 * Response.gaussian(0.35)(impacts, strips=5)


def rms(values, weights=None):
    return np.sqrt(np.average(values**2, weights=weights))


def performance(law):
    found, bias = law.efficiency(), law.mean() - impacts
    size = (law.cluster_sizes() @ np.arange(6)).sum() / found.sum()
    return found.mean(), size, rms(bias, found), rms(np.hypot(bias, law.std()), found)


thresholds = np.arange(0, 8.1, 0.25)  # in noises
titles = "efficiency", "mean cluster size", "RMS bias (pitches)", "RMS error (pitches)"
fig, axes = plt.subplots(2, 2, sharex=True, figsize=(7, 5.5), layout="constrained")
for name, subtract in ("threshold kept", False), ("threshold subtracted", True):
    cogs = (make_thresholded_cog(STRIPS, NOISE * t, subtract=subtract) for t in thresholds)
    curves = np.transpose([performance(cog.from_strips(signals, NOISE)) for cog in cogs])
    print(f"{name}: {curves[3].min():.3f} pitches at {thresholds[curves[3].argmin()]} noises")
    for ax, curve, title in zip(axes.flat, curves, titles, strict=True):
        ax.plot(thresholds, curve, label=name)
        ax.set_ylabel(title)

for cog, style in (cog2, "k--"), (cog5, "k:"):
    law = cog.from_strips(signals, NOISE)
    bias = law.mean() - impacts
    error = rms(np.hypot(bias, law.std()))
    print(f"{cog.name}: {error:.3f} pitches")
    axes[1, 0].plot(thresholds[[0, -1]], [rms(bias)] * 2, style)
    axes[1, 1].plot(thresholds[[0, -1]], [error] * 2, style, label=cog.name)
fig.supxlabel("threshold (noises)", fontsize="medium")
fig.legend(
    *axes[1, 1].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
)
plt.show()

# %%
# The best threshold is 2.5 noises, or 1.5 if it is subtracted, and neither loses a hit. Either
# halves the error of ``cog5``, which takes in all the noise of the outer strips. ``cog2`` does a
# little better still, because two strips hold this narrow cloud. Put in your own charge, noise and
# cloud, since the answer depends on them. :doc:`/thresholds` has the other rules, and shows how to
# fit and test such a distribution.
