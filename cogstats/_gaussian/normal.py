"""Normal probabilities that keep their relative accuracy in the tails."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .._arrays import Array, blocks

INV_SQRT_2PI = 1 / math.sqrt(2 * math.pi)
LOG_SQRT_2PI = math.log(2 * math.pi) / 2

# 24 nodes integrate a Gaussian or an exponential over a fall of e^-36 to rounding.
_NODES, _WEIGHTS = special.roots_sh_legendre(24)
_FALL = 36.0
_POWERS = np.column_stack([-_NODES, -0.5 * _NODES**2])
# Nearer to the mean, the poles of the integrand spoil that rule, and Owen's T does not cancel.
_NEAR = 3.0
# Beyond this many standard deviations a term is under 1e-21 of its neighbours.
NEGLIGIBLE_SIGMAS = 10.0


def phi(z: Array) -> Array:
    """The standard normal density."""
    value = z * z
    value *= -0.5
    value = np.exp(value)
    value *= INV_SQRT_2PI
    return value


def log_phi(z: Array) -> Array:
    """The logarithm of `phi`."""
    return -0.5 * z * z - LOG_SQRT_2PI


def _scipy_mills(z: Array) -> Array:
    return math.sqrt(math.pi / 2) * special.erfcx(z * math.sqrt(0.5))


# Below this range Phi(-z) is 1 to rounding, and above it phi(z) underflows.
MILLS_RANGE = (-8.5, 40.0)
_STEP = 2.0**-12  # a cubic about the nearest entry is then within 5e-14 at worst
_MILLS_TABLE = _scipy_mills(np.arange(MILLS_RANGE[0], MILLS_RANGE[1] + _STEP, _STEP))


def mills(z: Array) -> Array:
    """Mills' ratio, Phi(-z) / phi(z), for z >= 0."""
    return mills_in_range(z) if z.size and z.max() < MILLS_RANGE[1] else _scipy_mills(z)


def mills_in_range(z: Array) -> Array:
    """Mills' ratio M within `MILLS_RANGE`.

    SciPy's `erfcx` and `ndtr` branch on each element and would take half the time of a density.
    So long arrays take M from a table, and its Taylor series from M' = z M - 1.
    """
    if z.size < 512:
        return _scipy_mills(z)
    nearest = np.rint(z * (1 / _STEP))
    value = _MILLS_TABLE.take((nearest - MILLS_RANGE[0] / _STEP).astype(np.intp), mode="clip")
    nearest *= _STEP
    step = z - nearest
    first = nearest * value
    first -= 1
    second = nearest * first
    second += value
    second *= 0.5
    series = nearest * second
    series += first
    series *= 1 / 3
    for coefficient in second, first, value:
        series *= step
        series += coefficient
    return series


def inverse_mills(z: Array) -> Array:
    """phi(z) / Phi(z): the mean of a standard normal variable, given that it exceeds -z."""
    return 1 / _scipy_mills(-z)


def sign(z: Array) -> Array:
    """The sign of z, with +1 at zero."""
    return 1.0 - 2.0 * (z < 0)


def log_sum(logs: list[Array], factors: Sequence[Array | float]) -> tuple[Array, Array]:
    """Return log|s| and the sign of s, the sum of factor * exp(log)."""
    top = np.maximum(np.max(logs, axis=0), -1e300)
    total = np.sum([f * np.exp(log - top) for log, f in zip(logs, factors, strict=True)], axis=0)
    return top + np.log(np.abs(total)), sign(total)


def sector(d: Array, a: Array) -> Array:
    """The remainder T(d, inf) - T(d, a / d) of Owen's T, over phi(d) phi(a), for d, a >= 0.

    That is the integral over t > 0 of exp(-a t - t^2 / 2) d / (d^2 + (a + t)^2).
    """
    result = np.empty(d.shape)
    is_near = d * d + a * a < _NEAR**2
    near, far = np.flatnonzero(is_near), np.flatnonzero(~is_near)
    if near.size:
        dn, an = np.maximum(d[near], 1e-300), a[near]
        remainder = 0.5 * special.ndtr(-dn) - special.owens_t(dn, an / dn)
        result[near] = np.maximum(remainder, 0) / (phi(dn) * phi(an))
    df, af = d[far], a[far]
    end = 2 * _FALL / (np.sqrt(af * af + 2 * _FALL) + af)
    coefficients, offset = np.array([af * end, end * end]), 0.5 * (df * df + af * af)
    sums = np.empty(far.shape)
    for (block,) in blocks(far.shape, 1536):  # two arrays of 24 rows then fit in the L2 cache
        exponent = _POWERS @ coefficients[:, block]
        integrand = np.exp(exponent)
        exponent -= offset[block]
        integrand /= exponent
        sums[block] = _WEIGHTS @ integrand
    result[far] = -0.5 * df * end * sums
    return result


def corner(h: Array, k: Array, r: Array, q: Array) -> tuple[Array, Array]:
    """Return (k - r h) / q and (h - r k) / q, consistent with each other however small q is."""
    along_h = (k - r * h) / q
    return along_h, q * h - r * along_h


def log_bivariate_cdf(h: Array, k: Array, r: Array, q: Array) -> Array:
    """log Phi2(h, k; r), with q = sqrt(1 - r^2) given because it cannot be recovered from r.

    This is Owen's formula, regrouped so that its large terms cancel on paper.
    """
    # At h = k = 0 the two terms depend on the direction of approach, though their sum does not.
    h = np.where(h == 0, 1e-100, h)
    h, k, r, q = np.broadcast_arrays(h, k, r, q)
    logs, factors = [np.where((h >= 0) & (k >= 0), 0.0, -np.inf)], [np.ones(())]
    for edge, along in zip((h, k), corner(h, k, r, q), strict=True):
        distance, beyond = np.abs(edge), along >= 0
        scaled = np.zeros(h.shape)
        matters = along < NEGLIGIBLE_SIGMAS
        scaled[matters] = sector(distance[matters], np.abs(along[matters]))
        scaled[beyond] = mills(distance[beyond]) - phi(along[beyond]) * scaled[beyond]
        logs.append(log_phi(edge) + np.where(beyond, 0.0, log_phi(along)) + np.log(scaled))
        factors.append(-sign(edge))
    return log_sum(logs, factors)[0]
