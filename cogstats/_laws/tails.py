"""The one rule for integrals that a density's 1 / x^2 tails would make diverge.

A moment is that of the density within the outer cut of the median. It is reported only if the
inner cut hardly changes it. All lengths are in pitches, so `loc` and `scale` have no say.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, sums_by_group

INNER_CUT, OUTER_CUT = 10.0, 100.0
CUTS = np.array([-OUTER_CUT, -INNER_CUT, INNER_CUT, OUTER_CUT])
MAX_ORDER = 32
STEADY = 0.01


class Nodes(NamedTuple):
    """A quadrature of densities, with a row for each panel. No panel straddles a cut."""

    owner: Indices  # which density the panel belongs to
    x: Floats
    mass: Floats


class TailsDecide(ArithmeticError):
    """The result depends on where the tails are cut."""


def moments_within_cuts(nodes: Nodes, middle: Floats, order: int) -> tuple[Floats, Floats]:
    """Rows 1, mean, second central moment... up to an even order, for the inner and outer cut."""
    owner, row, count = nodes.owner, nodes.owner[:, None], len(middle)
    offset = nodes.x - middle[row]
    distance = np.abs(offset[:, offset.shape[1] // 2])

    def within(cut: float) -> Floats:
        inside = (distance < cut)[:, None]
        mass, near = nodes.mass * inside, np.where(inside, offset, 0)
        mass = mass / sums_by_group(owner, mass.sum(axis=1), count)[row]
        shift = sums_by_group(owner, (mass * near).sum(axis=1), count)
        deviation, term = near - shift[row], mass
        result: list[Floats] = [np.ones(count)]
        for _ in range(order + order % 2):
            term = term * deviation
            result.append(sums_by_group(owner, term.sum(axis=1), count))
        result[1] = middle + shift
        return np.array(result)

    return within(INNER_CUT), within(OUTER_CUT)


def steady_moments(inner: Floats, outer: Floats) -> Floats:
    """`outer`, with NaN for each even moment that the cut changes, and the odd one below it."""
    steady = (np.abs(inner - outer) < STEADY * outer)[2::2]
    return np.vstack([outer[:1], np.where(steady.repeat(2, axis=0), outer[1:], np.nan)])


class Integrand(NamedTuple):
    """A user's scalar function of the position in pitches, and its limits."""

    function: Callable[[float], float]
    low: float
    high: float
    far: float  # a distance so large that `loc` cannot hide how fast the function grows


def mean_of(
    integrand: Integrand, nodes: Nodes, middle: float, over_panel: Callable[[int], float]
) -> float:
    """The mean of the function between its limits, given its integral over any panel of `nodes`.

    A function that grows like a power toward an infinite limit is judged as the moment of that
    order is. A faster one has to be steady itself.
    """
    offset = nodes.x[:, nodes.x.shape[1] // 2] - middle
    open_ended = np.isinf(np.where(offset > 0, integrand.high, integrand.low))
    beyond = open_ended & (np.abs(offset) > OUTER_CUT)
    growth = max((_growth(integrand, side) for side in set(np.sign(offset[beyond]))), default=0)
    # The margins allow for what the lower powers still add at a finite distance.
    diverges = growth > 0.97
    if diverges and growth <= MAX_ORDER:
        # A finite limit is no cut, so the inner cut does not apply on its side.
        drawn_in = nodes.x.clip(middle - 0.99 * INNER_CUT, middle + 0.99 * INNER_CUT)
        seen = nodes._replace(x=np.where(open_ended[:, None], nodes.x, drawn_in))
        moments = moments_within_cuts(seen, np.array([middle]), math.ceil(growth - 0.03))
        if np.isnan(steady_moments(*moments)[-1]).any():
            raise TailsDecide
    kept = np.flatnonzero(~(beyond & diverges))
    pieces = np.array([over_panel(panel) for panel in kept.tolist()])
    outer = np.abs(pieces[(open_ended & (np.abs(offset) > INNER_CUT))[kept]]).sum()
    if growth > MAX_ORDER and not outer <= STEADY * np.abs(pieces).sum():
        raise TailsDecide
    return pieces.sum() / nodes.mass[kept].sum()


def _growth(integrand: Integrand, side: float) -> float:
    """The power of the distance with which the function grows toward one side."""
    # Several points to a range, so that a zero of an oscillating function does not mislead.
    ranges = side * integrand.far * np.outer([1, 100], np.linspace(1, 2, 9) ** 0.5)
    try:
        near, far = (np.max([abs(integrand.function(x)) for x in points]) for points in ranges)
    except OverflowError:
        return np.inf
    if np.isinf(far):
        return np.inf
    return float(np.log(far / near) / np.log(100)) if far > 0 else 0.0
