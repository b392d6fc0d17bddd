"""
4. Goodness of fit
==================

SciPy's tests take our distributions as they take their own.
"""

# %%
# A known cluster
# ---------------
# This hit is on a border, where the three-strip centroid has a gap. The exact distribution
# passes, and a Gaussian with the same mean and width does not.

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
# Are the p-values honest?
# ------------------------
# Under the right model they are uniform.

p_values = stats.kstest(cluster.rvs((2000, 300), random_state=2), cluster.cdf, axis=1).pvalue
fig, ax = plt.subplots(figsize=(6, 3), layout="constrained")
ax.hist(p_values, bins=np.linspace(0, 1, 11), color="0.8")
ax.axhline(len(p_values) / 10)
_ = ax.set(xlabel="p-value", ylabel="samples")

# %%
# A fitted cluster
# ----------------
# A fitted curve lies closer to its sample than the true one does, so ``kstest`` would be too
# kind. ``goodness_of_fit`` fits simulated samples in the same way. Name ``loc`` and ``scale``
# among the known parameters, and ask for fewer than its default of 9,999 fits.

data = cog2.from_strips([16, 100, 20], noise=4).rvs(500, random_state=3)
known = {"s1": 4, "s2": 4, "s3": 4, "loc": 0, "scale": 1}
result = stats.goodness_of_fit(cog2, data, known_params=known, n_mc_samples=99, rng=4)
print(f"Anderson-Darling p = {result.pvalue:.2f}")

# %%
# Integer counts are the other way to get a wrong p-value: see :doc:`/goodness_of_fit`.
plt.show()
