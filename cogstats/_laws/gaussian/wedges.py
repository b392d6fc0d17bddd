"""A branch's cdf by Plackett's identity, for clusters whose denominator may change sign.

The readings below x fill two opposite wedges of the plane, between the line of x and that of minus
infinity. If the conditions did not depend on the plane, their probability would multiply that of
the wedges, a Phi2. So their gradients in the plane are scaled by a factor t, from 0 to 1. The
derivative of the probability in t, a flow across each border of a wedge, has a closed form, and
a short quadrature rule integrates it over t.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._engine import Quadrature, kernel, weighted_sum
from .geometry import Branch, Condition, Line
from .normal import INV_SQRT_2PI, bivariate_cdf, cdf, rough_bivariate_cdf

# The rule reaches rounding up to this correlation between the conditions and the plane.
_RULE, _MAX_CORRELATION = Quadrature.legendre(20), 0.925
# The error, as a share of the terms that cancel.
_ROUNDING = 4e-15
# Over ten sigmas out, the flow changes too fast for the rule, but is no larger than this.
_UNRESOLVED = 1e-24


def cdf_with_error(x: Floats, branch: Branch) -> tuple[Floats, Floats]:
    """Return the probability that the branch is taken and lies below `x`, and its error."""
    if has_four_wedges(branch):
        value, simple_branches = _in_four_wedges(x, branch)
    else:
        value, simple_branches = _in_wedges(x, branch, True), [branch]
    return value, sum((_error(x, own) for own in simple_branches), np.zeros(()))


def has_four_wedges(branch: Branch) -> bool:
    """Whether it has two conditions that share their noise."""
    if not branch.overlap:
        return False
    shared, own = branch.overlap
    return bool(((shared > 0) & (own < 1e-12)).all())


def _in_four_wedges(x: Floats, branch: Branch) -> tuple[Floats, list[Branch]]:
    """For two conditions with one Z, as in the middle of `cog3_both`.

    One condition then implies the other. They change roles on a line through the origin.
    Return the cdf, and the two branches of one condition from which it comes.
    """
    one, two = branch.conditions
    crossing, order = branch.crossing
    early, late = (
        branch._replace(conditions=(condition,), overlap=())
        for condition in (one.replaced_where(order < 0, two), two.replaced_where(order < 0, one))
    )
    before = np.minimum(x, crossing)
    ends = np.array([np.maximum(x, crossing), np.broadcast_to(crossing, before.shape)])
    value = np.zeros(())
    for first, second in (early, late), (_opposite(late), _opposite(early)):
        beyond = np.subtract(*_in_wedges(ends, second, False))
        value = value + _in_wedges(before, first, False) + np.where(x > crossing, beyond, 0)
    return value, [early, late]


def _opposite(branch: Branch) -> Branch:
    """The branch turned by half a circle, which brings its readings with U < 0 to U > 0."""
    return branch._replace(
        d=-branch.d,
        n=-branch.n,
        mean_d=-branch.mean_d,
        mean_n=-branch.mean_n,
        conditions=tuple(c._replace(alpha=-c.alpha, beta=-c.beta) for c in branch.conditions),
    )


@kernel
def _error(x: Floats, branch: Branch) -> Floats:
    cancelling = cdf(Line.at(x, branch).y) + cdf(-branch.d)
    if not branch.conditions:
        return _ROUNDING * cancelling + _UNRESOLVED
    taken = cdf(np.minimum(branch.conditions[0].margin, branch.conditions[-1].margin))
    ceiling = np.minimum(cancelling, taken)
    error = _ROUNDING * ceiling + _UNRESOLVED
    return np.where(_correlation_with_plane(branch) < _MAX_CORRELATION, error, ceiling + error)


@kernel
def _in_wedges(x: Floats, branch: Branch, both: bool) -> Floats:
    """The probability of a value below `x` and the conditions, and unless `both`, of U > 0."""
    line = Line.at(x, branch)
    wedge = rough_bivariate_cdf(line.y, branch.d, line.sin, line.cos)
    if both:  # the opposite wedge has Phi2(-y, -d)
        wedge = wedge + rough_bivariate_cdf(-line.y, -branch.d, line.sin, line.cos)
    if not branch.conditions:
        return wedge
    margins = [condition.margin for condition in branch.conditions]
    if len(margins) == 1:
        taken = cdf(*margins)
    else:
        r = branch.correlation
        taken = bivariate_cdf(margins[0], margins[1], r, np.sqrt(1 - r * r))

    # With t c = 2 s / (1 + s^2), the square root of 1 - (t c)^2 is smooth in s.
    c = np.minimum(_correlation_with_plane(branch), _MAX_CORRELATION)
    root = 1 + np.sqrt(1 - c * c)
    start = Line(cos=0 * c, sin=0 * c - 1, y=-branch.d, h=-branch.n, slope=0 * c)

    def integrand(fraction: Floats) -> Floats:
        s = fraction * c / root
        inverse = 1 / (1 + s * s)
        t, step = 2 * fraction * inverse / root, 2 * (1 - s * s) * inverse * inverse / root
        return step * (_flow(line, branch, t, both) - _flow(start, branch, t, both))

    return taken * wedge + weighted_sum(_RULE, integrand, like=wedge)


def _correlation_with_plane(branch: Branch) -> Floats:
    """The largest that any combination of the conditions has."""
    in_plane = [c.alpha**2 + c.beta**2 for c in branch.conditions]
    if len(in_plane) == 1:
        return np.sqrt(in_plane[0])
    (one, two), r = branch.conditions, branch.correlation
    mixed = one.alpha * two.alpha + one.beta * two.beta
    mean = (0.5 * (in_plane[0] + in_plane[1]) - r * mixed) / (1 - r * r)
    product = (in_plane[0] * in_plane[1] - mixed**2) / (1 - r * r)
    return np.sqrt(mean + np.sqrt(np.maximum(mean**2 - product, 0)))


def _flow(line: Line, branch: Branch, t: Floats, both: bool) -> Floats:
    """The rate at which t moves probability in across `line`: where u > 0, or on `both` halves."""
    scaled = [_Scaled.of(line, condition, t) for condition in branch.conditions]
    total: Any = 0
    for limit, other in zip(scaled, scaled[::-1], strict=True):
        # The law of u where this condition just holds.
        precision = 1 / limit.variance
        mean_u = line.h - limit.along * limit.mean * precision
        noise_u = np.sqrt(1 - limit.along**2 * precision)
        if other is limit:
            ahead = cdf(mean_u / noise_u)
            net = 2 * ahead - 1 if both else ahead
        else:
            covariance = branch.correlation - t * t * limit.across * other.across
            mean = other.mean - covariance * limit.mean * precision
            noise = np.sqrt(other.variance - covariance**2 * precision)
            r = (other.along - limit.along * covariance * precision) / (noise * noise_u)
            ahead = rough_bivariate_cdf(mean_u / noise_u, mean / noise, r, np.sqrt(1 - r * r))
            net = 2 * ahead - cdf(mean / noise) if both else ahead
        density = np.sqrt(precision) * np.exp(-0.5 * (line.y**2 + limit.mean**2 * precision))
        total = total - INV_SQRT_2PI**2 * limit.across * density * net
    return total


class _Scaled(NamedTuple):
    """A condition on a line, with its gradient in the plane scaled by t."""

    mean: Floats
    variance: Floats
    along: Floats
    across: Floats  # before the scaling

    @classmethod
    def of(cls, line: Line, condition: Condition, t: Floats) -> "_Scaled":
        along, across, _ = line.split(condition)
        mean = condition.margin + t * across * line.y
        return cls(mean, 1 - (t * across) ** 2, t * along, across)
