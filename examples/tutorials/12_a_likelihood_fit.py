"""
12. A likelihood fit of a whole run
===================================

The paper derives its densities for fits in which every event has signals of its own. Here a
telescope tells where each particle passed, and we measure the width of the charge cloud and the
sensor's misalignment from the centroids alone. Lengths are in pitches.
"""

# %%
# The model and the fit
# ---------------------
# A Gaussian cloud shares its charge between three strips. ``log_likelihood`` takes one set of
# signals for each event, in the order right, middle, left.

import matplotlib.pyplot as plt
import numpy as np
from iminuit import Minuit
from scipy import special, stats

from cogstats import cog2, make_thresholded_cog

WIDTH, SHIFT, CHARGE, NOISE, EVENTS = 0.25, 0.02, 100, 4, 100_000
rng, results = np.random.default_rng(1), {}
tracks = rng.uniform(-0.5, 0.5, EVENTS)


def signals(impact, width, charge=CHARGE):
    """Of the three strips, from left to right."""
    below = [special.ndtr((edge - impact) / width) for edge in (-1.5, -0.5, 0.5, 1.5)]
    return [charge * share for share in np.diff(below, axis=0)]


def readings_at(impact, charge=CHARGE):
    return rng.normal(np.transpose(signals(impact + SHIFT, WIDTH, charge)), NOISE)


def logs(x, impact, width, charge=CHARGE):
    left, middle, right = signals(impact, width, charge)
    return cog2.log_likelihood(x, right, middle, left, NOISE, NOISE, NOISE)


def averaged(logs, weights):
    """The logarithm of each event's mean likelihood, over the first axis."""
    return np.log(np.sum(weights * np.exp(logs), axis=0))


def fit(name, logs_of):
    minuit = Minuit(lambda width, shift: -logs_of(width, shift).sum(), width=0.26, shift=0.01)
    minuit.errordef, minuit.errors, minuit.strategy = Minuit.LIKELIHOOD, 0.001, 0
    results[name] = minuit.migrad().hesse()
    print(f"{name}:", *(f"{p.name} {p.value:.4f} ± {p.error:.4f} " for p in minuit.params))


x = cog2.centroid(readings_at(tracks))
fit("exact tracks", lambda width, shift: logs(x, tracks + shift, width))

# %%
# Tracks have errors
# ------------------
# If the particles miss their tracks by 0.05 pitches, the fit takes that for a wider cloud. The cure
# is to average each event's likelihood over the places where its particle may have been. These have
# to lie about as close together as the sensor can resolve.

x = cog2.centroid(readings_at(rng.normal(tracks, 0.05)))
fit("track error ignored", lambda width, shift: logs(x, tracks + shift, width))

steps = np.linspace(-4, 4, 11)[:, None]
places, weights = tracks + 0.05 * steps, special.softmax(-(steps**2) / 2)
fit("mean over positions", lambda width, shift: averaged(logs(x, places + shift, width), weights))

# %%
# Charges vary
# ------------
# It is tempting to take each event's measured total for its charge. But that total holds the same
# noise as the centroid, whereas the density assumes noiseless signals. The cure is the same as
# before: average over the charges that the particle may have left, by their spectrum.

spectrum = stats.moyal(CHARGE, 10)
readings = readings_at(tracks, spectrum.rvs(EVENTS, rng))
x, totals = cog2.centroid(readings), readings.sum(axis=1)
fit("measured totals", lambda width, shift: logs(x, tracks + shift, width, totals))

charges = spectrum.ppf((np.arange(8)[:, None] + 0.5) / 8)
fit(
    "mean over charges",
    lambda width, shift: averaged(logs(x, tracks + shift, width, charges), 1 / 8),
)

# %%
# With a threshold
# ----------------
# Many centroids now lie exactly on a strip. ``log_likelihood`` counts each by the probability of
# that, whereas ``logpdf`` would give it a density, and silently bias the fit. A thresholded law is
# slower, so we take a part of the run.

cog, some = make_thresholded_cog([-1, 0, 1], threshold=8), tracks[: EVENTS // 5]
x, noises = cog.centroid(readings_at(some)), [NOISE] * 3
fit("threshold", lambda width, shift: cog.log_likelihood(x, *signals(some + shift, width), *noises))

# %%
# All the fits
# ------------

fig, ax = plt.subplots(layout="constrained")
widths = [minuit.params["width"] for minuit in results.values()]
ax.errorbar([w.value for w in widths], list(results), xerr=[w.error for w in widths], fmt="o")
ax.axvline(WIDTH, color="0.6")
ax.set(xlabel="fitted width (pitches); the line is the truth")
ax.invert_yaxis()
plt.show()
