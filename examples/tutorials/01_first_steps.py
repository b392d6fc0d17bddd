"""
1. First steps
==============

A particle leaves charge on five strips. Noise makes the centre of gravity of their readings
a random variable, and ``cog4`` is its distribution for the four-strip algorithm.
"""

# %%
# A cluster
# ---------
# SciPy calls the parameters of a distribution its shapes. Ours are the noiseless signals ``a1``
# to ``a5`` and the noises ``s1`` to ``s5``, in any one unit. They carry the paper's
# :doc:`strip numbers </strips>`: strip 2 is in the middle.

import matplotlib.pyplot as plt
import numpy as np

from cogstats import cog4

signals = {"a5": 5, "a3": 22, "a2": 90, "a1": 30, "a4": 7}  # from left to right
noises = {"s5": 4, "s3": 4, "s2": 4, "s1": 4, "s4": 4}
print(cog4.pdf([0.0, 0.1, 0.2], **signals, **noises))

# %%
# A frozen distribution
# ---------------------
# ``from_strips`` spares you that numbering: it takes the strips from left to right.

cluster = cog4.from_strips([5, 22, 90, 30, 7], noise=4)
print("density:", cluster.pdf([0.0, 0.1, 0.2]))
print("probability of a centroid left of the centre:", cluster.cdf(0))
print("central 95% interval:", np.array(cluster.interval(0.95)))

# %%
# ``rvs`` adds noise to the signals and applies the algorithm. ``centroid`` applies it to
# readings of your own.

sample = cluster.rvs(50_000, random_state=1)
print(cog4.centroid([[3, 25, 88, 31, 9], [8, 19, 93, 27, 2]]))

x = np.linspace(-0.3, 0.4, 400)
fig, ax = plt.subplots(layout="constrained")
ax.hist(sample, bins=70, range=(-0.3, 0.4), density=True, color="0.8", label="rvs")
ax.plot(x, cluster.pdf(x), label="pdf")
ax.set(xlabel="centroid (pitches)", ylabel="density (per pitch)")
_ = ax.legend(frameon=False)

# %%
# Micrometres
# -----------
# So far, positions were in pitches from the centre of the middle strip. Give that centre as
# ``loc`` and the pitch as ``scale`` to work in any unit. Here it is channel 50 of a sensor with a
# pitch of 80 µm.

on_sensor = cog4.from_strips([5, 22, 90, 30, 7], noise=4, loc=50 * 80, scale=80)
print(f"{on_sensor.mean():.1f} µm, with a standard deviation of {on_sensor.std():.1f} µm")

# %%
# Many hits at once
# -----------------
# Leading axes are hits, so one call gives each hit the log-density of its own cluster.

expected = np.array([[5, 22, 90, 30, 7], [1, 9, 70, 66, 8], [9, 60, 75, 11, 0]])
print(cog4.from_strips(expected, noise=4).logpdf([0.12, 0.47, -0.45]))
plt.show()
