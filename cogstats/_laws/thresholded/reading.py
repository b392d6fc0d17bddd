"""One reading that counts: a normal weight y, with a `mean` and a `noise`, given that y > `cut`.

Throughout, y = cut + noise * e, where e is the excess of a standard normal over
z = (cut - mean) / noise. Tilting the law by exp(u y) only moves z to z - noise * u.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._engine import polynomial
from ..gaussian.mills import mean_excess, mills
from ..gaussian.normal import log_phi, phi, sign
from .numbers import Complex, Taylor


def tilt(u: Floats, mean: Floats, noise: Floats, cut: Floats) -> tuple[Floats, Floats]:
    """Return log E[exp(u y); y > cut], in a form that does not cancel, and the tilted z."""
    plain, shift = (cut - mean) / noise, noise * u
    z = plain - shift
    ratio = mills(np.abs(z))
    exponent = np.where(z > 0, u * cut + log_phi(plain), u * mean + 0.5 * shift * shift)
    return exponent + np.log(np.where(z > 0, ratio, 1 - phi(z) * ratio)), z


class Excess(NamedTuple):
    mean: Floats
    variance: Floats
    at_zero: Floats  # its density there


def excess(z: Floats) -> Excess:
    """The law of Z - z for a standard normal Z, given that Z > z."""
    ratio, height = mills(np.abs(z)), phi(z)
    at_zero = np.where(z > 0, 1, height) / np.where(z > 0, ratio, 1 - height * ratio)
    mean = np.where(z > 0, mean_excess(np.abs(z)) * at_zero, at_zero - z)
    # Far out the exact form cancels, and the law is exponential to a part in z^2.
    return Excess(mean, np.where(z > 3000, mean * mean, 1 - at_zero * mean), at_zero)


def characteristic(
    w: Floats, noise: Floats, z: Floats, cut: Floats, edge: Floats, bulk: Floats
) -> Taylor:
    """Return p E[exp(i w y)] and p E[y exp(i w y)], for any probability p.

    `edge` is p times `excess(z).at_zero`, and `bulk` is p / Phi(-z) if z < 0, and else 0.
    With b = noise * w and Mills' ratio M, E[exp(i b e)] is M(z - i b) / M(z). For z < 0,
    M(x) = 1 / phi(x) - M(-x) splits it into the uncut normal and the part that is cut off.
    """
    b, side = noise * w, sign(z)
    ratio, turned = _complex_mills(np.abs(z), -side * b), _unit(-z * b)
    plain = turned * (bulk * np.exp(-0.5 * b * b)) + ratio * (side * edge)
    weighted = plain * Complex(cut - noise * z, noise * b) + Complex(noise * edge, 0)
    return Taylor((plain, weighted)) * _unit(w * cut)


def _weideman_series(terms: int, length: float) -> tuple[float, ...]:
    """The Fourier coefficients of (length^2 + t^2) exp(-t^2 / 2) in 2 atan(t / length)."""
    angles = np.pi * (np.arange(4 * terms) + 0.5) / (4 * terms)
    t = length * np.tan(angles / 2)
    waves = np.cos(np.outer(np.arange(1, terms + 1), angles))
    return tuple((waves @ ((length**2 + t**2) * np.exp(-0.5 * t**2)) / angles.size).tolist())


# With this length, 32 terms are good to 4e-13 in the whole right half-plane.
_LENGTH = math.sqrt(32 * math.sqrt(2))
_SERIES = _weideman_series(32, _LENGTH)


def _complex_mills(x: Floats, y: Floats) -> Complex:
    """M(x + i y) for x >= 0, by the rational form of Weideman, SIAM J. Numer. Anal. 31, 1497."""
    shifted = _LENGTH + x
    norm = 1 / (shifted * shifted + y * y)
    inverse = Complex(shifted * norm, -y * norm)
    point = Complex(2 * _LENGTH * inverse.real - 1, 2 * _LENGTH * inverse.imag)
    # Dividing by the real quadratic that has `point` as a root takes half the work of Horner.
    twice, square = 2 * point.real, point.real**2 + point.imag**2
    linear, constant = _SERIES[-1], _SERIES[-2]
    for coefficient in _SERIES[-3::-1]:
        linear, constant = constant + twice * linear, coefficient - square * linear
    series = Complex(linear * point.real + constant, linear * point.imag) * inverse
    factor = math.sqrt(2 * math.pi)
    return inverse * Complex(1 + factor * series.real, factor * series.imag)


# Taylor's series of cos(pi r) and sin(pi r) / r, good to 1e-14 for |r| <= 1/2.
_COS = [(-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(10)]
_SIN = [(-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(10)]


def _unit(angle: Floats) -> Complex:
    """exp(i angle), as the square of that of half the angle."""
    turns = angle * (0.5 / math.pi)
    rest = turns - np.floor(turns + 0.5)
    square = rest * rest
    cos, sin = polynomial(_COS, square), rest * polynomial(_SIN, square)
    return Complex(1 - 2 * sin * sin, 2 * sin * cos)
