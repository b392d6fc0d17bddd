"""Integrals over the density of each hit: moments within a cut, and entropy."""

import numpy as np

from .._arrays import Array
from .geometry import Cluster
from .landmarks import edges_between, log_density_by_row
from .quadrature import NODES, WEIGHTS, points, resolve
from .quantile import quantile

# A moment is that within the outer cut of the median, in pitches.
# It is steady if the inner cut changes it by less than this fraction.
INNER_CUT, OUTER_CUT, STEADY = 10.0, 100.0, 0.01
# Rounding of x leaves a narrower peak fewer than six digits.
MAX_SHARPNESS = 1e10
_TOLERANCE = 1e-9  # on the polynomials; their integrals gain two or three digits


def central_moments(cluster: Cluster, order: int) -> Array:
    """Return rows 1, mean, second central moment, ... up to `order`, NaN where not steady."""
    hits = cluster.shape[0] if cluster.shape else 1
    top = order + order % 2
    median = quantile(np.full(hits, 0.5), cluster, upper=False)
    log_density = log_density_by_row(cluster)
    core = np.broadcast_to(1 / (1 + cluster.sharpness), hits)

    def log_emphasis(x: Array, row: Array) -> Array:
        """Makes the panels follow the tails as far as the highest moment feels them."""
        return 0.5 * top * np.log1p(((x - median[row]) / (4 * core[row])) ** 2)

    cuts = median[:, None] + np.array([-3, -1, 1, 3]) * INNER_CUT
    edges = edges_between(median - OUTER_CUT, median + OUTER_CUT, cluster, cuts)
    panels = resolve(lambda x, row: log_density(x, row) + log_emphasis(x, row), edges, _TOLERANCE)
    owner, row = panels.owner, panels.owner[:, None]
    x, _ = points(panels.low, panels.high, NODES)
    mass = WEIGHTS * panels.values * np.exp(panels.top[:, None] - log_emphasis(x, row))

    def moments_of(mass: Array) -> Array:
        mass = mass / np.bincount(owner, mass.sum(axis=1), hits)[row]
        shift = np.bincount(owner, (mass * (x - median[row])).sum(axis=1), hits)
        deviation, term = x - median[row] - shift[row], mass
        result = [np.ones(hits)]
        for _ in range(top):
            term = term * deviation
            result.append(np.bincount(owner, term.sum(axis=1), hits))
        result[1] = median + shift
        return np.array(result)

    is_inner = np.abs((panels.low + panels.high) / 2 - median[owner]) < INNER_CUT
    outer, inner = moments_of(mass), moments_of(mass * is_inner[:, None])
    steady = (np.abs(inner - outer) < STEADY * outer)[2::2] & (cluster.sharpness < MAX_SHARPNESS)
    outer[1:][~steady.repeat(2, axis=0)] = np.nan
    return outer[: order + 1]


def entropy(cluster: Cluster) -> Array:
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
    result = np.bincount(panels.owner, terms @ WEIGHTS, hits)
    return np.where(cluster.sharpness < MAX_SHARPNESS, result, np.nan)
