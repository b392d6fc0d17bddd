"""The density: a short form wherever its error bound allows, the exact form elsewhere."""

import math
from functools import lru_cache

import numpy as np

from ..._arrays import BLOCK, Floats, Mask
from ..._engine import clip, kernel
from . import exact
from .bounds import TOLERANCE, log_light_side_bound, log_remote_bound
from .density_table import interpolate, is_worth_a_table
from .geometry import Branch, Geometry, Line
from .mills import MILLS_RANGE, mills_in_range
from .normal import INV_SQRT_2PI

# Below e^-650 the exponential of the short form, which can be e^36 smaller, may have underflowed.
_LOG_UNDERFLOW = -650.0
# A cluster that needs a greater density than this for the short form seldom has it.
_FAINT = 1.0
# Picking out more than this share of the hits costs more than the exact form of the others.
_MOST = 0.6
_EVERY = 97  # a prime, so that a sample of hits does not fall in step with their rows
# If the short form fails at densities above this, it fails somewhere in most blocks of a sample.
_OFTEN_DOUBTFUL = 1e-6


def density(x: Floats, cluster: Geometry) -> Floats:
    """The density at `x`, which has the broadcast shape of points and hits."""
    return _evaluate(x, cluster, TOLERANCE, log=False)


def log_density(x: Floats, cluster: Geometry, tolerance: float = TOLERANCE) -> Floats:
    """The logarithm of `density`, finite at every finite x. A search needs fewer digits of it."""
    return _evaluate(x, cluster, tolerance, log=True)


def _evaluate(x: Floats, cluster: Geometry, tolerance: float, *, log: bool) -> Floats:
    if _starts_with_a_table(x.size, cluster):
        values, doubtful = interpolate(x, cluster, log)
    elif _is_faint(cluster, tolerance):
        return _exact(np.ravel(x), cluster.flattened(np.shape(x)), tolerance, log).reshape(x.shape)
    else:
        values, doubtful = short_form(x, cluster, tolerance)
        values = np.log(values) if log else values
        if not (count := int(np.count_nonzero(doubtful))):
            return values
        if is_worth_a_table(count, cluster):
            values, doubtful = interpolate(x, cluster, log)
    if not doubtful.any():
        return values
    values, points, hits = np.asarray(values), np.ravel(x), cluster.flattened(np.shape(x))
    if hits.shape and np.count_nonzero(doubtful) > _MOST * doubtful.size:
        return _exact(points, hits, tolerance, log).reshape(values.shape)
    index = np.flatnonzero(doubtful)
    values.put(index, _exact(points[index], hits.take(index), tolerance, log))
    return values


def _exact(x: Floats, hits: Geometry, tolerance: float, log: bool) -> Floats:
    finite = np.isfinite(x)
    logs = np.where(finite, exact.log_density(np.where(finite, x, 0), hits, tolerance), -abs(x))
    return logs if log else np.exp(logs)


def _is_faint(cluster: Geometry, tolerance: float) -> bool:
    """A quick guess, from a few hits, that the light side spoils the short form of most."""

    def some(field: Floats) -> Floats:
        return field.flat[::_EVERY] if field.ndim else field

    least = -2 * math.log(math.pi * _FAINT * tolerance)
    faint = np.zeros((), dtype=bool)
    for branch in cluster.branches:
        is_near = some(branch.d) ** 2 + some(branch.n) ** 2 < least
        for condition in branch.conditions:
            is_near = is_near & (some(condition.margin) > -math.sqrt(least))
        faint = faint | is_near
    return bool(np.count_nonzero(faint) > _MOST * faint.size)


def _starts_with_a_table(points: int, cluster: Geometry) -> bool:
    if not is_worth_a_table(points, cluster):
        return False
    # On the longest blocks a table also beats the short forms of several branches.
    if points > 2 * BLOCK and len(cluster.simplified.branches) > 1:
        return True
    return bool(_error_of_one(cluster) > _OFTEN_DOUBTFUL * TOLERANCE)


def short_form(x: Floats, cluster: Geometry, tolerance: float = TOLERANCE) -> tuple[Floats, Mask]:
    """Return the density with |E[u]| in place of E[|u|], and where that is not good enough."""
    error = _rough_error(cluster) if cluster.shape else _error_of_one(cluster)
    if cluster.shape and error > _OFTEN_DOUBTFUL * tolerance:
        error = _error(cluster)
    faint = np.count_nonzero(error > _FAINT * tolerance) > _MOST * error.size
    if faint or not cluster.simplified.branches:
        return np.ones(np.shape(x)), np.ones(np.shape(x), dtype=bool)
    first, *others = cluster.simplified.branches
    total = _short_term(x, first)
    for branch in others:
        total += _short_term(x, branch)
    doubtful = ~(total > error / tolerance)
    if cluster.shape and not error.ndim and doubtful.any():
        doubtful = ~(total > _error(cluster) / tolerance)
    return total, doubtful


@kernel
def _short_term(x: Floats, branch: Branch) -> Floats:
    """slope * phi(y) * |h Phi(k) + r phi(k)|, in the symbols of `geometry.Line`."""
    line = Line.at(x, branch)
    if not branch.conditions:
        return INV_SQRT_2PI * line.slope * np.abs(line.h) * np.exp(-0.5 * line.y**2)
    k, r, _ = line.restrict(branch.conditions[0])
    minus_k = clip(-k, *MILLS_RANGE)
    # Phi(k) is phi(k) times Mills' ratio of -k, so one exponential serves the whole term.
    weight = np.abs(line.h * mills_in_range(minus_k) + r)
    return INV_SQRT_2PI**2 * line.slope * weight * np.exp(-0.5 * (line.y**2 + minus_k**2))


def _rough_error(cluster: Geometry) -> Floats:
    """One number above `_error` of every hit, for a few passes over them."""
    error = np.zeros(())
    for branch, neglected in zip(cluster.branches, cluster.simplified.neglected, strict=True):
        if neglected is not None:
            return np.array(np.inf)  # no cheap bound covers what was dropped
        bound = np.maximum(-0.5 * branch.d.min() ** 2, _LOG_UNDERFLOW + np.log1p(branch.d.max()))
        error = error + np.exp(bound) / branch.width.min()
    return error


def _error(cluster: Geometry) -> Floats:
    """A bound on the error of the short form, whatever x is."""
    errors = map(_branch_error, cluster.branches, cluster.simplified.neglected)
    return sum(errors, np.zeros(()))


_error_of_one = lru_cache(maxsize=32)(_error)


@kernel
def _branch_error(branch: Branch, neglected: Floats | None) -> Floats:
    bound = np.maximum(log_light_side_bound(branch), _LOG_UNDERFLOW + np.log(1 + branch.d))
    if neglected is not None:
        bound = np.maximum(bound, log_remote_bound(branch, neglected))
    return np.exp(bound) / branch.width
