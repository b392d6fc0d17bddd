"""
8. The histogram of a run
=========================

The distributions so far describe one cluster with fixed signals. In a run, impact points and
charges differ from hit to hit. A ``Sensor`` predicts the histogram of all those centroids.
"""

# %%
# Calibrate on a run
# ------------------
# These frames are simulated, with a cloud 0.15 pitches wide and a coupling of 0.07 to each
# neighbour. Half of the clusters calibrate the sensor, and the other half test it.

import matplotlib.pyplot as plt
import numpy as np
from iminuit import Minuit, cost
from scipy import stats

from cogstats import cog2, cog3_both, cog4, cog5
from cogstats.plotting import plot_fit
from cogstats.tracking import Response, Sensor, find_clusters

rng, spectrum = np.random.default_rng(1), stats.moyal(120, 14)
shares = Response.gaussian(0.15, coupling=[0.07])(rng.uniform(-5, 5, 20_000), strips=21)
frames = rng.normal(spectrum.rvs((20_000, 1), random_state=rng) * shares, 4)
clusters = find_clusters(frames, noise=4)
sensor, others = Sensor.calibrate(clusters[::2]), clusters[1::2]

# %%
# Predict four histograms
# -----------------------
# ``centroids`` returns a frozen distribution, so tests and plots work as before. ``cog2`` has a gap
# at 0, and ``cog3_both`` thins out at the borders. The calibration has errors of its own, which a
# test does not know of. So judge by the Kolmogorov-Smirnov distance, the largest difference
# between the two cdfs, rather than by a p-value.

fig, axes = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")
for ax, algorithm in zip(axes.flat, [cog2, cog3_both, cog4, cog5], strict=True):
    law, centroids = sensor.centroids(algorithm), algorithm.centroid(others.signals)
    plot_fit(law, centroids, ax, bins=np.linspace(-0.7, 0.7, 71))
    ax.set_title(f"distance {stats.kstest(centroids, law.cdf).statistic:.3f}")

# %%
# If you have only the centroids
# ------------------------------
# A sensor made by hand predicts the histogram too, so its parameters can be fitted. The noise
# and the spectrum of charges have to be known. Each call integrates anew, which takes
# a fraction of a second. The integral has fewer digits than Minuit assumes, so tell it so.

counts, edges = np.histogram(cog2.centroid(clusters.signals), bins=50, range=(-0.5, 0.5))


def cdf(x, width, coupling):
    return Sensor(Response.gaussian(width, [coupling]), spectrum, 4).centroids(cog2).cdf(x)


minuit = Minuit(cost.BinnedNLL(counts, edges, cdf), width=0.2, coupling=0.05)
minuit.limits["width", "coupling"] = (0.05, 0.5), (0, 0.2)
minuit.precision = 1e-7
minuit.migrad()
for name in minuit.parameters:
    print(f"{name} = {minuit.values[name]:.4f} +- {minuit.errors[name]:.4f}")
plt.show()
