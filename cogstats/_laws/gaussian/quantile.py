"""The inverse of the cdf."""

import math

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from ..._arrays import Floats, Indices
from ..._engine import cached_by_engine
from .cdf_table import DEPTHS, tables
from .chebyshev import Chebyshev
from .cumulative import (
    is_tabulated,
    log_cdf_by_formula,
    log_cdf_by_half_planes,
    log_cdf_by_hit,
)
from .geometry import Geometry
from .landmarks import main_peak

# In a deep gap the cdf can equal 1/2, to rounding, over a long stretch. This close to 1/2
# the quantile is interpolated, which puts the median mid-gap and keeps the order.
_MEDIAN_BAND = 1e-9
_LARGEST = np.finfo(float).max
# One quantile is bracketed on this grid about each peak, in its widths, and interpolated in
# the bracket on these nodes.
_GRID = np.linspace(-6, 6, 81)
_NODES = Chebyshev.of_degree(11).nodes


def quantile(q: Floats, cluster: Geometry, *, upper: bool) -> Floats:
    """The x with probability `q` below it, or above it if `upper`. NaN outside 0 to 1."""
    if q.size == 1 and is_tabulated(cluster) and _MEDIAN_BAND < abs(q.item() - 0.5) < 0.5:
        side = upper if q.item() < 0.5 else not upper
        log_q = math.log(min(q.item(), 1 - q.item()))
        found = _interpolated(log_q, cluster.mirrored if side else cluster)
        if found is not None:
            return np.full(q.shape, -found if side else found)
    result = np.full(q.shape, np.nan)
    result[q == 0], result[q == 1] = (np.inf, -np.inf) if upper else (-np.inf, np.inf)
    inside = (q > 0) & (q < 1)
    cluster, q = cluster.flattened(q.shape).take(np.flatnonzero(inside)), q[inside]
    weight = np.clip(0.5 + (0.5 - q) / (2 * _MEDIAN_BAND), 0, 1)
    x = np.zeros(q.shape)
    for side, tail, share in ((upper, q, weight), (not upper, 1 - q, 1 - weight)):
        hits = np.flatnonzero(share)
        if hits.size:
            log_tail = np.log(np.minimum(tail[hits], 0.5 - _MEDIAN_BAND))
            x[hits] += share[hits] * _invert_tail(log_tail, cluster.take(hits), side)
    result[inside] = x
    return result


def _invert_tail(log_q: Floats, cluster: Geometry, upper: bool) -> Floats:
    if is_tabulated(cluster):
        x, shallow = np.empty(log_q.shape), log_q >= DEPTHS[0]
        for depth, chosen in zip(DEPTHS, (shallow, ~shallow), strict=True):
            if chosen.any():
                x[chosen] = tables(cluster, depth)[upper].quantile(log_q[chosen])
    else:
        x = _solve(log_q, cluster.mirrored if upper else cluster)
    return -x if upper else x


@cached_by_engine
def _on_a_grid(cluster: Geometry) -> tuple[Floats, Floats]:
    peaks = (branch.peak for branch in cluster.branches)
    grid = np.sort(np.concatenate([peak + width * _GRID for peak, width in peaks]))
    return grid, log_cdf_by_half_planes(grid, cluster)


def _interpolated(log_q: float, cluster: Geometry) -> float | None:
    """One quantile for a third of the cost of a table, or None if it would be inaccurate."""
    grid, rough_logs = _on_a_grid(cluster)
    above = int(np.argmax(rough_logs > log_q))
    if not above:
        return None
    start, length = grid[above - 1], grid[above] - grid[above - 1]
    logs, inexact = log_cdf_by_formula(start + length * _NODES, cluster, log_q)
    misses = logs - log_q
    if inexact.size or not (misses[0] <= 0 < misses[-1] and (np.diff(misses) > 0).all()):
        return None
    # Interpolate x as a function of the log-cdf by Lagrange's formula. Doing so again with one
    # node less estimates the error.
    ratios = misses / (misses - misses[:, None])
    np.fill_diagonal(ratios, 1)
    found, rougher = (ratios[i:, i:].prod(axis=1) @ _NODES[i:] for i in (0, 1))
    return start + length * found if abs(found - rougher) < 1e-12 else None


def _solve(log_q: Floats, cluster: Geometry) -> Floats:
    """Find all hits' roots at once, in t = asinh((x - guess) / spread), which shortens tails."""
    peak, spread, _ = np.broadcast_arrays(*main_peak(cluster), log_q)
    guess = peak + spread * special.ndtri_exp(log_q)

    def position(t: Floats, hits: Indices) -> Floats:
        half_t = 0.5 * t  # sinh(t) alone overflows before x does
        return guess[hits] + 2 * spread[hits] * np.sinh(half_t) * np.cosh(half_t)

    def excess(t: Floats, hits: Indices) -> Floats:
        shape, t, hits = t.shape, t.ravel(), np.broadcast_to(hits, t.shape).ravel().astype(int)
        x = np.clip(position(t, hits), -_LARGEST, _LARGEST)
        # Far below q only the sign matters, so the cheap forms serve there too.
        floor = log_q[hits] - 5
        log_cdf = np.logaddexp(log_cdf_by_hit(x, cluster.take(hits), log_q[hits]), floor)
        return (log_cdf - np.logaddexp(log_q[hits], floor)).reshape(shape)

    rows = np.arange(log_q.size)
    bracket = elementwise.bracket_root(excess, -0.5, 0.5, factor=3, args=(rows,), maxiter=8)
    tolerances = {"xatol": 1e-14, "xrtol": 1e-15, "fatol": 1e-13}
    root = elementwise.find_root(excess, bracket.bracket, args=(rows,), tolerances=tolerances)
    # Without a bracket the quantile lies beyond the largest double.
    return np.where(bracket.success, position(root.x, rows), -np.inf)
