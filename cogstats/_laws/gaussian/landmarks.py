"""Where a cluster's density can have a peak: the break points of every integral over x."""

import numpy as np

from ..._arrays import Floats
from .density import log_density
from .geometry import Branch, Geometry
from .mills import scipy_mills
from .quadrature import LogIntegrand

# In standard deviations. One panel spans each step; beyond 9 the peak has fallen by 1e-17.
_STEPS = np.array([-9.0, -6.0, -3.0, 0.0, 3.0, 6.0, 9.0])


def landmarks(cluster: Geometry) -> Floats:
    """Return break points along the last axis, for one hit or a row of them.

    A branch's law in its plane is log-concave, so it has one peak in angle. With a break
    point on that peak it is monotone in every panel, and cannot hide between two nodes.
    """
    steps = _STEPS.reshape(-1, *(1,) * len(cluster.shape))
    found = []
    for branch in cluster.branches:
        for u, v in _likely_points(branch):
            # Sideways steps from (u, v); in a faint branch they fan out over the half circle.
            radius = np.sqrt(u * u + v * v) + 3
            sideways = steps / radius
            ratio = (v + sideways * u) / (u - sideways * v)
            found.append(branch.centre + branch.width * np.where(radius > 3, ratio, sideways))
        if len(branch.conditions) == 2:  # the density can have a kink here
            found.append(np.nan_to_num(branch.crossing[0])[None])
    # What depends on the noises alone is one number if the hits share them.
    return np.concatenate([np.broadcast_to(x, (len(x), *cluster.shape)) for x in found]).T


def _likely_points(branch: Branch) -> list[tuple[Floats, Floats]]:
    """Points of the plane, one of which is in the bulk of the readings that take this branch."""
    if not branch.conditions:
        return [(branch.d, branch.n)]
    # The mean of a standard normal variable, given that it exceeds minus the margin.
    excesses = [1 / scipy_mills(-condition.margin) for condition in branch.conditions]
    found = [
        (branch.d + excess * condition.alpha, branch.n + excess * condition.beta)
        for excess, condition in zip(excesses, branch.conditions, strict=True)
    ]
    if len(branch.conditions) == 2:
        # The nearest point at which both conditions just hold.
        one, two = branch.conditions
        r = branch.correlation
        determinant = np.maximum(1 - r * r, 1e-15)
        first = np.maximum(r * two.margin - one.margin, 0) / determinant
        second = np.maximum(r * one.margin - two.margin, 0) / determinant
        u = branch.d + first * one.alpha + second * two.alpha
        found.append((u, branch.n + first * one.beta + second * two.beta))
    return found


def edges_between(
    low: Floats, high: Floats, cluster: Geometry, extra: Floats | None = None
) -> Floats:
    """Return one row of break points from `low` to `high` for each hit."""
    inner = landmarks(cluster)
    columns = [low, np.broadcast_to(inner, (len(low), inner.shape[-1])), high]
    edges = np.column_stack(columns if extra is None else [*columns, extra])
    return np.clip(edges, low[:, None], high[:, None])


def log_density_by_row(cluster: Geometry) -> LogIntegrand:
    """The log-density of a one-dimensional array of hits, as an integrand."""
    return lambda x, row: log_density(x, cluster.take(row))


def main_peak(cluster: Geometry) -> tuple[Floats, Floats]:
    """The rough position and width of the likeliest branch's peak."""
    best, peak, spread = np.array(-np.inf), np.zeros(()), np.ones(())
    for branch in cluster.branches:
        margin = np.zeros(()) + sum(np.minimum(c.margin, 0) for c in branch.conditions)
        better, best = margin > best, np.maximum(margin, best)
        own_peak, own_spread = branch.peak
        peak, spread = np.where(better, own_peak, peak), np.where(better, own_spread, spread)
    return peak, spread
