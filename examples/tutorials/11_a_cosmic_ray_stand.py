"""
11. A cosmic-ray stand
======================

Cosmic rays come from all angles, and a cluster's width changes with the angle. One ``Sensor``
serves them all if it is given each track's slope. Here those come from the stand's own hits.
"""

# %%
# The clusters
# ------------
# Four layers lie 20 mm apart. All lengths are in micrometres. We simulate each layer as ten slices,
# in each of which the particle leaves a random charge.

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from cogstats.plotting import plot_sensor
from cogstats.tracking import Clusters, Response, Sensor, calibrate_on_tracks, fit_tracks

PITCH, THICKNESS, NOISE, Z = 100, 300, 4, 20_000 * np.arange(4)
rng = np.random.default_rng(1)
starts, true_slopes = rng.uniform(0, 10_000, 3000), rng.uniform(-0.7, 0.7, 3000)


def layer_at(z):
    depths = z + THICKNESS * np.linspace(-0.45, 0.45, 10)
    places = (starts[:, None] + true_slopes[:, None] * depths) / PITCH
    middle = places.mean(axis=1).round()
    charges = stats.moyal(11, 2.5).rvs(places.shape, rng) * np.hypot(1, true_slopes[:, None])
    shares = Response.gaussian(0.1, [0.04])(places - middle[:, None], strips=9)
    frames = rng.normal(np.vecdot(shares, charges[..., None], axis=1), NOISE)
    first = frames[:, 2:7].argmax(axis=1)  # each window is cut about its largest reading
    windows = np.take_along_axis(frames, first[:, None] + np.arange(5), axis=1)
    return windows, middle + first - 2


windows, channels = (np.array(field) for field in zip(*map(layer_at, Z), strict=True))
clusters = Clusters.from_windows(windows, NOISE, channels)
layers = [clusters[i] for i in range(Z.size)]

# %%
# Calibrate
# ---------
# A line through the seeds gives slopes that are good enough to learn the response from. The layers
# are alike, so they share one sensor. ``calibrate_on_tracks`` finds each track's slope by itself.

rough_slopes = np.polyfit(Z, PITCH * channels, 1)[0]
sensor = Sensor.calibrate(clusters, pitch=PITCH, slopes=rough_slopes)
sensors = calibrate_on_tracks(Z, [sensor] * Z.size, layers)
_ = plot_sensor(sensors[1])

# %%
# Locate twice
# ------------
# Without slopes, a hit's error is right only on average. That is enough for a first fit, whose
# slopes then give each hit its own position and error.

blind = [sensor.locate(own) for sensor, own in zip(sensors, layers, strict=True)]
slopes = fit_tracks(Z, blind).coefficients[:, 1]
hits = [sensor.locate(own, slopes=slopes) for sensor, own in zip(sensors, layers, strict=True)]

# %%
# The resolution against the angle
# --------------------------------
# Upright tracks mostly charge one strip, which says little. The resolution is best where a track
# crosses about one pitch, and worsens as the lumps of a longer path pull the centroid about.

groups = np.array_split(np.argsort(slopes), 12)
degrees = [np.degrees(np.arctan(slopes[group].mean())) for group in groups]
fig, ax = plt.subplots(layout="constrained")
for label, own in ("without slopes", blind), ("with slopes", hits):
    errors = own[1].position - (starts + true_slopes * Z[1])
    (line,) = ax.plot(degrees, [errors[group].std() for group in groups], "o", label=label)
    ax.plot(degrees, [np.mean(own[1].sigma[g] ** 2) ** 0.5 for g in groups], color=line.get_color())
ax.set(xlabel="angle (degrees)", ylabel="RMS error (dots) and sigma (lines), in µm", ylim=(0, None))
ax.legend(frameon=False)
plt.show()
