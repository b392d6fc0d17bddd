"""Declare a seven-strip centre of gravity, and test its distribution against simulation."""

import numpy as np
from scipy import stats

from cogstats import make_cog

cog7 = make_cog(range(-3, 4), name="cog7")
signals = [4, 15, 33, 45, 37, 18, 6]
readings = np.random.default_rng(1).normal(signals, 3, size=(100_000, 7))
test = stats.kstest(cog7.centroid(readings), cog7.from_strips(signals, noise=3).cdf)
print(f"p = {test.pvalue:.2f}")
