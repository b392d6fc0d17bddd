"""
3. Fitting a sample
===================

``estimate`` finds the cluster behind a sample of centroids, such as a laser spot gives,
and says how well the sample measures it.
"""

# %%
# Fix what you know
# -----------------
# Noises are measured on empty events, so fix them. No starting values are needed.

import warnings

import matplotlib.pyplot as plt
import numpy as np

from cogstats import cog4

truth = cog4.from_strips([9, 30, 80, 38, 11], noise=4)
data = truth.rvs(10_000, random_state=1)
noises = {"fs1": 4, "fs2": 4, "fs3": 4, "fs4": 4, "fs5": 4}
result = cog4.estimate(data, **noises)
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
# If that is known to 5%, so is the total. All five noises are one measurement here, which
# their common key says. A ratio of signals is as precise as before.

careful = cog4.estimate(data, **noises, fixed_errors={("s1", "s2", "s3", "s4", "s5"): 0.2})
print("total: {:.1f} ± {:.1f}".format(*careful.propagate(total)))
for fit in result, careful:
    print("share of strip 4: {:.4f} ± {:.4f}".format(*fit.propagate(lambda p: p.a4 / total(p))))

# %%
# Moments
# -------
# The fitted distribution has the mean and the variance that its samples show.

print("sample: ", np.array([data.mean(), data.var()]))
print("fitted: ", np.array(result.distribution.stats("mv")))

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
