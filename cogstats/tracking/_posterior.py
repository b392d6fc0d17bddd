"""The mean and covariance of many small densities, each on a grid that follows it."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from .._arrays import Array, blocks

# Gauss-Hermite nodes along each axis, round by round, for two and for three coefficients.
# The first round only moves the grid. Few tracks reach the fine ones.
_ORDERS = {2: (7, 12, 12, *[24] * 22), 3: (5, 9, 9, *[14] * 22)}
_POINTS_AT_ONCE = 2**15
# A grid fits if the mean moves by less than this many sigmas, and log(variance) changes as little.
_SETTLED = 0.4


def integrate(
    log_density: Callable[[Array, Array], Array], mean: Array, covariance: Array
) -> tuple[Array, Array]:
    """Improve each row's `mean` and `covariance` until they agree with the grid that they span.

    `log_density` takes points of shape (points, rows, size) and the numbers of those rows.
    A row that starts as NaN, or does not settle, ends as NaN.
    """
    size = mean.shape[1]
    final_mean, final_covariance = np.full(mean.shape, np.nan), np.full(covariance.shape, np.nan)
    rows = np.flatnonzero(np.isfinite(mean).all(axis=1))
    mean, (variances, axes) = mean[rows], np.linalg.eigh(covariance[rows])
    basis = axes * np.sqrt(np.abs(variances))[:, None]
    for turn, order in enumerate(_ORDERS[size]):
        if not rows.size:
            break
        nodes, log_weights = _grid(size, order)
        logs = np.empty((len(nodes), rows.size))
        for (i,) in blocks(rows.shape, _POINTS_AT_ONCE // len(nodes)):
            points = mean[i] + (basis[i] @ nodes.T).transpose(2, 0, 1)
            logs[:, i] = log_density(points, rows[i]) + log_weights[:, None]
        weights = special.softmax(np.nan_to_num(logs, nan=-1e300), axis=0).T
        move = weights @ nodes
        outer = move[:, None] * move[..., None]
        spread = (weights[:, None] * nodes.T) @ nodes - outer
        mean = mean + (basis @ move[..., None])[..., 0]

        change = np.abs(np.log(np.linalg.eigvalsh(spread))).max(axis=1)
        # A density with several narrow peaks never quite settles, so the demand eases.
        allowed = _SETTLED * min(turn, max(1, turn / 4))
        done = np.maximum(change, np.linalg.norm(move, axis=1)) < allowed
        final_mean[rows[done]] = mean[done]
        final_covariance[rows[done]] = (basis @ spread @ basis.mT)[done]
        # If all the weight is on one node, shrink only threefold, and not along the move.
        variances, axes = np.linalg.eigh(spread + 0.1 * outer)
        basis = basis @ (axes * np.sqrt(np.maximum(variances, 0.1))[:, None])
        rows, mean, basis = rows[~done], mean[~done], basis[~done]
    return final_mean, final_covariance


@cache
def _grid(size: int, order: int) -> tuple[Array, Array]:
    """Nodes within five sigmas, and the log-weights that integrate a plain function on them."""
    points, weights = special.roots_hermitenorm(order)
    index = np.indices((order,) * size).reshape(size, -1).T
    nodes = points[index]
    squares = (nodes**2).sum(axis=1)
    log_weights = np.log(weights)[index].sum(axis=1) + squares / 2
    return nodes[squares < 25], log_weights[squares < 25]
