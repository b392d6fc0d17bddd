"""
5. Real noise
=============

Real strips share part of their noise, differ from each other, give whole counts, and now and
then a wild one. Each has a remedy.
"""

# %%
# Common mode and unequal strips
# ------------------------------
# ``noise`` can be one number for each strip, and ``corr`` is their correlation matrix.
# A common mode gives every pair of strips a positive correlation.

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from cogstats import cog2, cog3_both
from cogstats.plotting import plot_fit

rng = np.random.default_rng(1)
signals = np.array([2, 10, 100, 40, 5])
own_noise, common_mode = np.array([2.0, 2.8, 1.9, 2.2, 2.0]), 3.0
readings = rng.normal(signals, own_noise, (20_000, 5)) + rng.normal(0, common_mode, (20_000, 1))

covariance = np.diag(own_noise**2) + common_mode**2
noise = np.sqrt(covariance.diagonal())
models = {
    "independent strips": cog3_both.from_strips(signals, noise),
    "correlated strips": cog3_both.from_strips(signals, noise, covariance / np.outer(noise, noise)),
}
fig, axes = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
for ax, (title, model) in zip(axes, models.items(), strict=True):
    plot_fit(model, cog3_both.centroid(readings), ax)
    ax.set_title(title)

# %%
# Integer counts
# --------------
# Whole counts put centroids on a lattice, which a test notices. Spread each count evenly over its
# bin. Rounding and spreading each add 1/12 to the variance.

counts = rng.normal(signals, 1.5, (20_000, 5)).round()
spread = counts + rng.uniform(-0.5, 0.5, counts.shape)
for name, values, variance in [
    ("whole", counts, 1.5**2 + 1 / 12),
    ("spread", spread, 1.5**2 + 2 / 12),
]:
    model = cog3_both.from_strips(signals, np.sqrt(variance))
    print(f"{name} counts: p = {stats.kstest(cog3_both.centroid(values), model.cdf).pvalue:.2g}")

# %%
# Heavy tails
# -----------
# For any other noise, give one frozen SciPy distribution for each strip. The density is then
# integrated numerically, once, and ``pdf_error`` tells how well.

strips = [stats.t(4, loc=signal, scale=3) for signal in (10, 100, 40)]
heavy = cog2.from_strip_distributions(strips)
x = cog2.centroid(np.column_stack([strip.rvs(200_000, rng) for strip in strips]))
print(f"density at 0.3: {heavy.pdf(0.3):.3f} +- {heavy.pdf_error(0.3):.3f}")

main, _ = plot_fit(heavy, x, log=True)
grid = np.linspace(*main.get_xlim(), 300)
main.plot(
    grid, cog2.from_strips([10, 100, 40], strips[0].std()).pdf(grid), "--", label="Gaussian strips"
)
main.legend(loc="upper center", ncols=3, frameon=False)
plt.show()
