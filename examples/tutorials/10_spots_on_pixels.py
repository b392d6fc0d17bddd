"""
10. Spots on pixels
===================

The centroid also locates stars, beads, wavefront-sensor spots and pixel clusters. Here we go
from an image to positions with error ellipses, and then see what a threshold does to them.
To find the spots, this script needs ``pip install sep``.
"""

# %%
# An image
# --------
# These 16 simulated stars lie on a sky of 100 counts, with a noise of 3.

import matplotlib.pyplot as plt
import numpy as np
import sep
from matplotlib.patches import Ellipse
from scipy import ndimage

from cogstats.pixels import SpotFlag, cog_xy, measure_spots


def star(side, x, y, peak):
    rows, columns = np.indices((side, side))
    return peak * np.exp(-0.5 * ((columns - x) ** 2 + (rows - y) ** 2) / 1.1**2)


rng = np.random.default_rng(1)
truth = 10 + 15 * np.indices((4, 4)).reshape(2, -1).T + rng.uniform(-2, 2, (16, 2))
peaks = np.geomspace(20, 200, 16)
image = rng.normal(100 + sum(map(star, [64] * 16, *truth.T, peaks)), 3)

# %%
# Stamps
# ------
# cogstats neither subtracts a background nor finds spots. Here sep does both, and photutils would
# serve as well. A stamp is a small cut of the image around one spot. Its origin is the centre of
# its pixel ``[0, 0]``, as (x, y). The padding of NaN keeps stamps whole at the image's edge.

sky = sep.Background(image, mask=image > 112)
data, noise = image - sky, sky.globalrms
threshold = 2 * noise
found, segments = sep.extract(data, threshold, filter_kernel=None, segmentation_map=True)
origins = np.rint([found["x"], found["y"]]).astype(int).T - 4


def cut(whole):
    padded = np.pad(whole.astype(float), 4, constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, (9, 9))
    return windows[origins[:, 1] + 4, origins[:, 0] + 4]


# %%
# Positions and errors
# --------------------
# ``measure_spots`` needs no spot shape. With ``window="auto"`` it weights the pixels by a window
# that it adapts to each star. For a camera whose shot noise matters, also give its ``gain``.
# The ellipses are one sigma, drawn 30 times too large.

stamps = cut(data)
spots = measure_spots(stamps, noise, window="auto", origin=origins)
print(spots.position[:3].round(2), spots.sigma[:3].round(3), sep="\n")

fig, ax = plt.subplots(layout="constrained")
ax.imshow(data, origin="lower", cmap="gray_r", vmin=0, vmax=60)
for position, covariance in zip(spots.position, spots.covariance, strict=True):
    variances, directions = np.linalg.eigh(covariance)
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    ax.add_patch(Ellipse(position, *60 * np.sqrt(variances), angle=angle, fill=False, color="C3"))
_ = ax.set(xlabel="x (pixels)", ylabel="y (pixels)")

# %%
# Flags
# -----
# A flag marks a doubtful result, and ``spots[spots.flags == 0]`` keeps the others. No flag can see
# mild saturation, so mask those pixels yourself. None of our stars has a flag,
# until we mask a star's core as if it were saturated.

damaged = np.ma.masked_greater(stamps, 0.8 * stamps.max())
flags = measure_spots(damaged, noise, window="auto").flags
print(np.count_nonzero(spots.flags), [SpotFlag(flag).name for flag in flags[flags != 0]])

# %%
# A threshold
# -----------
# With a ``threshold`` in place of the window, every pixel of a stamp counts if it is over it. These
# positions are further from the truth.

nearest = truth[np.linalg.norm(spots.position[:, None] - truth, axis=-1).argmin(axis=1)]
thresholded = measure_spots(stamps, noise, threshold=threshold, origin=origins)
for name, result in ("window", spots), ("threshold", thresholded):
    print(f"RMS error with the {name}: {np.sqrt(np.mean((result.position - nearest) ** 2)):.3f}")

# %%
# ``sep.extract`` counts only the pixels that are connected to the spot. To get its positions, mask
# all but its segment, grown by the one pixel that could have joined it. Its own errors are too
# small, since they leave that chance out.

own = cut(segments) == np.arange(1, len(found) + 1)[:, None, None]
grown = ndimage.binary_dilation(own, np.ones((1, 3, 3)))
connected = measure_spots(
    np.ma.array(stamps, mask=~grown), noise, threshold=threshold, origin=origins
)
by_sep = sep.extract(data, 2, err=noise, filter_kernel=None)
print("largest difference in x:", np.abs(connected.position[:, 0] - by_sep["x"]).max().round(4))
print("our error over sep's:", np.median(connected.sigma[:, 0] / by_sep["errx2"] ** 0.5).round(1))

# %%
# Bias and scatter
# ----------------
# Those errors describe scatter, and a threshold also biases the centroid. A low one pulls it toward
# the middle of the stamp. With a high one, the bias depends on where in its pixel the spot lies.
# For a spot whose shape you know, ``cog_xy`` gives both exactly. Leading axes broadcast, so one
# call covers all thresholds, or all places in a pixel.

x, levels = 4.25, np.linspace(0, 6, 61)
signals, thresholds = star(9, x, 4, peak=30), 3 * levels[:, None, None]
fig, (left, right) = plt.subplots(1, 2, figsize=(7, 3.2), sharex=True, layout="constrained")
for name, subtract in ("threshold kept", False), ("threshold subtracted", True):
    law = cog_xy(signals, 3, threshold=thresholds, subtract=subtract)
    left.plot(levels, law.mean()[:, 0] - x)
    right.plot(levels, np.sqrt(law.cov()[:, 0, 0]), label=name)
plain = cog_xy(signals, 3)
left.axhline(plain.mean()[0] - x, color="k", linestyle=":")
right.axhline(plain.marginal(0).std(), color="k", linestyle=":", label="no threshold")
left.set(xlabel="threshold (noises)", ylabel="bias in x (pixels)")
right.set(xlabel="threshold (noises)", ylabel="scatter in x (pixels)", ylim=0)
fig.legend(loc="outside upper center", ncols=3, frameon=False)
plt.show()

# %%
# Of all thresholds, a subtracted one of three noises gives this star the least scatter.
# ``marginal(0)`` is the whole distribution of x, with all of SciPy's methods.
# :doc:`/spot_errors` shows how well the errors hold, also on real stars.
