"""
3. Fitting a sample
===================

``estimate`` finds the cluster behind a sample of centroids, such as a laser spot gives. It says
how well the sample measures that cluster, and whether the fit describes the sample.
"""

# %%
# Fix what you know
# -----------------
# Noises are measured on empty events, so fix them. No starting values are needed.

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from cogstats import cog2, cog3, cog4, make_thresholded_cog
from cogstats.plotting import plot_fit

signals, rng = [9, 30, 80, 38, 11], np.random.default_rng(1)
readings = rng.normal(signals, 4, (10_000, 5))
data = cog4.centroid(readings)
result = cog4.estimate(data, noise=4)
print(result)
_ = result.plot()

# %%
# What a sample determines
# ------------------------
# The curve is right, yet three signals are undetermined. Moving charge from the middle strip to
# both of its neighbours changes no ``cog4`` centroid, so no sample can tell how much of it is
# where. Whatever does not change in that move is measured, such as the cluster's total of 168.
# ``propagate`` gives the value and the error of any function of the parameters.


def total(p):
    return p.a1 + p.a2 + p.a3 + p.a4 + p.a5


print("total:           {:.1f} ± {:.1f}".format(*result.propagate(total)))
print("right neighbour: {:.1f} ± {:.1f}".format(*result.propagate(lambda p: p.a1)))

# %%
# The noise has an error too
# --------------------------
# A centroid has no unit of charge, so the fit measures the signals in units of the noise.
# If that is 4 ± 0.2, the total is known to 5% too. A ratio of signals is as precise as before.

careful = cog4.estimate(data, noise=4, fixed_errors={"noise": 0.2})
print("total: {:.1f} ± {:.1f}".format(*careful.propagate(total)))
for fit in result, careful:
    print("share of strip 4: {:.4f} ± {:.4f}".format(*fit.propagate(lambda p: p.a4 / total(p))))

# %%
# A histogram with outliers
# -------------------------
# A few stray values would pull every signal down, since only a faint cluster could explain them.
# ``outliers=True`` gives them a flat share of their own. A histogram is fitted as it is.

strays = rng.uniform(-1.5, 1.5, 500)
histogram = np.histogram(np.append(data, strays), bins=80, range=(-0.6, 0.6))
result = cog4.estimate(histogram, noise=4, outliers=True)
print("total:    {:.1f} ± {:.1f}".format(*result.propagate(total)))
print("outliers: {:.3f} ± {:.3f}".format(*result.outlier_fraction))
_ = result.plot(log=True)

# %%
# With a threshold
# ----------------
# If your program drops the readings under a threshold, fit that distribution, and leave out
# the events without a centroid. Those with only one strip lie exactly on its centre, and the fit
# counts them.

cog = make_thresholded_cog([-1, 0, 1], threshold=8)
centroids = cog.centroid(rng.normal([5, 20, 8], 4, (5000, 3)))
result = cog.estimate(centroids[~np.isnan(centroids)], noise=4)
print(result)
_ = result.plot()

# %%
# Does the fit describe the data?
# -------------------------------
# Read the p-value in the table. Under the right model p-values should be uniform, and those of
# ``estimate`` are. Those of ``kstest`` are too high, because a fitted curve lies closer to its
# sample than the true one does.

samples = cog2.from_strips([16, 100, 20], noise=4).rvs((100, 500), random_state=2)
results = [cog2.estimate(sample, noise=4) for sample in samples]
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
test = stats.goodness_of_fit(cog2, samples[1], known_params=known, n_mc_samples=49, rng=4)
print(f"Anderson-Darling p = {test.pvalue:.2f}")

# %%
# Testing without a fit
# ---------------------
# If nothing was fitted and there is no threshold, SciPy's tests apply as they are. This hit is on
# a border, where the three-strip centroid has a gap. The exact distribution passes, and a
# Gaussian with the same mean and width does not.

cluster = cog3.from_strips([0, 6, 68, 66, 6], noise=4)
data = cluster.rvs(2000, random_state=5)

fig, axes = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
for ax, model in zip(axes, [cluster, stats.norm(data.mean(), data.std())], strict=True):
    plot_fit(model, data, ax)
    ax.set_title(f"kstest: p = {stats.kstest(data, model.cdf).pvalue:.2g}")

# %%
# Whole counts
# ------------
# Readings in whole counts put the centroids on a lattice, and a test rejects the right model
# for it. Spread each reading over its count, and measure the noise after that.

signals = [1, 9, 129, 7, 1]
counts = rng.normal(signals, 1.9, (5000, 5)).round()
spread = counts + rng.uniform(-0.5, 0.5, counts.shape)
for name, readings in [("whole counts", counts), ("spread", spread)]:
    model = cog3.from_strips(signals, noise=readings[:, 0].std())
    print(f"{name}: p = {stats.kstest(cog3.centroid(readings), model.cdf).pvalue:.2g}")
plt.show()
