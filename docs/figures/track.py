"""Draw one scattered track, with the likelihood of each of its hits."""

import matplotlib.pyplot as plt
import numpy as np

from cogstats.tracking import Response, Sensor, fit_tracks

sensor = Sensor(Response.gaussian(0.15, [0.04]), 110, 4, pitch=80, straggling=0.02)
z, truth = np.arange(6) * 20.0, np.array([2.0, 18, 37, 59, 84, 112])
hits = sensor.locate(sensor.simulate([truth], rng=3))
along, x = np.linspace(-5, 112, 300), np.linspace(-45, 150, 600)
(position,), (sigma,) = fit_tracks(z, hits, scattering=0.15).at(along)

figure, ax = plt.subplots(figsize=(7.5, 4), layout="constrained")
for place, likelihood in zip(z, np.exp(hits.log_likelihood(x[:, None])).T, strict=True):
    shown = ax.fill_betweenx(x, place, place + 70 * likelihood, color="0.7", linewidth=0)
    ax.axvline(place, color="0.7", linewidth=0.5)
shown.set_label("likelihood of a hit")
ax.fill_between(along, position - sigma, position + sigma, alpha=0.4, label="track ± sigma")
ax.plot(z, truth, "k.", label="true position")
ax.set(xlabel="z (mm)", ylabel="position (µm)", ylim=x[[0, -1]])
figure.legend(loc="outside upper center", ncols=3, frameon=False)
