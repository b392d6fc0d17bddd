"""Integrals over the density of each hit: moments within a cut, and entropy."""

from functools import reduce

import numpy as np

from ..._arrays import Floats, Indices, Mask, sums_by_group
from ..._engine import cached_by_engine
from ..tails import INNER_CUT, OUTER_CUT, Nodes, moments_within_cuts, steady_moments
from .geometry import Geometry
from .landmarks import edges_between, log_density_by_row, main_peak
from .normal import NEGLIGIBLE_SIGMAS
from .quadrature import NODES, WEIGHTS, Panels, points, refine, resolve
from .quantile import quantile

# Rounding of x leaves a narrower peak, in pitches, fewer than six digits.
_LEAST_WIDTH = 1e-10
_TOLERANCE = 1e-9  # of each panel's polynomial; its integral is better, except at a kink
# Moving the cuts' centre by d pitches changes a moment by some 1e-4 d of the share that lies
# between the cuts. Under this product of d and that share, the centre does not matter.
_NEGLIGIBLE_TAILS = 5e-7


@cached_by_engine
def central_moments(cluster: Geometry, order: int) -> Floats:
    """Return rows 1, mean, second central moment, ... up to `order`, NaN where not steady."""
    hits = cluster.shape[0] if cluster.shape else 1
    top = order + order % 2
    # Finding the median costs more than the moments, and matters only if the tails count.
    peak = main_peak(cluster)[0] + np.zeros(hits)
    inner, outer = _within_cuts(cluster, top, peak)
    to_median = np.abs(outer[1] - peak) + np.sqrt(outer[2])  # at most
    if not np.all(np.abs(inner[-1] / outer[-1] - 1) * to_median < _NEGLIGIBLE_TAILS):
        median = quantile(np.full(hits, 0.5), cluster, upper=False)
        inner, outer = _within_cuts(cluster, top, median)
    moments = steady_moments(inner, outer)
    moments[1:] = np.where(is_resolvable(cluster), moments[1:], np.nan)
    return moments[: order + 1]


def is_resolvable(cluster: Geometry) -> Mask:
    """Whether an integral over x can resolve every peak that the readings can reach."""
    resolved = np.ones(cluster.shape, dtype=bool)
    for branch in cluster.branches:
        out_of_reach = [c.margin < -NEGLIGIBLE_SIGMAS for c in branch.conditions]
        resolved &= reduce(np.logical_or, out_of_reach, branch.peak[1] > _LEAST_WIDTH)
    return resolved


def _within_cuts(cluster: Geometry, top: int, middle: Floats) -> tuple[Floats, Floats]:
    """The moments up to order `top` within the inner and the outer cut about `middle`."""
    hits = len(middle)
    log_density = log_density_by_row(cluster)
    core = np.broadcast_to(np.clip(cluster.least_width, _LEAST_WIDTH, 1), hits)

    def log_tail_weight(x: Floats, row: Indices) -> Floats:
        """A weight that grows as x^top, so that the tails are resolved for the highest moment."""
        return 0.5 * top * np.log1p(((x - middle[row]) / (4 * core[row])) ** 2)

    def rough(panels: Panels) -> Mask:
        """Both the highest moment and the plain probability, which is about 1, have to be right."""
        nearest = np.clip(middle[panels.owner], panels.low, panels.high)
        log_scales = panels.log_totals(hits)[panels.owner], log_tail_weight(nearest, panels.owner)
        return panels.misses(np.minimum(*log_scales) + np.log(_TOLERANCE))

    cuts = middle[:, None] + np.array([-3, -1, 1, 3]) * INNER_CUT
    edges = edges_between(middle - OUTER_CUT, middle + OUTER_CUT, cluster, cuts)
    panels = refine(lambda x, row: log_density(x, row) + log_tail_weight(x, row), edges, rough)
    owner, row = panels.owner, panels.owner[:, None]
    x, _ = points(panels.low, panels.high, NODES)
    mass = WEIGHTS * panels.values * np.exp(panels.top[:, None] - log_tail_weight(x, row))

    return moments_within_cuts(Nodes(owner, x, mass), middle, top)


def entropy(cluster: Geometry) -> Floats:
    """The differential entropy, over the whole line."""
    hits = cluster.shape[0] if cluster.shape else 1
    log_density = log_density_by_row(cluster)
    # log p is singular at infinity, so the tails get a panel for each decade that matters.
    decades = np.tile(np.outer([-1, 1], np.logspace(1, 12, 12)).ravel(), (hits, 1))
    edges = edges_between(np.full(hits, -np.inf), np.full(hits, np.inf), cluster, decades)
    panels = resolve(log_density, edges, _TOLERANCE)
    _, log_step = points(panels.low, panels.high, NODES)
    log_mass = panels.top[:, None] + np.log(panels.values)
    terms = np.where(panels.values > 0, np.exp(log_mass) * (log_step - log_mass), 0)
    result = sums_by_group(panels.owner, terms @ WEIGHTS, hits)
    return np.where(is_resolvable(cluster), result, np.nan)
