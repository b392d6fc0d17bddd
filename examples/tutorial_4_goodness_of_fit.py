"""
4. Goodness of fit
==================

Does a distribution describe your sample? SciPy's tests answer that for a known cluster,
and ``estimate`` for a fitted one.
"""

# %%
# A known cluster
# ---------------
# This hit is on a border, where the three-strip centroid has a gap. The exact distribution
# passes, and a Gaussian with the same mean and width does not. ``probplot`` and
# ``monte_carlo_test`` of `scipy.stats` work as well.

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from cogstats import cog2, cog3
from cogstats.plotting import plot_fit

cluster = cog3.from_strips([0, 6, 68, 66, 6], noise=4)
data = cluster.rvs(2000, random_state=5)
gaussian = stats.norm(data.mean(), data.std())

fig, axes = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
for ax, model in zip(axes, [cluster, gaussian], strict=True):
    ks, cvm = stats.kstest(data, model.cdf), stats.cramervonmises(data, model.cdf)
    plot_fit(model, data, ax)
    ax.set_title(f"p = {ks.pvalue:.2g} (KS), {cvm.pvalue:.2g} (CvM)")

# %%
# A fitted cluster
# ----------------
# A fitted curve lies closer to its sample than the true one does, so ``kstest`` is too kind to it.
# Under the right model, p-values should be uniform. Those of ``estimate`` are.

samples = cog2.from_strips([16, 100, 20], noise=4).rvs((100, 500), random_state=2)
results = [cog2.estimate(sample, fs1=4, fs2=4, fs3=4) for sample in samples]
naive = [stats.kstest(x, r.distribution.cdf).pvalue for x, r in zip(samples, results, strict=True)]

fig, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
ax.ecdf([result.pvalue for result in results], label="estimate")
ax.ecdf(naive, label="kstest on the fitted curve")
ax.plot([0, 1], [0, 1], ":", color="0.5", label="uniform")
ax.set(xlabel="p-value", ylabel="share of samples below it")
_ = ax.legend(frameon=False)

# %%
# For another statistic, `scipy.stats.goodness_of_fit` allows for the fit by fitting simulated
# samples too. Ask for fewer than its default of 9,999, and name ``loc`` and ``scale`` among the
# known parameters. Leave out ``guessed_params``, or give all shapes: SciPy hands a partial set on
# by position, so the guesses would reach the wrong shapes.

known = {"s1": 4, "s2": 4, "s3": 4, "loc": 0, "scale": 1}
result = stats.goodness_of_fit(cog2, samples[1], known_params=known, n_mc_samples=49, rng=4)
print(f"Anderson-Darling p = {result.pvalue:.2f}")

# %%
# Whole counts
# ------------
# Readings in whole counts put the centroids on a lattice, and ``kstest`` rejects the right model
# for it. Spread each reading over its count, and measure the noise after that.

rng, signals = np.random.default_rng(1), [1, 9, 129, 7, 1]
counts = rng.normal(signals, 1.9, (5000, 5)).round()
spread = counts + rng.uniform(-0.5, 0.5, counts.shape)
for name, readings in [("whole counts", counts), ("spread", spread)]:
    model = cog3.from_strips(signals, noise=readings[:, 0].std())
    print(f"{name}: p = {stats.kstest(cog3.centroid(readings), model.cdf).pvalue:.2g}")
plt.show()
