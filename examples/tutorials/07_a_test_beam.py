"""
7. A test beam
==============

A test beam measures the resolution of a new sensor, the device under test, against the tracks
of a telescope. This tutorial goes from the frames of all planes to that number. It uses no truth
on the way, so the same steps serve measured data.
"""

# %%
# The data
# --------
# Six telescope planes and the device stand in a beam of 5 GeV. Each is out of line by up to a few
# pitches, and each scatters the particles. All lengths are in micrometres. A frame holds the
# readings of one plane in one event, and here each event has one track.

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from cogstats.plotting import plot_sensor
from cogstats.tracking import (
    Hits,
    Response,
    Sensor,
    calibrate_on_tracks,
    find_clusters,
    fit_tracks,
    scattering_angle,
)

EVENTS, CHANNELS, NOISE, DEVICE = 6000, 128, 4, 3
z = 1000 * np.array([0, 20, 40, 60, 80, 100, 120])
pitches = [50, 50, 50, 80, 50, 50, 50]
kink = scattering_angle(thickness=0.0032, momentum=5000)  # 300 um of silicon

rng = np.random.default_rng(1)
slopes = rng.normal(0, kink, (EVENTS, 6)).cumsum(axis=1)
truth = np.column_stack([rng.uniform(1000, 5000, EVENTS), slopes * np.diff(z)]).cumsum(axis=1)


def record(positions, pitch, misalignment):
    """Stands in for the read-out of one plane."""
    response, charge = Response.gaussian(8 / pitch, [0.04]), stats.moyal(110, 12)
    sensor = Sensor(response, charge, NOISE, pitch=pitch, origin=misalignment, straggling=0.04)
    drawn, frames = sensor.simulate(positions, rng), rng.normal(0, NOISE, (EVENTS, CHANNELS))
    np.put_along_axis(frames, drawn.channel.astype(int)[:, None] + range(-2, 3), drawn.signals, 1)
    return frames


frames = list(map(record, truth.T, pitches, [0, 130, -75, 210, 20, -160, 0]))

# %%
# Clusters
# --------
# ``find_clusters`` cuts five strips about each seed, the strip that reads most. ``per_event`` then
# gives one row for each event, so that the planes line up.

clusters = [find_clusters(plane, NOISE).per_event(EVENTS) for plane in frames]

# %%
# Calibration
# -----------
# The clusters alone show how each kind of sensor shares the charge. They cannot show where a plane
# stands, nor its :ref:`straggling <straggling>`. The tracks show both. Planes that are given the
# same ``Sensor`` share one straggling.

plane = Sensor.calibrate(clusters[0], pitch=50)
device = Sensor.calibrate(clusters[DEVICE], pitch=80)
sensors = calibrate_on_tracks(z, [*[plane] * 3, device, *[plane] * 3], clusters, scattering=kink)
print("origins:", [round(sensor.origin) for sensor in sensors])
print(sensors[DEVICE])
_ = plot_sensor(sensors[DEVICE], clusters[DEVICE])

# %%
# The resolution of the device
# ----------------------------
# An excluded plane has no say in the fit, so its residuals are unbiased. A pull is a residual over
# its error, and an RMS near 1 shows that the errors can be trusted. A residual holds the error of
# the device and that of the track. The pull times the hit's ``sigma`` is the device's share, and
# the RMS of that share is its resolution. The uncertainty shown is the statistical one.

hits = [sensor.locate(own) for sensor, own in zip(sensors, clusters, strict=True)]
tracks = fit_tracks(z, hits, scattering=kink, exclude=[DEVICE], outlier_fraction=0.01)
residuals = tracks.residuals[:, DEVICE]
pulls = residuals / tracks.residual_sigma[:, DEVICE]
squares = (pulls * hits[DEVICE].sigma) ** 2
resolution = np.sqrt(np.nanmean(squares))
uncertainty = stats.sem(squares, nan_policy="omit") / (2 * resolution)
print(f"resolution: {resolution:.2f} +- {uncertainty:.2f} um; pull RMS: {np.nanstd(pulls):.2f}")
print(f"from the simulation's truth: {np.nanstd(hits[DEVICE].position - truth[:, DEVICE]):.2f} um")

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.hist(residuals, bins=80, range=(-60, 60), color="0.7")
left.set(xlabel="residual of the device (µm)", ylabel="tracks")
right.hist(pulls, bins=80, range=(-5, 5), color="0.7")
_ = right.set(xlabel="pull", ylabel="tracks")

# %%
# If you keep your own track fitter
# ---------------------------------
# Give it each hit's ``position`` and ``sigma``. Least squares with those weights gives much of the
# gain, and ``fit_tracks`` adds the rest from the shape of each likelihood. ``Hits.gaussian`` turns
# ``fit_tracks`` into such a fitter, so the three can be compared.

fits = {
    "least squares, one error for all": [
        Hits.gaussian(h.position, np.nanmean(h.sigma)) for h in hits
    ],
    "least squares, weighted by sigma": [Hits.gaussian(h.position, h.sigma) for h in hits],
    "the whole likelihoods": hits,
}
for name, own in fits.items():
    position, _ = fit_tracks(z, own, scattering=kink, exclude=[DEVICE]).at(z[DEVICE])
    print(f"{name}: the track is off by {np.nanstd(position - truth[:, DEVICE]):.2f} um")
plt.show()
