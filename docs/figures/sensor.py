"""Calibrate on simulated clusters, and plot the result."""

import numpy as np
from scipy import stats

from cogstats.plotting import plot_sensor
from cogstats.tracking import Response, Sensor

truth = Sensor(Response.gaussian(0.2, [0.04]), stats.moyal(140, 15), 4, pitch=80, straggling=0.05)
positions = np.random.default_rng(1).uniform(0, 2500, 4000)
clusters = truth.simulate(positions, rng=2)
plot_sensor(Sensor.calibrate(clusters, pitch=80, positions=positions), clusters)
