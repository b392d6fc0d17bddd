"""The inverse of the cdf."""

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from .._arrays import Floats, Indices
from .cumulative import is_tabulated, log_cdf_by_hit
from .geometry import Cluster
from .landmarks import main_peak
from .table import DEPTHS, tables

# In a deep gap the cdf can equal 1/2, to rounding, over a long stretch. This close to 1/2
# the quantile is interpolated, which puts the median mid-gap and keeps the order.
_BAND = 1e-9
_LARGEST = np.finfo(float).max


def quantile(q: Floats, cluster: Cluster, *, upper: bool) -> Floats:
    """The x with probability `q` below it, or above it if `upper`. NaN outside 0 to 1."""
    result = np.full(q.shape, np.nan)
    result[q == 0], result[q == 1] = (np.inf, -np.inf) if upper else (-np.inf, np.inf)
    inside = (q > 0) & (q < 1)
    cluster, q = cluster.flattened(q.shape).take(np.flatnonzero(inside)), q[inside]
    weight = np.clip(0.5 + (0.5 - q) / (2 * _BAND), 0, 1)
    x = np.zeros(q.shape)
    for side, tail, share in ((upper, q, weight), (not upper, 1 - q, 1 - weight)):
        hits = np.flatnonzero(share)
        if hits.size:
            log_tail = np.log(np.minimum(tail[hits], 0.5 - _BAND))
            x[hits] += share[hits] * _invert_tail(log_tail, cluster.take(hits), side)
    result[inside] = x
    return result


def _invert_tail(log_q: Floats, cluster: Cluster, upper: bool) -> Floats:
    if is_tabulated(cluster):
        x, shallow = np.empty(log_q.shape), log_q >= DEPTHS[0]
        for depth, chosen in zip(DEPTHS, (shallow, ~shallow), strict=True):
            if chosen.any():
                x[chosen] = tables(cluster, depth)[upper].quantile(log_q[chosen])
    else:
        x = _solve(log_q, cluster.mirrored if upper else cluster)
    return -x if upper else x


def _solve(log_q: Floats, cluster: Cluster) -> Floats:
    """Find every hit's root at once, in t = asinh((x - guess) / spread), which tames the tails."""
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
