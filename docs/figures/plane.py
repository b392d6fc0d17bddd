"""Draw the plane of (U, V), with the line of one x and one condition."""

import matplotlib.pyplot as plt
import numpy as np

mean, along = np.array([4.0, 0.4]), np.array([np.cos(0.55), np.sin(0.55)])
foot = (mean @ along) * along
_, ax = plt.subplots(figsize=(6.8, 4.6), layout="constrained")
ax.axhline(0, color="0.75", linewidth=0.8)
ax.axvline(0, color="0.75", linewidth=0.8)
ax.fill([-2, 7, 7, -2], [-4.0, 2.3, -4, -4], color="C1", alpha=0.15, linewidth=0)
ax.plot([-2, 7], [-4.0, 2.3], "C1--")
ax.text(3.9, -2.1, "the condition fails here\n(its edge is blurred by Z)", color="C1")
for radius in 1, 2:
    ax.add_patch(plt.Circle(mean, radius, fill=False, color="0.6"))
ax.plot(*np.outer(along, [0, 8]), "C0")
ax.plot(*np.outer(along, [-3, 0]), "C0:")
ax.plot(*np.transpose([mean, foot]), "k.-")
ax.text(*(mean + np.array([0.1, 0.1])), "mean (d, n)")
ax.text(*((mean + foot) / 2 + np.array([0.1, 0])), "y")
ax.text(*(foot / 2 + np.array([-0.25, 0.15])), "h", color="C0")
ax.text(3.2, 3.3, "the line of one x", color="C0")
ax.text(-1.9, -1.55, "light side", color="C0")
ax.set(xlim=(-2, 7), ylim=(-2.4, 3.8), aspect="equal", xlabel="U", ylabel="V")
