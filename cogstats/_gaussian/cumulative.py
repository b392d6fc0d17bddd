"""The cdf and its complement, each with relative accuracy in its own tail."""

import math
from functools import reduce

import numpy as np
from scipy import special

from .._arrays import Array, blocks
from .exact import LARGEST_X
from .geometry import Cluster, Line
from .landmarks import edges_between, log_density_by_row
from .normal import log_bivariate_cdf
from .quadrature import log_integral
from .table import DEPTHS, MAX_SHARPNESS, tables

LOG_HALF = math.log(0.5)
_LOG_TOLERANCE = math.log(1e-13)
_HITS_AT_ONCE = 512  # each holds some thousand nodes while it is integrated


def is_tabulated(cluster: Cluster) -> bool:
    return not cluster.shape and bool(cluster.sharpness < MAX_SHARPNESS)


def log_probability(x: Array, cluster: Cluster, *, upper: bool, deep: bool) -> Array:
    """The log of the probability below `x`, or above it if `upper`.

    Unless `deep`, the caller wants only the exponential, and what underflows may be rough.
    """
    known = ~np.isnan(x)
    result = np.full(x.shape, np.nan)
    cluster, x = cluster.take(known, x.shape), x[known]
    values = _log_tail(x, cluster, upper, -np.inf if deep else DEPTHS[-1])
    # Past the median the other tail has the digits: 1 - 1e-30 is 1, but its logarithm is not 0.
    past = np.flatnonzero(values > LOG_HALF)
    other = _log_tail(x[past], cluster.take(past), not upper, DEPTHS[-1 if deep else 0])
    values[past] = np.log1p(-np.minimum(np.exp(other), 0.5))
    result[known] = values
    return result


def _log_tail(x: Array, cluster: Cluster, upper: bool, floor: float) -> Array:
    """The log of one tail, with an error that is small against itself or exp(floor)."""
    x = -x if upper else x
    result, pending = np.empty(x.shape), np.arange(x.size)
    for depth in DEPTHS if is_tabulated(cluster) else ():
        if pending.size:
            result[pending] = tables(cluster, depth)[upper].log_cdf(x[pending])
            pending = pending[np.maximum(result[pending], floor) < depth]
    if pending.size:
        cluster = (cluster.mirrored if upper else cluster).take(pending)
        result[pending] = log_cdf_by_hit(x[pending], cluster, floor)
    return result


def log_cdf_by_hit(x: Array, cluster: Cluster, floor: Array | float) -> Array:
    """The log-cdf without a table: in closed form where its bound allows, else by quadrature."""
    result, log_error = _closed_form(np.clip(x, -LARGEST_X, LARGEST_X), cluster)
    result[np.isinf(x)] = np.minimum(x[np.isinf(x)], 0)
    trusted = log_error < np.maximum(result, floor) + _LOG_TOLERANCE
    doubtful = np.flatnonzero(~trusted & np.isfinite(x))
    for block in blocks(doubtful.shape, _HITS_AT_ONCE):
        i = doubtful[block]
        hits = cluster.take(i)
        edges = edges_between(np.full(i.size, -np.inf), x[i], hits)
        result[i] = log_integral(log_density_by_row(hits), edges, 1e-11)
    return np.minimum(result, 0)


def _closed_form(x: Array, cluster: Cluster) -> tuple[Array, Array]:
    """Return the log-cdf as if no denominator changed sign, and the log of its error bound."""
    terms = []
    for branch in cluster.simplified.branches:
        line = Line.at(x, branch)
        if branch.conditions:
            (condition,) = branch.conditions
            _, across, noise = line.split(condition)
            terms.append(log_bivariate_cdf(line.y, condition.margin, -across, noise))
        else:
            terms.append(special.log_ndtr(line.y))
    nearest = np.array(np.inf)
    for branch, neglected in zip(cluster.branches, cluster.simplified.neglected, strict=True):
        sigmas = reduce(np.maximum, [-c.margin for c in branch.conditions], branch.d)
        nearest = np.minimum(
            nearest, sigmas if neglected is None else np.minimum(sigmas, neglected)
        )
    return reduce(np.logaddexp, terms), special.log_ndtr(-nearest) + math.log(2 * len(terms))
