"""
2. Gaps and tails
=================

The centre of gravity is not Gaussian for two reasons: the algorithm chooses its strips by their
noisy readings, and it divides by a noisy sum.
"""

# %%
# Choosing strips makes gaps
# --------------------------
# Each choice gives its own peak. An even number of strips has to choose a side at the centre of
# a strip; three strips have to choose a seed at its border. Five fixed strips choose nothing and
# have no gap, but they add the most noise.

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from cogstats import cog2, cog3_both, cog4, cog5
from cogstats.tracking import Response

response = Response.gaussian(0.45, coupling=[0.08, 0.03])
fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for ax, impact in zip(axes, [0, 0.5], strict=True):
    x = impact + np.linspace(-0.45, 0.45, 600)
    for dist in cog2, cog3_both, cog4, cog5:
        ax.plot(x, dist.from_strips(200 * response(impact), noise=4).pdf(x), label=dist.name)
    ax.set(title=f"impact point {impact}", xlabel="centroid (pitches)")
axes[0].set_ylabel("density (per pitch)")
_ = fig.legend(handles=axes[0].lines, loc="outside upper center", ncols=4, frameon=False)

# %%
# Dividing makes tails
# --------------------
# Now and then the sum of the readings comes near zero, so every density ends as :math:`1/x^2`.
# How soon depends on the signal over noise. The dashed Gaussians have the same quartiles.

x = np.linspace(-6, 6, 1000)
fig, ax = plt.subplots(layout="constrained")
for total in 6, 12, 20:
    cluster = cog5.from_strips(total * response(0), noise=1)
    (line,) = ax.semilogy(x, cluster.pdf(x), label=f"signal / noise = {total}")
    gaussian = stats.norm(0, cluster.ppf(0.75) / stats.norm.ppf(0.75))
    ax.semilogy(x, gaussian.pdf(x), "--", color=line.get_color())
ax.set(ylim=(1e-20, 10), xlabel="centroid (pitches)", ylabel="density (per pitch)")
_ = fig.legend(loc="outside upper center", ncols=3, frameon=False)

# %%
# Values stay exact however small they are, so a likelihood fit can feel its way out of a gap.

bright = cog2.from_strips([800, 9000, 800], noise=2)
print("pdf:", bright.pdf(0), " logpdf:", bright.logpdf(0))
print("one hit in 1e20 lies beyond", bright.isf(1e-20))
plt.show()
