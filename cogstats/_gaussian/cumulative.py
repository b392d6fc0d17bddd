"""The cdf and its complement, each with relative accuracy in its own tail."""

import math
from functools import reduce

import numpy as np
from scipy import special

from .._arrays import Floats, blocks
from .._engine import kernel
from .exact import LARGEST_X
from .geometry import Branch, Cluster, Line
from .landmarks import edges_between, log_density_by_row
from .normal import log_bivariate_cdf, log_cdf
from .quadrature import log_integral
from .table import DEPTHS, LEAST_WIDTH, tables
from .wedges import cdf_with_error

LOG_HALF = math.log(0.5)
_LOG_TOLERANCE = math.log(1e-13)
# The wedges' estimate of their error is a generous one.
_WEDGE_TOLERANCE = 2e-12
_HITS_AT_ONCE = 512  # each holds some thousand nodes while it is integrated


def is_tabulated(cluster: Cluster) -> bool:
    return not cluster.shape and bool(cluster.least_width > LEAST_WIDTH)


def log_probability(x: Floats, cluster: Cluster, *, upper: bool, deep: bool) -> Floats:
    """The log of the probability below `x`, or above it if `upper`.

    Unless `deep`, the caller wants only the exponential, and what underflows may be rough.
    """
    known = ~np.isnan(x)
    cluster, points = cluster.flattened(x.shape), np.where(known, x, 0).ravel()
    values = _log_tail(points, cluster, upper, -np.inf if deep else DEPTHS[-1])
    if deep or is_tabulated(cluster):
        # Past the median the other tail has the digits: 1 - 1e-30 is 1, but its log is not 0.
        past = np.flatnonzero(values > LOG_HALF)
        other = _log_tail(points[past], cluster.take(past), not upper, DEPTHS[-1 if deep else 0])
        values[past] = np.log1p(-np.minimum(np.exp(other), 0.5))
    return np.where(known, values.reshape(x.shape), np.nan)


def _log_tail(x: Floats, cluster: Cluster, upper: bool, floor: float) -> Floats:
    """The log of one tail, with an error that is small against itself or exp(floor)."""
    x = -x if upper else x
    result, pending = np.empty(x.shape), np.arange(x.size)
    for depth in DEPTHS if is_tabulated(cluster) else ():
        if pending.size:
            result[pending] = tables(cluster, depth)[upper].log_cdf(x[pending])
            pending = pending[np.maximum(result[pending], floor) < depth]
    if pending.size:
        result[pending] = log_cdf_by_hit(x[pending], cluster.mirrored if upper else cluster, floor)
    return result


def log_cdf_by_hit(x: Floats, cluster: Cluster, floor: Floats | float) -> Floats:
    """The log-cdf without a table, by the cheapest of three ways that is accurate enough."""
    inner, floor = np.clip(x, -LARGEST_X, LARGEST_X), np.broadcast_to(floor, x.shape)
    result, log_error = _closed_form(inner, cluster)
    result[np.isinf(x)] = np.minimum(x[np.isinf(x)], 0)
    trusted = log_error < np.maximum(result, floor) + _LOG_TOLERANCE
    pending = np.flatnonzero(~trusted & np.isfinite(x))
    if pending.size:
        terms = [cdf_with_error(inner[pending], b) for b in cluster.take(pending).branches]
        value, error = np.sum(terms, axis=0)
        result[pending] = np.log(np.maximum(value, 0))
        pending = pending[~(error < _WEDGE_TOLERANCE * np.maximum(value, np.exp(floor[pending])))]
    for block in blocks(pending.shape, _HITS_AT_ONCE):
        result[pending[block]] = log_cdf_by_quadrature(
            x[pending[block]], cluster.take(pending[block])
        )
    return np.minimum(result, 0)


def log_cdf_by_quadrature(x: Floats, cluster: Cluster) -> Floats:
    """The careful way: the adaptive integral of the density."""
    # A strip without noise makes a peak that only its branch's own coordinate can resolve.
    needle = min(np.min(branch.width) for branch in cluster.branches) < LEAST_WIDTH
    if not needle:
        return _log_integral_to(x, cluster)
    terms = [
        _log_integral_to(
            np.clip((x - branch.centre) / branch.width, -1e300, 1e300),
            Cluster((branch.standardised,), cluster.shape),
        )
        for branch in cluster.branches
    ]
    return reduce(np.logaddexp, terms)


def _log_integral_to(x: Floats, cluster: Cluster) -> Floats:
    edges = edges_between(np.full(x.size, -np.inf), x, cluster)
    return log_integral(log_density_by_row(cluster), edges, 1e-11)


def _closed_form(x: Floats, cluster: Cluster) -> tuple[Floats, Floats]:
    """Return the log-cdf as if no denominator changed sign, and the log of its error bound."""
    nearest = np.array(np.inf)
    for branch, neglected in zip(cluster.branches, cluster.simplified.neglected, strict=True):
        sigmas = reduce(np.maximum, [-c.margin for c in branch.conditions], branch.d)
        nearest = np.minimum(
            nearest, sigmas if neglected is None else np.minimum(sigmas, neglected)
        )
    total = np.full(x.shape, -np.inf)
    for branch in cluster.simplified.branches:
        total = _add_half_plane(total, x, branch)
    return total, special.log_ndtr(-nearest) + math.log(2 * len(cluster.simplified.branches))


@kernel
def _add_half_plane(log_total: Floats, x: Floats, branch: Branch) -> Floats:
    line = Line.at(x, branch)
    if not branch.conditions:
        return np.logaddexp(log_total, log_cdf(line.y))
    (condition,) = branch.conditions
    _, across, noise = line.split(condition)
    return np.logaddexp(log_total, log_bivariate_cdf(line.y, condition.margin, -across, noise))
