"""The density: a short form wherever its error bound allows, the exact form elsewhere.

In the symbols of `geometry.Line`, a branch with one condition adds the closed form

    slope phi(y) [h (2 Phi2(h, k; r) - Phi(k)) + r phi(k) erf(p / sqrt 2) + 2 phi(h) Phi(c)],

with c = (k - r h) / q and p = (h - r k) / q. The factor slope phi(y) is f_W(0) sigma_D in `_pdf`.
`exact._weight` computes the bracket, and `two_conditions` its counterpart for two conditions.
For a bright cluster neither runs: noise cannot reverse the sign of the denominator, so the
bracket is |h Phi(k) + r phi(k)|. That is the short form, in `_short_term`.
"""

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
# The short form is accurate where the density exceeds its error bound over the tolerance. Few
# points have a density far above this one, so a cluster that needs more is not tried.
_TYPICAL_DENSITY = 1.0
# If more than this share of the hits need the exact form, selecting them costs more than it saves.
_MOST_HITS = 0.6
_SAMPLE_STEP = 97  # a prime, so that a sample of hits does not fall in step with their rows
# Most blocks of a large sample have a point with a density this low. If the short form is
# inaccurate there, a table or a tighter bound is worth its cost.
_LOW_DENSITY = 1e-6


def density(x: Floats, cluster: Geometry) -> Floats:
    """The density at `x`, which has the broadcast shape of points and hits."""
    return _evaluate(x, cluster, TOLERANCE, log=False)


def log_density(x: Floats, cluster: Geometry, tolerance: float = TOLERANCE) -> Floats:
    """The logarithm of `density`, finite at every finite x. A search needs fewer digits of it."""
    return _evaluate(x, cluster, tolerance, log=True)


def _evaluate(x: Floats, cluster: Geometry, tolerance: float, *, log: bool) -> Floats:
    if _starts_with_a_table(x.size, cluster):
        values, inaccurate = interpolate(x, cluster, log)
    elif _is_faint(cluster, tolerance):
        return _exact(np.ravel(x), cluster.flattened(np.shape(x)), tolerance, log).reshape(x.shape)
    else:
        values, inaccurate = short_form(x, cluster, tolerance)
        values = np.log(values) if log else values
        if not (count := int(np.count_nonzero(inaccurate))):
            return values
        if is_worth_a_table(count, cluster):
            values, inaccurate = interpolate(x, cluster, log)
    if not inaccurate.any():
        return values
    values, points, hits = np.asarray(values), np.ravel(x), cluster.flattened(np.shape(x))
    if hits.shape and np.count_nonzero(inaccurate) > _MOST_HITS * inaccurate.size:
        return _exact(points, hits, tolerance, log).reshape(values.shape)
    index = np.flatnonzero(inaccurate)
    values.put(index, _exact(points[index], hits.take(index), tolerance, log))
    return values


def _exact(x: Floats, hits: Geometry, tolerance: float, log: bool) -> Floats:
    finite = np.isfinite(x)
    logs = np.where(finite, exact.log_density(np.where(finite, x, 0), hits, tolerance), -abs(x))
    return logs if log else np.exp(logs)


def _is_faint(cluster: Geometry, tolerance: float) -> bool:
    """Guess, from a sample of the hits, whether most are too faint for the short form."""

    def some(field: Floats) -> Floats:
        return field.flat[::_SAMPLE_STEP] if field.ndim else field

    least = -2 * math.log(math.pi * _TYPICAL_DENSITY * tolerance)
    faint = np.zeros((), dtype=bool)
    for branch in cluster.branches:
        is_near = some(branch.d) ** 2 + some(branch.n) ** 2 < least
        for condition in branch.conditions:
            is_near = is_near & (some(condition.margin) > -math.sqrt(least))
        faint = faint | is_near
    return bool(np.count_nonzero(faint) > _MOST_HITS * faint.size)


def _starts_with_a_table(points: int, cluster: Geometry) -> bool:
    """Whether to use the table without first trying the short form."""
    if not is_worth_a_table(points, cluster):
        return False
    # On the longest blocks a table also beats the short forms of several branches.
    if points > 2 * BLOCK and len(cluster.simplified.branches) > 1:
        return True
    return bool(_error_of_one(cluster) > _LOW_DENSITY * TOLERANCE)


def short_form(x: Floats, cluster: Geometry, tolerance: float = TOLERANCE) -> tuple[Floats, Mask]:
    """Return the density with |E[u]| in place of E[|u|], and where that is not good enough."""
    error = _common_error(cluster) if cluster.shape else _error_of_one(cluster)
    if cluster.shape and error > _LOW_DENSITY * tolerance:
        error = _error(cluster)
    faint = np.count_nonzero(error > _TYPICAL_DENSITY * tolerance) > _MOST_HITS * error.size
    if faint or not cluster.simplified.branches:
        return np.ones(np.shape(x)), np.ones(np.shape(x), dtype=bool)
    first, *others = cluster.simplified.branches
    total = _short_term(x, first)
    for branch in others:
        total += _short_term(x, branch)
    inaccurate = ~(total > error / tolerance)
    if cluster.shape and not error.ndim and inaccurate.any():
        inaccurate = ~(total > _error(cluster) / tolerance)
    return total, inaccurate


@kernel
def _short_term(x: Floats, branch: Branch) -> Floats:
    """slope * phi(y) * |h Phi(k) + r phi(k)|, in the symbols of `geometry.Line`.

    For four strips its two terms are eqs. 21 and 23 of arXiv:2011.14474. Without a condition it is
    eq. 15 or 27, whose Erf is 1 here.
    """
    line = Line.at(x, branch)
    if not branch.conditions:
        return INV_SQRT_2PI * line.slope * np.abs(line.h) * np.exp(-0.5 * line.y**2)
    k, r, _ = line.restrict(branch.conditions[0])
    minus_k = clip(-k, *MILLS_RANGE)
    # Phi(k) is phi(k) times Mills' ratio of -k, so one exponential serves the whole term.
    weight = np.abs(line.h * mills_in_range(minus_k) + r)
    return INV_SQRT_2PI**2 * line.slope * weight * np.exp(-0.5 * (line.y**2 + minus_k**2))


def _common_error(cluster: Geometry) -> Floats:
    """One bound on the `_error` of all hits, which is cheaper than a bound for each."""
    error = np.zeros(())
    for branch, neglected in zip(cluster.branches, cluster.simplified.neglected, strict=True):
        if neglected is not None:
            return np.array(np.inf)  # it does not cover dropped branches or conditions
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
