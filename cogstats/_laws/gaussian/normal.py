"""Normal probabilities that keep their relative accuracy in the tails, fit for use in kernels."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._engine import Quadrature, called_together, clip, is_traced, weighted_sum, where_needed
from .mills import are_few, excess_over, mills

INV_SQRT_2PI = 1 / math.sqrt(2 * math.pi)
LOG_SQRT_2PI = math.log(2 * math.pi) / 2
# Beyond this many standard deviations a term is under 1e-21 of its neighbours.
NEGLIGIBLE_SIGMAS = 10.0

_SECTOR_RULE = Quadrature.even_legendre(6)  # good to 1e-14 over an eighth of the circle
_LARGEST = 1e150  # its square does not overflow


def phi(z: Floats) -> Floats:
    """The standard normal density."""
    return INV_SQRT_2PI * np.exp(-0.5 * z * z)


def log_phi(z: Floats) -> Floats:
    return -0.5 * z * z - LOG_SQRT_2PI


def cdf(z: Floats) -> Floats:
    """The standard normal cdf, Phi."""
    if are_few(z):
        return special.ndtr(z)
    distance = np.minimum(np.abs(z), 39.0)  # phi has underflowed by then
    tail = phi(distance) * mills(distance)
    return np.where(z < 0, tail, 1 - tail)


def log_cdf(z: Floats) -> Floats:
    """log Phi(z), to rounding in absolute terms where it is near 0."""
    ratio = mills(np.abs(z))
    below = z < 0
    return np.log(np.where(below, ratio, 1 - phi(z) * ratio)) + np.where(below, log_phi(z), 0)


def sign(z: Floats) -> Floats:
    """The sign of z, with +1 at zero."""
    return np.copysign(1.0, z + 0.0)  # the sum turns -0.0 into 0.0


def log_sum(*terms: tuple[Floats | float, Floats]) -> tuple[Floats, Floats]:
    """Return log|s| and the sign of s, the sum of factor * exp(log) over pairs (factor, log)."""
    top = np.maximum(terms[0][1], -1e300)
    for _, log in terms[1:]:
        top = np.maximum(top, log)
    total: Any = sum(factor * np.exp(log - top) for factor, log in terms)
    return top + np.log(np.abs(total)), sign(total)


def sector(d: Floats, a: Floats) -> Floats:
    """The remainder T(d, inf) - T(d, a / d) of Owen's T, over phi(d) phi(a), for d, a >= 0.

    That is the integral of `mean_excess`(R cos(angle)) over angles from 0 to atan(d / a), with
    R = hypot(d, a). The rule runs in t = tan(angle / 2), and only up to 45 degrees: a wider
    sector is a quadrant, M(d) M(a), less a narrow one.
    """
    radius = np.sqrt(d * d + a * a)
    end = np.minimum(d, a) / (radius + np.maximum(d, a) + 1e-300)

    def integrand(node: Floats) -> Floats:
        square = (node * end) ** 2  # the cosine is (1 - square) / (1 + square)
        return excess_over(radius - radius * square, 1 + square)

    narrow = 2 * end * weighted_sum(_SECTOR_RULE, integrand, like=end)
    quadrant = where_needed(d > a, lambda d, a: mills(d) * mills(a), d, a)
    return quadrant + sign(a - d) * narrow


def corner(h: Floats, k: Floats, r: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Return (k - r h) / q and (h - r k) / q, consistent with each other however small q is."""
    along_h = clip((k - r * h) / q, -_LARGEST, _LARGEST)
    return along_h, q * h - r * along_h


def bivariate_cdf(h: Floats, k: Floats, r: Floats, q: Floats) -> Floats:
    """Phi2(h, k; r), with q = sqrt(1 - r^2) given because it cannot be recovered from r."""
    factor, exponent = _bivariate_parts(h, k, r, q)
    return factor * np.exp(exponent)


def rough_bivariate_cdf(h: Floats, k: Floats, r: Floats, q: Floats) -> Floats:
    """Phi2 to the rounding of Phi(-|h|) + Phi(-|k|), by SciPy's Owen's T unless it is compiled."""
    if any(map(is_traced, (h, k, r, q))):
        return bivariate_cdf(h, k, r, q)
    h, k = np.where(h == 0, 1e-100, h), k + 0.0
    c, p = corner(h, k, r, q)
    tails = np.copysign(special.ndtr(-np.abs(h)), h) + np.copysign(special.ndtr(-np.abs(k)), k)
    return (
        (np.minimum(h, k) >= 0)
        - 0.5 * tails
        - special.owens_t(h, c / h)
        - special.owens_t(k, p / k)
    )


def log_bivariate_cdf(h: Floats, k: Floats, r: Floats, q: Floats) -> Floats:
    factor, exponent = _bivariate_parts(h, k, r, q)
    return np.log(np.abs(factor)) + exponent


def _bivariate_parts(h: Floats, k: Floats, r: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Phi2 as a factor and an exponent: Owen's formula, with large terms cancelled analytically.

    The region is a wedge. It counts 1 if it holds the mean, a half-plane's probability for each
    edge that passes the mean, and two sectors at its tip.
    """
    # At h = k = 0 the two sectors depend on the direction of approach, though their sum does not.
    h = np.where(h == 0, 1e-100, h)
    c, p = corner(h, k, r, q)
    holds_mean = (h >= 0) & (k >= 0)
    # Squared distances from the mean.
    to_tip = h * h + c * c
    to_edge_h, to_edge_k = np.where(c >= 0, h * h, np.inf), np.where(p >= 0, k * k, np.inf)
    nearest = np.where(holds_mean, 0, np.minimum(to_tip, np.minimum(to_edge_h, to_edge_k)))

    def edge(z: Floats, farther: Floats) -> Floats:
        return sign(z) * INV_SQRT_2PI * mills(np.abs(z)) * np.exp(-0.5 * farther)

    def tip(h: Floats, k: Floats, c: Floats, p: Floats, farther: Floats) -> Floats:
        at_h, at_k = called_together(
            lambda d, a: sign(d) * sign(a) * sector(np.abs(d), np.abs(a)), (h, c), (k, p)
        )
        return (at_h + at_k) * INV_SQRT_2PI**2 * np.exp(-0.5 * farther)

    def if_near(term: Callable[..., Floats], distance: Floats, *args: Floats) -> Floats:
        farther = distance - nearest
        return where_needed(farther < NEGLIGIBLE_SIGMAS**2, term, *args, farther)

    along_h, along_k = called_together(partial(if_near, edge), (to_edge_h, h), (to_edge_k, k))
    return holds_mean - (along_h + along_k) + if_near(tip, to_tip, h, k, c, p), -0.5 * nearest
