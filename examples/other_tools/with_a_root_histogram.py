"""Fit a histogram from a ROOT file."""

import numpy as np
import uproot

from cogstats import cog2

with uproot.recreate("laser.root") as file:  # this stands in for an experiment's file
    file["centroids"] = np.histogram(cog2.rvs(20, 100, 16, 4, 4, 4, size=5000, random_state=1), 80)

with uproot.open("laser.root") as file:
    print(cog2.estimate(file["centroids"], noise=4, outliers=True))
