"""The mean and the covariance of a centroid in two dimensions, where every live pixel counts.

With b = (x, y, 1) for each pixel, the centroid is the sum of b y over its last entry, D. As 1 / D^2
is the integral of v exp(-v D) over v > 0, its moments are those of the sum for readings tilted by
exp(-v y), which stay independent. If a pixel's transform is g, and its tilted weight has the mean e
and the variance h, then with E = sum of b e:

    efficiency * E[b b'] = integral of v (product of g) (E E' + sum of b b' h) dv
"""

from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from ..._arrays import BLOCK, Floats, blocks
from ..._engine import job, kernel, summed_kernel
from ..gaussian.normal import cdf, log_cdf, phi
from .reading import excess, tilt

# Nodes for v times the mean of D, evenly spaced in log v. These are good to 1e-9.
EXACT_NODES = np.exp(np.arange(-16, 21, 0.35))
# These weigh events alike to 2% while D is from 0.03 to 2 times its mean.
ROUGH_NODES = np.exp(np.arange(-2.4, 5.5, 1.2))


class Pixels(NamedTuple):
    """Arrays with the axes (pixels, stamps). A weight is normal, and counts if over its `cut`."""

    mean: Floats
    noise: Floats
    cut: Floats


def moments_job(pixels: int, nodes: Floats) -> AbstractContextManager[None]:
    """Choose the engine for so many pixels in all."""
    return job(pixels * nodes.size, "moments of spots")


def spot_moments(pixels: Pixels, places: Floats, nodes: Floats) -> tuple[Floats, Floats]:
    """Return the means (2, stamps) and covariances (2, 2, stamps), for `places` (2, pixels)."""
    log_dead, live, weights = _untilted(pixels)
    # Moments about a point far from the mean would cancel for a bright spot.
    centre = places @ (weights / weights.sum(axis=0))
    # For a faint spot, the mean of D is that of the few events that have a centroid.
    mean_total = weights.sum(axis=0) / np.minimum(live.sum(axis=0), 1)
    arms = places[:, :, None] - centre[:, None]
    fields = [field[:, None] for field in (*pixels, log_dead, *arms)]
    total = np.zeros((3, 3, mean_total.size))
    for (some,) in blocks(nodes.shape, 1 + BLOCK // max(weights.size, 1)):
        v = nodes[some, None] / mean_total
        log_g, sums, rows = _sums(-v, *fields)
        products = (
            np.array(sums)[:, None] * sums + np.array(rows)[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
        )
        total += (v * v * np.exp(log_g) * products).sum(axis=-2)
    shift = total[:2, 2] / total[2, 2]
    return centre + shift, total[:2, :2] / total[2, 2] - shift[:, None] * shift


@kernel
def _untilted(pixels: Pixels) -> tuple[Floats, Floats, Floats]:
    """The log-probability that a pixel is dead, the probability that it is live, and E[y]."""
    z = (pixels.cut - pixels.mean) / pixels.noise
    live = cdf(-z)
    return log_cdf(z), live, live * pixels.mean + pixels.noise * phi(z)


@summed_kernel
def _sums(
    u: Floats, mean: Floats, noise: Floats, cut: Floats, log_dead: Floats, x: Floats, y: Floats
) -> tuple[Floats, tuple[Floats, ...], tuple[Floats, ...]]:
    """Over the pixels: log g, b e, and the upper triangle of b b' h."""
    log_live, z = tilt(u, mean, noise, cut)
    log_g, tail = np.logaddexp(log_dead, log_live), excess(z)
    live, dead, if_live = (
        np.exp(log_live - log_g),
        np.exp(log_dead - log_g),
        cut + noise * tail.mean,
    )
    e, h = live * if_live, live * (noise * noise * tail.variance + dead * if_live * if_live)
    return log_g, (x * e, y * e, e), (x * x * h, x * y * h, x * h, y * y * h, y * h, h)
