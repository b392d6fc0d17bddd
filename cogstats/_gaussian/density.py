"""The density: a short form wherever its error bound allows, the exact form elsewhere."""

from functools import lru_cache

import numpy as np
from scipy import special

from .._arrays import Array
from . import exact
from .bounds import TOLERANCE, log_light_side_bound, log_remote_bound
from .geometry import Branch, Cluster, Line
from .normal import INV_SQRT_2PI, phi

# Below e^-650 the factors of the short form may have underflowed.
_LOG_UNDERFLOW = -650.0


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
    least = _least_trusted(cluster) if cluster.shape else _cached_least_trusted(cluster)
    first, *others = cluster.simplified.branches
    total = _short_term(x, first)
    for branch in others:
        total += _short_term(x, branch)
    total *= INV_SQRT_2PI
    return total, ~(total > least)


def _short_term(x: Array, branch: Branch) -> Array:
    line = Line.at(x, branch)
    weight = line.h
    if branch.conditions:
        k, r, _ = line.restrict(branch.conditions[0])
        weight = weight * special.ndtr(k) + r * phi(k)
    return np.abs(weight) * line.slope * np.exp(-0.5 * line.y * line.y)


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
