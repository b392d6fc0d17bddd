"""
9. Resolution before the sensor is built
========================================

A ``Sensor`` made by hand needs only a response, a spectrum of charges and a noise. ``errors`` then
gives the distribution of each algorithm's error: the estimated less the true position.
"""

# %%
# The distribution of the error
# -----------------------------
# A centroid is biased toward the centre of its strip. The eta correction removes that bias: it
# replaces each centroid by its rank among those of a whole run. Most hits get better. In the middle
# of a strip it only stretches the noise, though, so the RMS need not fall.
#
# The :ref:`straggling <straggling>` is an input here. Take it from a similar sensor.

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from cogstats import cog2, cog3_both, cog4, cog5
from cogstats.tracking import Response, Sensor

PITCH, THICKNESS = 80, 300  # in micrometres


def design(signal_over_noise=25, degrees=0):
    incline = THICKNESS / PITCH * np.tan(np.radians(degrees))
    response = Response.gaussian(0.15, coupling=[0.04], incline=incline)
    charge = stats.moyal(signal_over_noise, 0.1 * signal_over_noise)
    return Sensor(response, charge, noise=1, pitch=PITCH, straggling=0.03)


x = np.linspace(-50, 50, 500)
fig, ax = plt.subplots(layout="constrained")
for label, eta in [("plain", False), ("with eta", True)]:
    law = design().errors(cog2, eta=eta)
    ax.plot(x, law.pdf(x), label=f"cog2, {label}: RMS {law.std():.1f} µm")
ax.set(xlabel="error (µm)", ylabel="density (per µm)")
_ = fig.legend(loc="outside upper center", ncols=2, frameon=False)

# %%
# Against signal and angle
# ------------------------
# The resolution here is the RMS error with the eta correction, for the clusters whose seed exceeds
# five sigmas of noise, as ``find_clusters`` asks. For ``sensor.locate``, which uses all the
# readings, it comes from simulated clusters. Two strips are best for upright tracks, and wider
# windows only once the charge spreads. ``sensor.locate`` needs no such choice.

ALGORITHMS = [cog2, cog3_both, cog4, cog5]
positions = np.random.default_rng(1).uniform(0, PITCH, 20_000)


def resolutions(sensor):
    clusters = sensor.simulate(positions, rng=2)
    errors = (sensor.locate(clusters).position - positions)[clusters.signals[:, 2] > 5]
    laws = (sensor.errors(algorithm, eta=True, threshold=5) for algorithm in ALGORITHMS)
    return [*(law.std() for law in laws), errors.std()]


levels, angles = [12, 16, 22, 30, 45, 70], [0, 7, 14, 21, 28, 35]
labels = [*(f"{algorithm.name} with eta" for algorithm in ALGORITHMS), "sensor.locate"]
fig, (left, right) = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
left.plot(levels, [resolutions(design(signal_over_noise=s)) for s in levels], "o-", label=labels)
right.plot(angles, [resolutions(design(degrees=angle)) for angle in angles], "o-")
left.set(xlabel="signal over noise, at 0°", ylabel="RMS error (µm)", ylim=(0, None))
right.set(xlabel="angle (degrees), at a signal over noise of 25")
fig.legend(loc="outside upper center", ncols=5, frameon=False)
plt.show()
