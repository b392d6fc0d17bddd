"""Moments and other integrals over the law.

The centroid is N / D, and 1 / D^k is the integral of v^(k - 1) exp(-v D) / (k - 1)! over v > 0.
That makes the mean and the variance one integral each, over transforms at a real argument.
"""

from typing import Any

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..tails import Integrand
from .cell_table import table
from .cluster import ThresholdedCluster
from .numbers import Taylor
from .reading import excess
from .sum_by_size import Factors, Recipe, sum_by_size

# Nodes and weights for v times the largest D, evenly spaced in t for v = exp(t - exp(-t)). They are
# good to 1e-11, and reach so far because weights near 0 make the integrand fall only as 1 / v^2.
_STEP = 0.35
_T = np.arange(-3.5, 36, _STEP)
_V = np.exp(_T - np.exp(-_T))
_RULE = _V, _STEP * _V * (1 + np.exp(-_T))


def central_moments(cluster: ThresholdedCluster, order: int) -> Floats:
    """Return rows 1, mean, second central moment... up to `order`."""
    mean = _moment(cluster, 1, np.zeros(cluster.hits))
    rows = [np.ones(cluster.hits), mean]
    if order >= 2:
        rows.append(np.maximum(_moment(cluster, 2, mean), 0))
    if order > 2:
        # The integral over v would cancel for bright clusters, so each takes its table.
        powers = np.arange(3, order + 1)[:, None]
        by_hit = (_nodes(cluster.take(np.array([hit]))) for hit in range(cluster.hits))
        rows += list(np.transpose([(x - x @ p) ** powers @ p for x, p in by_hit]))
    return np.array(rows)


def _moment(cluster: ThresholdedCluster, order: int, centre: Floats) -> Floats:
    """The first or the second moment about `centre`."""
    largest = (np.maximum(cluster.mean, cluster.cuts[-1]) + cluster.noise).sum(axis=(0, 1))
    v, weights = (column[:, None] / largest for column in _RULE)
    shares = cluster.shares(-v[None, None])
    tail, noise = excess(shares.z), cluster.noise[:, :, None]
    mean = cluster.cuts[:, :, :, None] + noise * tail.mean
    arms = (cluster.positions[:, None] - centre)[:, None, None]
    series: list[Any] = [1, arms * mean, arms**2 * (mean**2 + noise**2 * tail.variance) / 2]
    by_term = (shares.live * term for term in series[: order + 1])
    live = tuple(map(Taylor, zip(*by_term, strict=True)))
    recipe = Recipe(None, Taylor((0.0,) * (order + 1)), Taylor((1.0, *(0.0,) * order)))
    _, total = sum_by_size(recipe, None, Factors(shares.dead, live), cluster.reference, 1)
    integrand = order * v ** (order - 1) * total.terms[order] * np.exp(shares.log_scale)
    return (weights * integrand).sum(axis=0) / cluster.efficiency


def _nodes(cluster: ThresholdedCluster, breaks: Floats | None = None) -> tuple[Floats, Floats]:
    """One cluster's points and probabilities, from the first of the `breaks` to the last."""
    breaks = cluster.positions if breaks is None else breaks
    x, spread = table(cluster).nodes(breaks)
    masses = np.exp(cluster.log_masses[:, 0])
    held = (cluster.positions >= breaks[0]) & (cluster.positions <= breaks[-1]) & (masses > 0)
    probabilities = np.append(spread, masses[held]) / cluster.efficiency
    return np.append(x, cluster.positions[held]), probabilities


def expectation(
    integrand: Integrand, cluster: ThresholdedCluster, breaks: Floats
) -> tuple[float, float]:
    """The function's mean between its limits, both included, and the probability between them."""
    limits = np.array([integrand.low, *breaks.clip(integrand.low, integrand.high), integrand.high])
    limits = limits.clip(cluster.positions[0] - 1, cluster.positions[-1] + 1)
    x, probabilities = _nodes(cluster, limits)
    if not x.size:
        return 0.0, 0.0
    values = [integrand.function(point) for point in x]
    return np.average(values, weights=probabilities), probabilities.sum()


def entropy(cluster: ThresholdedCluster) -> Floats:
    """Two rows: minus the mean log-likelihood, and the probability that is spread out."""
    result = special.entr(np.exp(cluster.log_masses) / cluster.efficiency).sum(axis=0)
    for hit in range(cluster.hits):
        cells, efficiency = table(cluster.take(np.array([hit]))), cluster.efficiency[hit]
        x, weights = cells.nodes(cluster.positions)
        result[hit] -= weights / efficiency @ (cells.log_density(x) - np.log(efficiency))
    return np.array([result, cluster.spread_out / cluster.efficiency])
