"""The expectation of a user's scalar function under one cluster's density."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate

from .._arrays import Array
from .density import log_density
from .geometry import Cluster
from .landmarks import edges_between, log_density_by_row
from .moments import INNER_CUT, MAX_SHARPNESS, OUTER_CUT, STEADY
from .quadrature import is_far, resolve, to_chart
from .quantile import quantile

# Readings rarer than this never show in a sample, so a fast-growing function is not asked there.
_LOG_UNSEEN = -700.0


@np.errstate(all="ignore")
def expectation(
    function: Callable[[float], float],
    cluster: Cluster,
    low: float,
    high: float,
    *,
    conditional: bool,
    options: dict[str, Any],
) -> float | None:
    """Integrate `function` times the density, or return None if the tails decide the result.

    `options` go to `scipy.integrate.quad`.
    """
    if low == high:
        return np.nan if conditional else 0.0
    if cluster.sharpness > MAX_SHARPNESS:
        return None
    # The cuts are about the median, or about the limit if the median is outside the range.
    middle = np.clip(quantile(np.array([0.5]), cluster, upper=False), low, high)
    cuts = middle + np.array([[-OUTER_CUT, -INNER_CUT, INNER_CUT, OUTER_CUT]])
    edges = edges_between(np.array([low]), np.array([high]), cluster, cuts)
    # These panels only lead `quad` to the peaks; it finds the digits itself.
    panels = resolve(log_density_by_row(cluster), edges, 1e-11)
    log_total = panels.log_totals(1)[0]
    panels = panels.take(panels.log_mass > log_total + _LOG_UNSEEN)

    distance = np.abs((panels.low + panels.high) / 2 - middle)
    open_ended = np.where(panels.high > middle, np.isinf(high), np.isinf(low))
    beyond = open_ended & ~(distance < OUTER_CUT)
    sides = set(np.sign(panels.high[beyond] - middle))
    diverges = any(_grows_linearly(function, middle[0], side) for side in sides)
    kept = np.flatnonzero(~beyond if diverges else np.ones_like(beyond))

    options = {"epsabs": 1e-13, "epsrel": 1e-10, "limit": 200} | options
    pieces = np.array(
        [_piece(function, cluster, panels.low[i], panels.high[i], log_total, options) for i in kept]
    )
    outer = np.abs(pieces[(open_ended & (distance > INNER_CUT))[kept]]).sum()
    if diverges and not outer <= STEADY * np.abs(pieces).sum():
        return None
    if conditional:
        return pieces.sum() / np.exp(panels.log_mass[kept] - log_total).sum()
    return pieces.sum() * np.exp(log_total)


def _grows_linearly(function: Callable[[float], float], middle: float, side: float) -> bool:
    """Whether the function rises fast enough for its integral against 1 / x^2 to diverge."""
    # Several points to a range, so that a zero of an oscillating function does not mislead.
    ranges = np.outer([1e3, 1e9], [1, 1.37, 1.93]) * side + middle
    try:
        near, far = (max(abs(function(x)) for x in points) for points in ranges)
    except OverflowError:
        return True
    return not (np.isfinite(far) and far <= 1e5 * near)


def _piece(
    function: Callable[[float], float],
    cluster: Cluster,
    low: Array,
    high: Array,
    log_total: float,
    options: dict[str, Any],
) -> float:
    far = is_far(low, high)

    def integrand(t: float) -> float:
        x = np.float64(-1 / t if far else t)
        log_weight = log_density(np.asarray(x), cluster) - log_total
        return function(x) * float(np.exp(log_weight + (2 * np.log(abs(x)) if far else 0)))

    inner = [p for p in options.get("points", ()) if low < p < high]
    ends = to_chart(np.array([low, *sorted(inner), high]), far)
    rest = {key: value for key, value in options.items() if key != "points"}
    return sum(integrate.quad(integrand, *pair, **rest)[0] for pair in itertools.pairwise(ends))
