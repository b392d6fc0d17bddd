"""
6. From a centroid to a hit
===========================

A measured hit has one centroid. As a function of the impact point, the density of that centroid
is the hit's likelihood. This tutorial shows the idea on ideal clusters, such as a laser makes.
The next one does the same for particles.
"""

# %%
# Every hit has its own error
# ---------------------------
# A ``Response`` gives the signals at each impact point. Near a border they change fast, and the
# hit is precise. Near the centre they hardly change.

import matplotlib.pyplot as plt
import numpy as np

from cogstats import cog2, cog4
from cogstats.tracking import Response, fit_tracks, locate

response = Response.gaussian(0.2, coupling=[0.04])
hits = locate([[1, 7, 127, 4, 0], [0, 4, 110, 24, 2], [-2, 3, 74, 62, 3]], 4, response)

impact = np.linspace(-0.6, 0.7, 600)
fig, ax = plt.subplots(layout="constrained")
for hit in hits:
    label = f"{hit.position:.3f} ± {hit.sigma:.3f}"
    ax.plot(impact, np.exp(hit.log_likelihood(impact)), label=label)
ax.set(xlabel="impact point (pitches)", ylabel="likelihood (per pitch)")
_ = ax.legend(frameon=False)

# %%
# False maxima
# ------------
# Noise can make an algorithm choose the wrong strip: here ``cog4`` takes the outer left one.
# Its centroid then fits two impact points, and a local search could stick at either.
# ``locate`` searches globally, and ``sigma`` accounts for every maximum.

hit = locate([10, 12, 85, 32, 3], 4, Response.gaussian(0.3, coupling=[0.1, 0.03]), cog4)
fig, ax = plt.subplots(layout="constrained")
ax.plot(impact, np.exp(hit.log_likelihood(impact)))
ax.errorbar(hit.position, 0.2, xerr=hit.sigma, fmt="o", label="position ± sigma")
ax.set(xlabel="impact point (pitches)", ylabel="likelihood (per pitch)")
_ = fig.legend(loc="outside upper center", frameon=False)

# %%
# A track fit
# -----------
# Simulate straight tracks through six layers, and cut five strips about each seed, the strip that
# reads most. On measured frames, ``find_clusters`` does the cutting.

rng = np.random.default_rng(1)
z, slopes = np.arange(6.0), rng.uniform(-1, 1, 2000)
impacts = rng.uniform(-1, 1, (2000, 1)) + slopes[:, None] * z
frames = rng.normal(140 * response(impacts, strips=21), 4)
channels = frames.argmax(axis=-1)
windows = np.take_along_axis(frames, channels[..., None] + np.arange(-2, 3), axis=-1)
seeds = channels - 10

hits = locate(windows, 4, response, loc=seeds)
tracks = fit_tracks(z, hits)

# %%
# Plain least squares gives all hits one weight, so the poor ones spoil the precise ones.
# A pull is an error over its reported sigma, and its width should be 1.

estimates = {
    "centroids, least squares": np.polyfit(z, (seeds + cog2.centroid(windows)).T, 1)[0],
    "located hits, least squares": np.polyfit(z, hits.position.T, 1)[0],
    "fit_tracks": tracks.coefficients[:, 1],
}
fig, ax = plt.subplots(layout="constrained")
for name, estimate in estimates.items():
    errors = estimate - slopes
    label = f"{name}: RMS {errors.std():.3f}"
    ax.hist(errors, bins=60, range=(-0.1, 0.1), histtype="step", label=label)
ax.set(xlabel="error of the slope (pitches per layer)", ylabel="tracks")
fig.legend(loc="outside upper center", frameon=False)

print("width of the hit pulls:  ", np.std((hits.position - impacts) / hits.sigma).round(2))
print("width of the slope pulls:", np.std(errors / np.sqrt(tracks.covariance[:, 1, 1])).round(2))
plt.show()
