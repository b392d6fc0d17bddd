"""The density: a short form wherever its error bound allows, the exact form elsewhere."""

from functools import lru_cache

import numpy as np

from .._arrays import Array
from . import exact
from .bounds import TOLERANCE, log_light_side_bound, log_remote_bound
from .geometry import Branch, Cluster
from .normal import INV_SQRT_2PI, MILLS_RANGE, mills_in_range

# Below e^-650 the exponential of the short form, which can be e^36 smaller, may have underflowed.
_LOG_UNDERFLOW = -650.0
# A cluster that needs a greater density than this for the short form never has it.
_FAINT = 1e4


def density(x: Array, cluster: Cluster) -> Array:
    """The density at `x`, which has the broadcast shape of points and hits."""
    values, doubtful = short_form(x, cluster)
    if doubtful.any():
        values = np.asarray(values)
        values[doubtful] = np.exp(_exact_at(doubtful, x, cluster))
    return values


def log_density(x: Array, cluster: Cluster) -> Array:
    """The logarithm of `density`, finite at every finite x."""
    values, doubtful = short_form(x, cluster)
    values = np.log(values)
    if doubtful.any():
        values = np.asarray(values)
        values[doubtful] = _exact_at(doubtful, x, cluster)
    return values


def short_form(x: Array, cluster: Cluster) -> tuple[Array, Array]:
    """Return the density with |E[u]| in place of E[|u|], and where that is not good enough."""
    least = _rough_least_trusted(cluster) if cluster.shape else _cached_least_trusted(cluster)
    if cluster.shape and least > _FAINT:
        least = _least_trusted(cluster)
    if (least > _FAINT).all():
        return np.ones(np.shape(x)), np.ones(np.shape(x), dtype=bool)
    first, *others = cluster.simplified.branches
    total = _short_term(x, first)
    for branch in others:
        total += _short_term(x, branch)
    doubtful = ~(total > least)
    if cluster.shape and not least.ndim and doubtful.any():
        doubtful = ~(total > _least_trusted(cluster))
    return total, doubtful


def _short_term(x: Array, branch: Branch) -> Array:
    """slope * phi(y) * |h Phi(k) + r phi(k)|, in the symbols of `geometry.Line`.

    This is the hot loop. It works in place and normalises late, which saves a third of the time.
    """
    offset = x - branch.centre
    inverse = offset * offset
    inverse += branch.width * branch.width
    inverse = 1 / np.sqrt(inverse)
    h = offset * branch.n
    h += branch.d * branch.width
    h *= inverse
    exponent = x * branch.mean_d
    exponent -= branch.mean_n
    exponent *= inverse
    exponent *= 1 / branch.noise_d
    exponent *= exponent
    if branch.conditions:
        ((margin, alpha, beta, gamma),) = branch.conditions
        r = offset * beta
        r += alpha * branch.width
        r *= inverse
        per_noise = r * r
        per_noise += gamma * gamma
        per_noise = 1 / np.sqrt(per_noise)
        minus_k = alpha * branch.d + beta * branch.n - margin - r * h
        minus_k *= per_noise
        minus_k = minus_k.clip(*MILLS_RANGE)
        # Phi(k) is phi(k) times Mills' ratio of -k, so one exponential serves the whole term.
        h *= mills_in_range(minus_k)
        r *= per_noise
        h += r
        minus_k *= minus_k
        exponent += minus_k
    exponent *= -0.5
    inverse *= inverse
    h *= inverse
    h *= INV_SQRT_2PI ** (1 + len(branch.conditions)) * branch.width
    h *= np.exp(exponent)
    return np.abs(h)


def _rough_least_trusted(cluster: Cluster) -> Array:
    """One number above `_least_trusted` of every hit, for a few passes over them."""
    error = np.zeros(())
    for branch, neglected in zip(cluster.branches, cluster.simplified.neglected, strict=True):
        if neglected is not None:
            return np.array(np.inf)  # no cheap bound covers what was dropped
        bound = np.maximum(-0.5 * branch.d.min() ** 2, _LOG_UNDERFLOW + np.log1p(branch.d.max()))
        error = error + np.exp(bound) / branch.width.min()
    return error / TOLERANCE


def _least_trusted(cluster: Cluster) -> Array:
    """The density above which the short form is within the tolerance, whatever x is."""
    error = np.zeros(())
    for branch, neglected in zip(cluster.branches, cluster.simplified.neglected, strict=True):
        bound = np.maximum(log_light_side_bound(branch), _LOG_UNDERFLOW + np.log1p(branch.d))
        if neglected is not None:
            bound = np.maximum(bound, log_remote_bound(branch, neglected))
        error = error + np.exp(bound) / branch.width
    return error / TOLERANCE


_cached_least_trusted = lru_cache(maxsize=32)(_least_trusted)


def _exact_at(chosen: Array, x: Array, cluster: Cluster) -> Array:
    x = np.asarray(x)[chosen]
    finite = np.isfinite(x)
    values = exact.log_density(np.where(finite, x, 0), cluster.take(chosen, chosen.shape))
    return np.where(finite, values, -np.abs(x))
