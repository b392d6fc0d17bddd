"""E[|u|; both conditions hold], for u normal about h with unit variance.

E[u; ...] has a closed form. What it lacks is twice the integral over the light side: the half
of the line, u < 0 or u > 0, that holds less. That is usually a small correction, so each point
gets the cheapest rule that is enough.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._engine import Quadrature, kernel, map_leaves, weighted_sum
from .bounds import TOLERANCE, log_light_side_bound
from .geometry import MIN_GAMMA, Branch, Condition, Line
from .mills import mean_excess, mills
from .normal import (
    NEGLIGIBLE_SIGMAS,
    cdf,
    corner,
    log_bivariate_cdf,
    log_cdf,
    log_phi,
    log_sum,
    sign,
)
from .quadrature import log_integral


@dataclass(frozen=True)
class LightSideRule:
    """A quadrature rule for a Gaussian times a Phi, with its range and its accuracy."""

    quadrature: Quadrature
    reach: float  # the Gaussian is cut where it has fallen as at this many sigmas
    widths: float  # the rule follows a Gaussian over this many of its widths
    error: float  # relative to the integral of the Gaussian


_RULES = (
    LightSideRule(Quadrature.legendre(7), reach=4.5, widths=5.0, error=1e-4),
    LightSideRule(Quadrature.legendre(14), reach=6.2, widths=8.0, error=4e-8),
    LightSideRule(Quadrature.legendre(32), reach=8.0, widths=17.0, error=1e-13),
)
# A rule overestimates its error, so the estimate may exceed the tolerance this many times.
_SLACK = 30


class SignedWeight(NamedTuple):
    """E[u; both hold]."""

    log_size: Floats
    direction: Floats  # +1 where it has the sign of h, else -1
    log_bound: Floats  # on the density that it leaves out


class HalfLine(NamedTuple):
    """At distance u, the weight is phi(u - h) Phi2(starts + rates * u; shared)."""

    h: Floats
    starts: tuple[Floats, Floats]
    rates: tuple[Floats, Floats]
    shared: Floats
    own: Floats  # sqrt(1 - shared^2)

    @classmethod
    def of(cls, line: Line, branch: Branch) -> "HalfLine":
        """The half that points away from the mean."""
        (k1, r1, q1), (k2, r2, q2) = (line.restrict(condition) for condition in branch.conditions)
        starts = (k1 - r1 * line.h) / q1, (k2 - r2 * line.h) / q2
        rates = -sign(line.h) * r1 / q1, -sign(line.h) * r2 / q2
        return cls(-np.abs(line.h), starts, rates, *branch.overlap)


@kernel
def add_signed_term(log_total: Floats, x: Floats, branch: Branch) -> tuple[Floats, SignedWeight]:
    """Add the branch's density with |E[u]| in place of E[|u|]."""
    line = Line.at(x, branch)
    (k1, r1, q1), (k2, r2, q2) = (line.restrict(condition) for condition in branch.conditions)
    shared, own = branch.overlap
    r = r1 * r2 + q1 * q2 * shared
    q = np.sqrt((r1 * q2 * shared - r2 * q1) ** 2 + (q2 * own) ** 2)
    second_given_first, first_given_second = corner(k1, k2, r, q)
    log_size, direction = log_sum(
        (line.h, log_bivariate_cdf(k1, k2, r, q)),
        (r1, log_phi(k1) + log_cdf(second_given_first)),
        (r2, log_phi(k2) + log_cdf(first_given_second)),
    )
    log_bound = np.log(line.slope) + log_light_side_bound(branch)
    for condition in branch.conditions:
        log_bound = np.where(_holds_on_one_half(condition, branch), -np.inf, log_bound)
    signed = SignedWeight(log_size, direction * sign(line.h), log_bound)
    return np.logaddexp(log_total, line.log_factor + log_size), signed


def _holds_on_one_half(condition: Condition, branch: Branch) -> Mask:
    """Whether it is a sum of N and D, and so holds on one half of each line only."""
    at_origin = condition.margin - condition.alpha * branch.d - condition.beta * branch.n
    return (condition.gamma <= MIN_GAMMA) & (np.abs(at_origin) < 1e-12 * (1 + branch.radius))


def add_light_side(
    log_total: Floats, x: Floats, branch: Branch, signed: SignedWeight, tolerance: float
) -> Floats:
    """Add what `add_signed_term` left out, wherever that shows."""
    pending = np.flatnonzero(signed.log_bound > log_total + math.log(tolerance))
    for rule in _RULES:
        if pending.size:
            fields = log_total, x, branch, signed
            total, points, hits, weight = (
                fields if pending.size == x.size else _at(pending, *fields)
            )
            totals, log_error = _add_by_parts(total, points, hits, weight, rule)
            settled = log_error < totals + math.log(_SLACK * tolerance)
            log_total[pending[settled]] = totals[settled]
            pending = pending[~settled]
    if pending.size:
        total, points, hits, weight = _at(pending, log_total, x, branch, signed)
        log_total[pending] = _add_adaptively(total, points, hits, weight, tolerance)
    return log_total


def _at(index: Indices, *fields: Any) -> Any:
    return map_leaves(lambda field: field.take(index) if field.ndim else field, fields)


@kernel
def _add_by_parts(
    log_total: Floats, x: Floats, branch: Branch, signed: SignedWeight, rule: LightSideRule
) -> tuple[Floats, Floats]:
    """Return the logarithms of the new total, and of its error.

    Integrating by parts replaces Phi2 by its derivative: two Gaussians, each times a Phi.
    """
    line = Line.at(x, branch)
    h, starts, rates, shared, own = HalfLine.of(line, branch)
    at_origin = log_bivariate_cdf(*starts, shared, own) + log_phi(h) + np.log(mean_excess(-h))
    # Where the far half is the heavier one, the other is lighter by the signed weight.
    heavier_by = np.where(signed.direction < 0, signed.log_size, -np.inf)
    terms: list[tuple[Floats | float, Floats]] = [(1.0, at_origin), (-1.0, heavier_by)]
    log_error = at_origin + math.log(TOLERANCE)
    others = zip(corner(*starts, shared, own), corner(*rates, shared, own), strict=True)
    for start, rate, other in zip(starts, rates, others, strict=True):
        factor, exponent, log_term_error = _along_one_limit(-h, start, rate, *other, rule)
        # A term that vanishes must not set the scale of the sum.
        terms.append((sign(rate) * factor, np.where(factor > 0, exponent, -np.inf)))
        log_error = np.maximum(log_error, log_term_error)
    twice = line.log_factor + math.log(2)
    return np.logaddexp(log_total, twice + log_sum(*terms)[0]), twice + log_error


def _along_one_limit(
    depth: Floats,
    start: Floats,
    rate: Floats,
    other_start: Floats,
    other_rate: Floats,
    rule: LightSideRule,
) -> tuple[Floats, Floats, Floats]:
    """The term in which one condition just holds: factor, exponent, and the log of its error."""
    # phi(u + depth) phi(start + rate u) = phi(k) phi(z), with z = first + u / q.
    q, reach = 1 / np.sqrt(1 + rate * rate), rule.reach
    k, first = (start - rate * depth) * q, (depth + rate * start) * q
    low, peak = np.maximum(first, -reach), np.maximum(first, 0)
    before_peak = peak - low
    length = reach**2 / (np.sqrt(peak * peak + reach**2) + peak) + before_peak

    def u_at(fraction: Floats | float) -> Floats:
        return q * (fraction * length + (low - first))

    def integrands(fraction: Floats) -> tuple[Floats, Floats]:
        u, beyond_peak = u_at(fraction), fraction * length - before_peak
        gaussian = np.exp(-0.5 * beyond_peak * (beyond_peak + 2 * peak))
        envelope = gaussian * (1 - depth * mills(u + depth))
        return envelope * cdf(other_start + other_rate * u), envelope

    with_phi, without_phi = weighted_sum(rule.quadrature, integrands, like=length)
    step, exponent = np.abs(rate) * q * length, log_phi(k) + log_phi(peak)

    # The rule fails if Phi steps sharply inside the range. A step at its very start is none.
    ends = [other_start + other_rate * u_at(fraction) for fraction in (1e-13, 1.0)]
    lower, upper = np.minimum(*ends), np.maximum(*ends)
    constant = (lower > reach) | (upper < -reach)
    smooth = length**2 + np.where(constant, 0, upper - lower) ** 2 < rule.widths**2
    # A small Phi shrinks the error too, unless it underflows or outpaces the Gaussian.
    least, most = (-0.5 * np.minimum(end, 0) ** 2 for end in (lower, upper))  # above log Phi
    shrinks = (most - least < 0.4 * reach**2) & (least > -600)
    log_error = np.where(smooth, math.log(rule.error), 0) + np.where(shrinks, most, 0)
    # However Phi varies, the term is no more than with its largest value at or beyond the range.
    log_error = np.minimum(log_error, np.maximum(most, -0.5 * reach**2))
    return step * with_phi, exponent, exponent + log_error + np.log(step * np.abs(without_phi))


def _add_adaptively(
    log_total: Floats, x: Floats, branch: Branch, signed: SignedWeight, tolerance: float
) -> Floats:
    """Add the lighter half, however small or sharp its integrand."""
    line = Line.at(x, branch)
    far = HalfLine.of(line, branch)
    rates = far.rates[0] * signed.direction, far.rates[1] * signed.direction
    light_half = far._replace(h=far.h * signed.direction, rates=rates)
    # Being the lighter half of a log-concave function, it peaks next to u = 0.
    decay = 1 + np.abs(light_half.h)
    for start, rate in zip(light_half.starts, light_half.rates, strict=True):
        decay = decay + np.abs(rate) * np.maximum(-start, 0)
    edges = np.minimum(np.array([0, 8, 40, np.inf]) / decay[:, None], NEGLIGIBLE_SIGMAS)
    # A steep condition gets a panel for its flank.
    flanks = [
        (sigmas - start) / rate
        for start, rate in zip(light_half.starts, light_half.rates, strict=True)
        for sigmas in (-8, 8)
    ]
    steep = np.repeat(np.abs(light_half.rates) > 2 * decay, 2, axis=0)
    edges = np.column_stack([edges, np.where(steep, flanks, 0).clip(0, NEGLIGIBLE_SIGMAS).T])
    allowed = np.clip(1e3 * tolerance * np.exp(log_total - signed.log_bound), 1e-10, 1e-2)
    light = log_integral(lambda u, row: _log_integrand(u, *_at(row, light_half)), edges, allowed)
    return np.logaddexp(log_total, line.log_factor + math.log(2) + light)


@kernel
def _log_integrand(u: Floats, light_half: HalfLine) -> Floats:
    first, second = (
        start + rate * u for start, rate in zip(light_half.starts, light_half.rates, strict=True)
    )
    return (
        np.log(u)
        + log_phi(u - light_half.h)
        + log_bivariate_cdf(first, second, light_half.shared, light_half.own)
    )
