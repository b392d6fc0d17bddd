"""
3. Fitting a sample
===================

``fit`` finds the cluster behind a sample of centroids, such as a laser spot gives.
"""

# %%
# Fix what you know
# -----------------
# Noises are measured on empty events, so fix them. No starting values are needed.

import warnings

import matplotlib.pyplot as plt
import numpy as np

from cogstats import cog4
from cogstats.plotting import plot_fit

truth = cog4.from_strips([9, 30, 80, 38, 11], noise=4)
data = truth.rvs(10_000, random_state=1)
fitted = cog4(*cog4.fit(data, fs1=4, fs2=4, fs3=4, fs4=4, fs5=4))
_ = plot_fit(fitted, data)

# %%
# What a sample determines
# ------------------------
# The curve is right, yet the signals need not be. Moving charge from the middle strip to both
# of its neighbours changes no ``cog4`` centroid, so ``fit`` chooses that freedom to look like a
# plain cluster. Only four combinations are measured; :doc:`/fitting` lists them for each
# algorithm, and shows how to get their errors.

for name, cluster in [("true", truth), ("fitted", fitted)]:
    a1, a2, a3, a4, a5 = cluster.args[:5]
    print(f"{name:7} a1 = {a1:5.1f}, a2 = {a2:5.1f}, a3 = {a3:5.1f}")
    print(f"{'':7} a1 - a3 = {a1 - a3:.1f}, a1 + a2 + a3 = {a1 + a2 + a3:.1f}, ", end="")
    print(f"a4 = {a4:.1f}, a5 = {a5:.1f}")

# %%
# Moments
# -------
# A real cluster has the moments that its samples show.

print("sample: ", np.array([data.mean(), data.var()]))
print("fitted: ", np.array(fitted.stats("mv")))

# %%
# In a faint cluster the tails decide, and no sample settles on a variance. You get NaN and
# a warning. Quantiles and restricted expectations always exist.

faint = cog4.from_strips([1, 3, 9, 7, 3], noise=3)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    print("variance:", faint.var())
print(caught[0].message)
print("68% interval:", np.array(faint.interval(0.68)))
print("mean within two pitches:", faint.expect(lb=-2, ub=2, conditional=True))
plt.show()
