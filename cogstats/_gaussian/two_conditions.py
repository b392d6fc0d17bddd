"""E[|u|; both conditions hold], for u normal about h with unit variance.

E[u; ...] has a closed form. What it lacks is twice the integral over one half of the
line, and bright clusters need that only far in the tails.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array, blocks
from .bounds import TOLERANCE
from .geometry import Branch, Line
from .normal import NEGLIGIBLE_SIGMAS, corner, log_bivariate_cdf, log_phi, log_sum, mills, sign
from .quadrature import log_integral

# 32 nodes follow a Gaussian over 17 of its widths to 1e-12, and it ends within 7.7 of its peak.
_NODES, _WEIGHTS = special.roots_sh_legendre(32)
_MAX_WIDTHS, _REACH = 17.0, 7.7
_LOG_MAX_CANCELLATION = math.log(30)


class HalfLine(NamedTuple):
    """At distance u, the weight is phi(u - h) Phi2(start + rate * u; shared)."""

    h: Array
    start: Array  # (2, points)
    rate: Array  # (2, points)
    shared: Array
    own: Array  # sqrt(1 - shared^2)

    @classmethod
    def of(cls, line: Line, branch: Branch) -> "HalfLine":
        """The half that points away from the mean."""
        restricted = [line.restrict(condition) for condition in branch.conditions]
        start = np.array([(k - r * line.h) / q for k, r, q in restricted])
        rate = np.array([-sign(line.h) * r / q for _, r, q in restricted])
        shared, own = (np.broadcast_to(field, line.h.shape) for field in branch.overlap)
        return cls(-np.abs(line.h), start, rate, shared, own)

    def take(self, index: Array | slice) -> "HalfLine":
        return HalfLine(*(field[..., index] for field in self))


def log_signed_weight(line: Line, branch: Branch) -> tuple[Array, Array]:
    """Return log|E[u; both hold]|, and +1 where that expectation has the sign of h, else -1."""
    (k1, r1, q1), (k2, r2, q2) = (line.restrict(condition) for condition in branch.conditions)
    shared, own = branch.overlap
    r = r1 * r2 + q1 * q2 * shared
    q = np.sqrt((r1 * q2 * shared - r2 * q1) ** 2 + (q2 * own) ** 2)
    second_given_first, first_given_second = corner(k1, k2, r, q)
    logs = [
        log_bivariate_cdf(k1, k2, r, q),
        log_phi(k1) + special.log_ndtr(second_given_first),
        log_phi(k2) + special.log_ndtr(first_given_second),
    ]
    size, direction = log_sum(logs, [line.h, r1, r2])
    return size, direction * sign(line.h)


def log_light_side(
    half: HalfLine, log_signed: Array, direction: Array, log_total: Array, log_bound: Array
) -> Array:
    """log E[|u|; both hold] over the lighter half of the line.

    The first three arguments come from the functions above. The result needs to be accurate
    only against `log_total`, and is known to lie below `log_bound`.
    """
    result, log_scale = np.empty((2, half.h.size))
    for (rows,) in blocks(result.shape, 512):
        result[rows], log_scale[rows] = _by_parts(half.take(rows))
    # Where the far half is the heavier one, the other is lighter by the signed weight.
    result = log_sum([result, np.where(direction < 0, log_signed, -np.inf)], [1.0, -1.0])[0]
    i = np.flatnonzero(~(log_scale < np.maximum(result, log_total) + _LOG_MAX_CANCELLATION))
    if i.size:
        half = half.take(i)
        light = half._replace(h=half.h * direction[i], rate=half.rate * direction[i])
        tolerance = np.clip(1e3 * TOLERANCE * np.exp(log_total[i] - log_bound[i]), 1e-10, 1e-2)
        result[i] = _adaptive(light, tolerance)
    return result


def _by_parts(half: HalfLine) -> tuple[Array, Array]:
    """Return the log of the integral, for h <= 0, and of the scale of its error.

    Integrating by parts replaces Phi2 by its derivative: two Gaussians, each times a Phi.
    """
    depth, (start_1, start_2), (rate_1, rate_2) = -half.h, half.start, half.rate
    at_origin = log_bivariate_cdf(start_1, start_2, half.shared, half.own) + log_phi(depth)
    logs = [at_origin + np.log(np.abs(1 - depth * mills(depth)))]
    factors, scale = [np.ones(())], logs[0]
    other_starts = corner(start_1, start_2, half.shared, half.own)
    other_rates = corner(rate_1, rate_2, half.shared, half.own)
    for start, rate, other_start, other_rate in zip(
        half.start, half.rate, other_starts, other_rates, strict=True
    ):
        # phi(u - h) phi(start + rate u) = phi(k) phi(z), with z = first + u / q.
        q = 1 / np.sqrt(1 + rate * rate)
        k, first = (start - rate * depth) * q, (depth + rate * start) * q
        low, peak = np.maximum(first, -_REACH), np.maximum(first, 0)
        length = _REACH**2 / (np.sqrt(peak * peak + _REACH**2) + peak) + peak - low
        step = _NODES[:, None] * length
        u = q * (step + (low - first))
        beyond_peak = step + (low - peak)
        envelope = np.exp(-0.5 * beyond_peak * (beyond_peak + 2 * peak))
        envelope *= 1 - depth * mills(u + depth)
        log_factor = log_phi(k) + log_phi(peak) + np.log(np.abs(rate) * q * length)
        held = special.ndtr(other_start + other_rate * u)
        logs.append(log_factor + np.log(np.abs(_WEIGHTS @ (envelope * held))))
        factors.append(sign(rate))

        # The rule fails if Phi steps sharply inside the range. A step at its very start is none.
        ends = other_start + other_rate * q * (low - first + np.outer([1e-13, 1], length))
        constant = (ends[0] * ends[1] > 0) & (np.abs(ends).min(axis=0) > _REACH)
        smooth = constant | (length**2 + (ends[1] - ends[0]) ** 2 < _MAX_WIDTHS**2)
        size = log_factor + np.log(np.abs(_WEIGHTS @ envelope))
        # A small Phi shrinks the error too, if it varies less than the Gaussian and has digits.
        least, most = np.sort(special.log_ndtr(ends), axis=0)
        shrunk = np.where(most - least < 25, most + 30 * (least < -600), 0)
        scale = np.maximum(scale, size + shrunk + 30 * ~smooth)
    return log_sum(logs, factors)[0], scale


def _adaptive(half: HalfLine, tolerance: Array) -> Array:
    """The log of the integral over the lighter half, however small or sharp its integrand."""

    def log_integrand(u: Array, row: Array) -> Array:
        h, start, rate, shared, own = half.take(row)
        first, second = start + rate * u
        return np.log(u) + log_phi(u - h) + log_bivariate_cdf(first, second, shared, own)

    # Being the lighter half of a log-concave function, it peaks next to u = 0.
    decay = 1 + np.abs(half.h) + np.sum(np.abs(half.rate) * np.maximum(-half.start, 0), axis=0)
    edges = np.minimum(np.array([0, 8, 40, np.inf]) / decay[:, None], NEGLIGIBLE_SIGMAS)
    return log_integral(log_integrand, edges, tolerance)
