"""The log-density of any cluster at any finite x, with full relative accuracy.

A branch contributes  slope * phi(y) * E[|u|; its conditions hold],  where u is normal
about h with unit variance (see `geometry.Line`). The functions here give that expectation.
"""

import math
from functools import reduce

import numpy as np
from scipy import special

from .._arrays import Array
from .bounds import TOLERANCE, log_light_side_bound
from .geometry import Cluster, Line
from .normal import INV_SQRT_2PI, NEGLIGIBLE_SIGMAS, corner, log_phi, mills, phi, sector, sign
from .two_conditions import HalfLine, log_light_side, log_signed_weight

# Out here the density falls as 1 / x^2 to rounding, and x^2 does not yet overflow.
LARGEST_X = 1e130


def log_density(x: Array, cluster: Cluster) -> Array:
    """The log-density at a one-dimensional, finite `x`."""
    inner = np.clip(x, -LARGEST_X, LARGEST_X)
    terms, unfinished = [], []
    for branch in cluster.branches:
        line = Line.at(inner, branch)
        if not branch.conditions:
            weight = np.log(line.h * special.erf(line.h * math.sqrt(0.5)) + 2 * phi(line.h))
        elif len(branch.conditions) == 1:
            weight = _log_weight(line.h, *line.restrict(branch.conditions[0]))
        else:
            weight, direction = log_signed_weight(line, branch)
            unfinished.append((branch, line, weight, direction))
        terms.append(np.log(line.slope) + log_phi(line.y) + weight)
    total = reduce(np.logaddexp, terms)

    for branch, line, weight, direction in unfinished:
        bound = np.log(line.slope) + log_light_side_bound(branch)
        i = np.flatnonzero(bound > total + math.log(TOLERANCE))
        if i.size:
            factor = np.log(2 * line.slope[i]) + log_phi(line.y[i])
            half = HalfLine.of(line, branch).take(i)
            light = log_light_side(
                half, weight[i], direction[i], total[i] - factor, bound[i] - factor
            )
            total[i] = np.logaddexp(total[i], factor + light)
    return total - 2 * np.log(np.maximum(np.abs(x) / LARGEST_X, 1))


def _log_weight(h: Array, k: Array, r: Array, q: Array) -> Array:
    """log E[|u|; k + r (u - h) + q Z > 0], from the closed form

        h (2 Phi2(h, k; r) - Phi(k)) + r phi(k) erf(p / sqrt 2) + 2 phi(h) Phi(c),

    with c and p from `corner`. Each Phi is written as phi times Mills' ratio, so that
    the factor exp(-k^2 / 2) common to all terms in a gap comes out before they cancel.
    """
    h, r = np.abs(h), r * sign(h)
    c, p = corner(h, k, r, q)
    gap, sign_k, sign_p = np.minimum(k, 0), sign(k), sign(p)
    at_k = phi(k - gap)
    value = h * (k >= 0) + sign_p * at_k * (r - sign_k * h * mills(np.abs(k)))

    fall = np.maximum((h - gap) * (h + gap), 0)
    i = np.flatnonzero((c >= 0) & (fall < NEGLIGIBLE_SIGMAS**2))
    value[i] += 2 * INV_SQRT_2PI * np.exp(-0.5 * fall[i]) * (1 - h[i] * mills(h[i]))

    i = np.flatnonzero(p * p + (k - gap) ** 2 < NEGLIGIBLE_SIGMAS**2)
    hi, ci, pi = h[i], np.abs(c[i]), np.abs(p[i])
    from_h = sign(c[i]) * (hi * sector(hi, ci) - mills(ci))
    from_k = sign_p[i] * (sign_k[i] * hi * sector(np.abs(k[i]), pi) - r[i] * mills(pi))
    value[i] += 2 * at_k[i] * phi(pi) * (from_h + from_k)
    # The terms cancel fully only beyond k = -1e7, where the exponent is all that counts.
    depth = gap * gap
    floor = 1e-3 * (k < 0) / ((1 + depth) * np.sqrt(1 + depth)) + 1e-300
    return np.log(np.maximum(value, floor)) - 0.5 * depth
