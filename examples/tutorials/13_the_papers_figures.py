"""
13. The paper's figures
=======================

The five figures of Landi and Landi, arXiv:2011.14474, redrawn. The paper gives the signals
of figure 3 only. The others come from our response model, so they resemble the originals
without matching them.
"""

# %%
# Figure 1: approximation against integration
# -------------------------------------------

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, stats

from cogstats import cog3, cog4
from cogstats.plotting import plot_fit
from cogstats.published import cog3_approx, cog3_main, cog4_approx
from cogstats.tracking import Response

NOISE = 3.9
response = Response.gaussian(0.555)  # on a border, it nearly gives the signals of figure 3


def cluster_at(impact):
    return cog3.from_strips(143 * response(impact), NOISE)


def new_axes():
    labels = {"xlabel": "centroid (pitches)", "ylabel": "density (per pitch)"}
    return plt.subplots(layout="constrained", subplot_kw=labels)


def eq_4(x, a1, a2, a3):
    def integrand(points):
        beta, z = points.T
        readings = z * (1 + x) - beta, 2 * beta + z * (1 + x), z * (1 - 2 * x) - beta
        return 9 * np.abs(z) * stats.norm.pdf(readings, [[a1], [a2], [a3]], NOISE).prod(axis=0)

    # beta is a third of the seed's lead, and z a third of the sum.
    lead, total, reach = max(a2 - a1, 0) / 3, (a1 + a2 + a3) / 3, 5 * NOISE
    low, high = [0, total - reach], [lead + reach, total + reach]
    return integrate.cubature(integrand, low, high, atol=1e-6).estimate


shapes = cluster_at(0.49).args
a1, a2, a3, a4 = shapes[:4]
x, points = np.linspace(0.3, 0.7, 500), np.linspace(0.3, 0.7, 41)
fig, ax = new_axes()
ax.plot(x, cog3_approx(x, *shapes), label="eq. 7")
ax.plot(
    points,
    [eq_4(p, a1, a2, a3) + eq_4(1 - p, a2, a1, a4) for p in points],
    ".",
    label="eq. 4, integrated",
)
_ = ax.legend(frameon=False)

# %%
# Figure 2: the two maxima
# ------------------------
# Eq. 6 describes the branch seeded on strip 2. Far from the border only one branch is left.

x = np.linspace(-0.2, 1.2, 1000)
fig, ax = new_axes()
for impact in 0, 0.49, 1:
    ax.plot(x, cluster_at(impact).pdf(x), label=f"impact point {impact}")
ax.plot(x, cog3_main(x, a1, a2, a3, NOISE, NOISE, NOISE), "k:", label="eq. 6 at 0.49")
_ = fig.legend(loc="outside upper center", ncols=2, frameon=False)

# %%
# Figure 3: simulation against density
# ------------------------------------

published = cog3(66.5, 66.5, 5.17, 5.17, NOISE, NOISE, NOISE, NOISE)
_ = plot_fit(published, published.rvs(200_000, random_state=1))

# %%
# Figure 4: the second maximum fades
# ----------------------------------

edges = np.linspace(0.2, 0.75, 200)
fig, ax = new_axes()
for impact in 0.48, 0.46, 0.44, 0.42, 0.40:
    cluster = cluster_at(impact)
    ax.hist(cluster.rvs(200_000, random_state=1), edges, density=True, histtype="step", color="0.7")
    ax.plot(edges, cluster.pdf(edges), label=f"{impact:.2f}")
_ = ax.legend(title="impact point", frameon=False)

# %%
# Figure 5: the dip of the four-strip algorithm
# ---------------------------------------------
# It shows once the outer strips have some signal.

central = cog4.from_strips(143 * Response.gaussian(0.2, coupling=[0.08, 0.025])(0), NOISE)
main, _ = plot_fit(central, central.rvs(200_000, random_state=1))
x = np.linspace(*main.get_xlim(), 300)
main.plot(x, cog4_approx(x, *central.args), "--", label="eqs. 21 + 23")
main.legend(loc="upper center", ncols=3, frameon=False)
plt.show()
