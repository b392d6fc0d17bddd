"""The cdf and its complement, each with relative accuracy in its own tail."""

import math
from functools import reduce
from itertools import groupby

import numpy as np
from scipy import special

from ..._arrays import Floats, Indices, blocks
from ..._engine import clip, kernel
from .cdf_table import DEPTHS, LEAST_WIDTH, tables
from .exact import LARGEST_X
from .geometry import Branch, Geometry, Line
from .landmarks import edges_between, log_density_by_row
from .normal import log_bivariate_cdf, log_cdf
from .quadrature import log_integral
from .wedges import cdf_with_error, has_four_wedges

LOG_HALF = math.log(0.5)
_LOG_TOLERANCE = math.log(1e-13)
# The wedges overestimate their error, so this can exceed the tolerance above.
_WEDGE_TOLERANCE = 2e-12
_FEW_POINTS = 250  # up to this many points of one cluster cost less than building its table
_JOINED_WITH_TWO = 8  # points. Joining repeats for each what depends on the branch alone
_HITS_AT_ONCE = 512  # each holds some thousand nodes while it is integrated


def is_tabulated(cluster: Geometry) -> bool:
    """Whether this is a single cluster, with peaks wide enough for a table of its cdf."""
    return not cluster.shape and bool(cluster.least_width > LEAST_WIDTH)


def log_probability(x: Floats, cluster: Geometry, *, upper: bool, deep: bool) -> Floats:
    """The log of the probability below `x`, or above it if `upper`.

    Unless `deep`, the caller takes the exponential, so logs that underflow need not be accurate.
    """
    known = ~np.isnan(x)
    hits, points = cluster.shape, np.where(known, x, 0).ravel()
    cluster = cluster.flattened(x.shape)
    is_few = not deep and is_tabulated(cluster) and x.size <= _FEW_POINTS
    if is_few:
        values = _log_tail_of_few(points, cluster, upper)
    else:
        values = _log_tail(points, cluster, upper, -np.inf if deep else DEPTHS[-1])
    from_table = is_tabulated(cluster) and not is_few
    if deep or from_table:
        # Past the median, use the other tail: 1 - 1e-30 rounds to 1, but its log is not 0.
        past = np.flatnonzero(values > LOG_HALF)
        other = _log_tail(points[past], cluster.take(past), not upper, DEPTHS[-1 if deep else 0])
        values[past] = np.log1p(-np.minimum(np.exp(other), 0.5))
    values = values.reshape(x.shape)
    # A table's values are in order. The logarithms below its depth come from elsewhere.
    if x.size > math.prod(hits) and (not from_table or (deep and values.min() < DEPTHS[-1])):
        _make_monotone(values, (-points if upper else points).reshape(x.shape), hits)
    return np.where(known, values, np.nan)


def _make_monotone(values: Floats, x: Floats, hits: tuple[int, ...]) -> None:
    """Raise each value, in place, to the largest that its hit has at a smaller `x`.

    Otherwise rounding could give a bin in a gap or in a far tail a negative probability.
    """
    hits = (1,) * (x.ndim - len(hits)) + hits
    hits_first = sorted(range(x.ndim), key=lambda axis: hits[axis] == 1)
    places = np.arange(x.size).reshape(x.shape).transpose(hits_first).reshape(math.prod(hits), -1)
    places = np.take_along_axis(places, x.take(places).argsort(axis=1), axis=1)
    values.put(places, np.maximum.accumulate(values.take(places), axis=1))


def _log_tail_of_few(x: Floats, cluster: Geometry, upper: bool) -> Floats:
    """`_log_tail` of one cluster, which builds a table only for the points that need it."""
    own, side = (-x, cluster.mirrored) if upper else (x, cluster)
    result, pending = log_cdf_by_formula(own, side, DEPTHS[-1])
    if pending.size:
        result[pending] = _log_tail(x[pending], cluster, upper, DEPTHS[-1])
    return result


def _log_tail(x: Floats, cluster: Geometry, upper: bool, floor: float) -> Floats:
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


def log_cdf_by_hit(x: Floats, cluster: Geometry, floor: Floats | float) -> Floats:
    """The log-cdf without a table, by the cheapest of three ways that is accurate enough."""
    result, pending = log_cdf_by_formula(x, cluster, floor)
    for block in blocks(pending.shape, _HITS_AT_ONCE):
        rows = pending[block]
        result[rows] = np.minimum(log_cdf_by_quadrature(x[rows], cluster.take(rows)), 0)
    return result


def log_cdf_by_formula(
    x: Floats, cluster: Geometry, floor: Floats | float
) -> tuple[Floats, Indices]:
    """The log-cdf from half-planes or from wedges, and the points at which neither will do."""
    inner, log_error = clip(x, -LARGEST_X, LARGEST_X), log_error_of_half_planes(cluster)
    result, trusted = np.full(x.shape, -np.inf), np.zeros(x.shape, dtype=bool)
    if np.count_nonzero(log_error < _LOG_TOLERANCE):
        result = log_cdf_by_half_planes(inner, cluster)
        trusted = log_error < np.maximum(result, floor) + _LOG_TOLERANCE
    result[np.isinf(x)] = np.minimum(x[np.isinf(x)], 0)
    pending = np.flatnonzero(~trusted & np.isfinite(x))
    if pending.size:
        value, error = _wedges(inner[pending], cluster.take(pending))
        result[pending] = np.log(np.maximum(value, 0))
        scale = np.exp(np.maximum(result, floor)[pending])
        pending = pending[~(error < _WEDGE_TOLERANCE * scale)]
    return np.minimum(result, 0), pending


def _wedges(x: Floats, cluster: Geometry) -> Floats:
    """Two rows: the cdf and its error."""
    total = np.zeros((2, x.size))
    # Only branches that take the same formula can be joined.
    for _kind, alike in groupby(sorted(cluster.branches, key=has_four_wedges), has_four_wedges):
        own = Geometry(tuple(alike), cluster.shape)
        is_costly = own.has_two_conditions and x.size > _JOINED_WITH_TWO
        _, points, branches = (1, x, own.branches) if is_costly else own.joined(x)
        for branch in branches:
            total += np.reshape(cdf_with_error(points, branch), (2, -1, x.size)).sum(axis=1)
    return total


def log_cdf_by_quadrature(x: Floats, cluster: Geometry) -> Floats:
    """The careful way: the adaptive integral of the density."""
    # A strip with almost no noise makes a peak narrower than the rounding of x. Each branch is
    # then integrated on its own, in the coordinate V / U.
    if min(np.min(branch.width) for branch in cluster.branches) >= LEAST_WIDTH:
        return _log_integral_to(x, cluster)
    terms = [
        _log_integral_to(
            np.clip((x - branch.centre) / branch.width, -1e300, 1e300),
            Geometry((branch.standardised,), cluster.shape),
        )
        for branch in cluster.branches
    ]
    return reduce(np.logaddexp, terms)


def _log_integral_to(x: Floats, cluster: Geometry) -> Floats:
    edges = edges_between(np.full(x.size, -np.inf), x, cluster)
    return log_integral(log_density_by_row(cluster), edges, 1e-11)


def log_error_of_half_planes(cluster: Geometry) -> Floats:
    """A bound on the error of `log_cdf_by_half_planes`'s probability, whatever x is."""
    nearest = np.array(np.inf)
    for branch, neglected in zip(cluster.branches, cluster.simplified.neglected, strict=True):
        sigmas = reduce(np.maximum, [-c.margin for c in branch.conditions], branch.d)
        nearest = np.minimum(
            nearest, sigmas if neglected is None else np.minimum(sigmas, neglected)
        )
    return special.log_ndtr(-nearest) + math.log(2 * len(cluster.simplified.branches))


def log_cdf_by_half_planes(x: Floats, cluster: Geometry) -> Floats:
    """The log-cdf as if no denominator changed sign, and no second condition failed."""
    copies, points, branches = Geometry(cluster.simplified.branches, cluster.shape).joined(x)
    total = np.full(points.shape, -np.inf)
    for branch in branches:
        total = _add_half_plane(total, points, branch)
    return reduce(np.logaddexp, total.reshape(copies, -1))


@kernel
def _add_half_plane(log_total: Floats, x: Floats, branch: Branch) -> Floats:
    line = Line.at(x, branch)
    if not branch.conditions:
        return np.logaddexp(log_total, log_cdf(line.y))
    (condition,) = branch.conditions
    _, across, noise = line.split(condition)
    return np.logaddexp(log_total, log_bivariate_cdf(line.y, condition.margin, -across, noise))
