"""The log-density of any cluster at any finite x, with full relative accuracy.

A branch contributes  slope * phi(y) * E[|u|; its conditions hold],  where u is normal
about h with unit variance (see `geometry.Line`). The functions here give that expectation.
"""

import math
from functools import reduce

import numpy as np

from ..._arrays import Floats
from ..._engine import called_together, clip, kernel, where_needed
from .bounds import TOLERANCE
from .geometry import Branch, Geometry, Line
from .mills import mean_excess, mills
from .normal import INV_SQRT_2PI, NEGLIGIBLE_SIGMAS, corner, phi, sector, sign
from .two_conditions import add_light_side, add_signed_term

# Out here the density falls as 1 / x^2 to rounding, and x^2 does not yet overflow.
LARGEST_X = 1e130


def log_density(x: Floats, cluster: Geometry, tolerance: float = TOLERANCE) -> Floats:
    """The log-density at a one-dimensional, finite `x`."""
    inner = clip(x, -LARGEST_X, LARGEST_X)
    copies, points, branches = cluster.joined(inner)

    def sum_of_branches(logs: Floats) -> Floats:
        return logs if copies == 1 else reduce(np.logaddexp, logs.reshape(copies, -1))

    total, unfinished = np.full(points.shape, -np.inf), []
    for branch in branches:
        if len(branch.conditions) < 2:
            total = _add_term(total, points, branch)
        else:
            total, signed = add_signed_term(total, points, branch)
            unfinished.append((branch, signed))
    if unfinished and copies > 1:  # the tolerance is relative to the sum of all branches
        total = np.tile(sum_of_branches(total) - math.log(copies), copies)
    for branch, signed in unfinished:
        total = add_light_side(total, points, branch, signed, tolerance)
    total, beyond = sum_of_branches(total), inner != x
    if np.count_nonzero(beyond):
        total[beyond] -= 2 * np.log(np.abs(x[beyond]) / LARGEST_X)
    return total


@kernel
def _add_term(log_total: Floats, x: Floats, branch: Branch) -> Floats:
    line = Line.at(x, branch)
    if branch.conditions:
        weight, exponent = _weight(line.h, *line.restrict(branch.conditions[0]))
    else:
        h = np.abs(line.h)
        weight, exponent = h + 2 * phi(h) * mean_excess(h), np.zeros(())
    return np.logaddexp(log_total, line.log_factor + np.log(weight) + exponent)


def _weight(h: Floats, k: Floats, r: Floats, q: Floats) -> tuple[Floats, Floats]:
    """E[|u|; k + r (u - h) + q Z > 0] as a factor and an exponent, from the closed form

        h (2 Phi2(h, k; r) - Phi(k)) + r phi(k) erf(p / sqrt 2) + 2 phi(h) Phi(c),

    with c and p from `corner`. Each Phi is written as phi times Mills' ratio, so that
    the factor exp(-k^2 / 2) common to all terms in a gap comes out before they cancel.
    """
    h, r = np.abs(h), r * sign(h)
    c, p = corner(h, k, r, q)
    gap = np.minimum(k, 0)
    value = h * (k >= 0) + sign(p) * phi(k - gap) * (r - sign(k) * h * mills(np.abs(k)))
    fall = np.maximum((h - gap) * (h + gap), 0)
    value = value + where_needed((c >= 0) & (fall < NEGLIGIBLE_SIGMAS**2), _from_edge, h, fall)
    fall = p * p + (k - gap) ** 2
    value = value + where_needed(fall < NEGLIGIBLE_SIGMAS**2, _from_tip, h, k, r, c, p, fall)
    # Beyond k = -1e7 the terms cancel to 0. The floor is their order of size, which is enough
    # there, because the exponent dominates the logarithm.
    depth = gap * gap
    floor = 1e-3 * (k < 0) / ((1 + depth) * np.sqrt(1 + depth)) + 1e-300
    return np.maximum(value, floor), -0.5 * depth


def _from_edge(h: Floats, fall: Floats) -> Floats:
    """The term from readings near u = 0 that meet the condition. It shrinks as exp(-fall / 2)."""
    return 2 * INV_SQRT_2PI * np.exp(-0.5 * fall) * mean_excess(h)


def _from_tip(h: Floats, k: Floats, r: Floats, c: Floats, p: Floats, fall: Floats) -> Floats:
    """The term from readings near the corner where u = 0 and the condition just holds."""
    # Computed before the sectors, which need them too, so that compiled code can share them.
    ratio_c, ratio_p = mills(np.abs(c)), mills(np.abs(p))
    at_h, at_k = called_together(sector, (h, np.abs(c)), (np.abs(k), np.abs(p)))
    from_h = sign(c) * (h * at_h - ratio_c)
    from_k = sign(p) * (sign(k) * h * at_k - r * ratio_p)
    return 2 * INV_SQRT_2PI**2 * np.exp(-0.5 * fall) * (from_h + from_k)
