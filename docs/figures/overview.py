"""Draw the README's figure: one panel for each of its examples."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from cogstats import cog2, make_thresholded_cog
from cogstats.pixels import measure_spots
from cogstats.tracking import Response, Sensor, find_clusters

rng = np.random.default_rng(1)
figure, axes = plt.subplots(2, 2, figsize=(9, 5.8), layout="constrained")


def draw_law(ax, law, sample, limits):
    """`sample` holds those of 100,000 centroids that are on no point mass."""
    counts, edges = np.histogram(sample, 70, limits)
    ax.stairs(counts / 1e5 / np.diff(edges), edges, fill=True, color="0.82", label="simulation")
    x = np.linspace(*limits, 700)
    ax.plot(x, law.pdf(x), label="cogstats")
    ax.set(xlabel="centroid (pitches)", ylabel="density")
    return x


def draw_ellipse(ax, centre, covariance, *style, label):
    angles = np.linspace(0, 2 * np.pi, 200)
    # At this radius, an ellipse holds 68% of a Gaussian.
    ring = 1.51 * np.linalg.cholesky(covariance) @ [np.cos(angles), np.sin(angles)]
    ax.plot(*(centre[:, None] + ring), *style, label=label)


ax, law = axes[0, 0], cog2.from_strips([16, 100, 20], noise=4)
sample = law.rvs(100_000, rng)
x = draw_law(ax, law, sample, (-0.3, 0.3))
ax.plot(x, stats.norm.pdf(x, sample.mean(), sample.std()), "--", label="a Gaussian")
ax.set_title("The exact law")

ax, law = axes[0, 1], make_thresholded_cog([-1, 0, 1], 8).from_strips([3, 15, 9], noise=4)
sample = law.rvs(100_000, rng)
draw_law(ax, law, sample[law.pmf(sample) == 0], (-0.7, 1.15))
for strip, height in (0, 2.4), (1, 0.4):
    label, arrow = f"{law.pmf(strip):.0%}", {"arrowstyle": "<-", "color": "C0", "lw": 2}
    ax.annotate(label, (strip, 0), (strip, height), ha="center", color="C0", arrowprops=arrow)
ax.set(title="A threshold", xticks=[-0.5, 0, 0.5, 1])

ax, places = axes[1, 0], np.indices((7, 7))[::-1]
signals = 30 * np.exp(-0.5 * ((places[0] - 3.2) ** 2 + (places[1] - 3.1) ** 2) / 1.1**2)
stamps = rng.normal(signals, 3, (1000, 7, 7))
spots = measure_spots(stamps, 3, threshold=9)
arms = (places - spots.position[..., None, None]) * (stamps > 9)[:, None]
usual = np.einsum("sirc,sjrc,s->sij", arms, arms, (3 / spots.flux) ** 2)
centre = spots.position.mean(axis=0)
ax.plot(*spots.position.T, ".", color="0.7", ms=3, label="exposures")
draw_ellipse(ax, centre, np.median(spots.covariance, axis=0), label="cogstats, 68%")
draw_ellipse(ax, centre, np.median(usual, axis=0), "--", label="usual formula, 68%")
ax.set(title="A spot's error bar", xlabel="x (pixels)", ylabel="y (pixels)")
ax.set_aspect("equal", adjustable="datalim")

ax, impacts = axes[1, 1], rng.uniform(-7, 7, 3000)
centres = impacts + rng.normal(0, 0.02, impacts.size)
clusters = find_clusters(rng.normal(140 * Response.gaussian(0.2)(centres, strips=21), 4), noise=4)
hits = Sensor.calibrate(clusters, pitch=80, straggling=0.02).locate(clusters)
in_strip = (hits.position + 40) % 80 - 40
errors = hits.position - 80 * (impacts[clusters.event] + 10)
ax.plot(in_strip, errors, ".", color="0.7", ms=2, label="true errors")
ax.plot([in_strip] * 2, [hits.sigma, -hits.sigma], ".", color="C0", ms=1.5)
ax.plot([], [], color="C0", label="cogstats, ±sigma")
ax.set(title="Hits", xlabel="measured place in the strip (µm)", ylabel="error (µm)", ylim=(-25, 25))

for ax in axes.flat:
    ax.legend(loc="upper left", frameon=False, fontsize="small")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
