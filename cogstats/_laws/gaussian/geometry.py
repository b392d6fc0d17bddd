"""Everything about a cluster that does not depend on x.

A branch has the value N / D. In units of their noise, D and the part of N that is
independent of D form a point (U, V) with a unit Gaussian law about (d, n), and

    N / D = centre + width * V / U.

So each x is a line through the origin of that plane. A condition S > 0 reads

    margin + alpha (U - d) + beta (V - n) + gamma Z > 0,

with alpha^2 + beta^2 + gamma^2 = 1 and Z a further standard normal variable.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._engine import FEW_POINTS, map_leaves
from .normal import NEGLIGIBLE_SIGMAS, log_phi

# A condition that N and D decide fully has gamma = 0, and the density jumps.
# The floor spreads that jump over 1e-10 pitches, so that no formula needs a special case.
MIN_GAMMA = 1e-10


class Condition(NamedTuple):
    margin: Floats
    alpha: Floats
    beta: Floats
    gamma: Floats

    def replaced_where(self, chosen: Mask, other: "Condition") -> "Condition":
        """This condition, but the `other` for the `chosen` hits."""
        return Condition(*(np.where(chosen, *pair) for pair in zip(other, self, strict=True)))


class Branch(NamedTuple):
    centre: Floats
    width: Floats
    d: Floats  # never negative: N and D change sign together
    n: Floats
    # The means of N and D, and the noise of D. x * mean_d - mean_n keeps digits near
    # the peak that the same difference written with d and n would lose.
    mean_n: Floats
    mean_d: Floats
    noise_d: Floats
    conditions: tuple[Condition, ...]
    # With two conditions: the correlation of their Z's, and sqrt(1 - its square).
    overlap: tuple[Floats, ...]

    @property
    def radius(self) -> Floats:
        """The distance of the mean from the origin: the branch's signal over noise."""
        return np.sqrt(self.d * self.d + self.n * self.n)

    @property
    def peak(self) -> tuple[Floats, Floats]:
        """The rough position and width of its peak, in pitches."""
        offset = self.width * self.n / np.maximum(self.d, 1)
        return self.centre + offset, np.hypot(offset, self.width) / np.maximum(self.d, 1)

    @property
    def standardised(self) -> "Branch":
        """The branch whose value is V / U."""
        zero, one = np.zeros(()), np.ones(())
        return self._replace(centre=zero, width=one, mean_n=self.n, mean_d=self.d, noise_d=one)

    @property
    def correlation(self) -> Floats:
        """The correlation of its two conditions."""
        one, two = self.conditions
        return one.alpha * two.alpha + one.beta * two.beta + one.gamma * two.gamma * self.overlap[0]

    @property
    def crossing(self) -> tuple[Floats, Floats]:
        """The x at which its two conditions swap as the tighter one, if they share their Z.

        The second value is positive if, at U > 0, the first is the tighter to the left of that.
        """
        one, two = self.conditions
        rise_u = one.alpha / one.gamma - two.alpha / two.gamma
        rise_v = one.beta / one.gamma - two.beta / two.gamma
        return self.centre - self.width * rise_u / rise_v, rise_v

    def take(self, select: Callable[[Floats], Floats]) -> "Branch":
        """Apply `select` to each field that varies from hit to hit."""
        return map_leaves(lambda field: select(field) if field.ndim else field, self)


class Simplified(NamedTuple):
    """A cluster's branches with at most one condition each, and what that neglects."""

    branches: tuple[Branch, ...]
    # For each original branch, the readings that this treats wrongly lie at least so many sigmas
    # from the mean. None if there are no such readings.
    neglected: tuple[Floats | None, ...]


@dataclass(frozen=True, eq=False)
class Geometry:
    """The branches of one cluster, or of an array of them. Each field has `shape`, or none."""

    branches: tuple[Branch, ...]
    shape: tuple[int, ...]

    @property
    def has_two_conditions(self) -> bool:
        return any(len(branch.conditions) == 2 for branch in self.branches)

    def take(self, index: Indices) -> "Geometry":
        """Return the hits at `index`, from a row of them."""
        if not self.shape:
            return self
        return Geometry(tuple(b.take(lambda f: f.take(index)) for b in self.branches), index.shape)

    def flattened(self, shape: tuple[int, ...]) -> "Geometry":
        """Return the hits as one row, after broadcasting to `shape`."""
        if not self.shape or (len(shape) == 1 and self.shape == shape):
            return self
        branches = (b.take(lambda f: np.broadcast_to(f, shape).ravel()) for b in self.branches)
        return Geometry(tuple(branches), (math.prod(shape),))

    def joined(self, x: Floats) -> tuple[int, Floats, tuple[Branch, ...]]:
        """For few points of one cluster, stack its branches into one, to save calls into NumPy.

        The points are repeated for each branch. Return the number of copies, the points and the
        branches; for any other input, these are 1, `x` and the branches as they are.
        """
        copies, is_mixed = len(self.branches), len({len(b.conditions) for b in self.branches}) > 1
        if self.shape or is_mixed or copies == 1 or x.size > FEW_POINTS:
            return 1, x, self.branches
        numbers = np.array([[*b[:-2], *chain(*b.conditions), *b.overlap] for b in self.branches])
        fields = iter(numbers.T.repeat(x.size, axis=1))
        own = list(islice(fields, len(Branch._fields) - 2))
        conditions = tuple(Condition(*islice(fields, 4)) for _ in self.branches[0].conditions)
        return copies, np.concatenate([x] * copies), (Branch._make([*own, conditions, (*fields,)]),)

    @cached_property
    def mirrored(self) -> "Geometry":
        """The cluster whose centroid is minus this one's."""
        branches = tuple(
            branch._replace(
                centre=-branch.centre,
                n=-branch.n,
                mean_n=-branch.mean_n,
                conditions=tuple(c._replace(beta=-c.beta) for c in branch.conditions),
            )
            for branch in self.branches
        )
        return Geometry(branches, self.shape)

    @cached_property
    def least_width(self) -> Floats:
        """About the width of the narrowest peak, in pitches, however unlikely its branch."""
        least = reduce(np.minimum, [b.peak[1] for b in self.branches])
        return least if least.shape == self.shape else np.broadcast_to(least, self.shape)

    @cached_property
    def simplified(self) -> Simplified:
        """Drop the branches that are out of reach, and all but each branch's tightest condition."""
        reduced = [_simplify(branch) for branch in self.branches]
        kept = tuple(branch for branch, _ in reduced if branch is not None)
        return Simplified(kept, tuple(neglected for _, neglected in reduced))


def _simplify(branch: Branch) -> tuple[Branch | None, Floats | None]:
    if not branch.conditions:
        return branch, None
    tightest, neglected = branch.conditions[0], None
    if len(branch.conditions) == 2:
        first, second = branch.conditions
        tightest = first.replaced_where(second.margin < first.margin, second)
        loosest = np.maximum(first.margin, second.margin)
        neglected = np.maximum(np.maximum(loosest, -tightest.margin), 0)
    if (tightest.margin < -NEGLIGIBLE_SIGMAS).all():
        return None, -tightest.margin
    if (tightest.margin > NEGLIGIBLE_SIGMAS).all():
        return branch._replace(conditions=(), overlap=()), tightest.margin
    return branch._replace(conditions=(tightest,), overlap=()), neglected


class Line(NamedTuple):
    """The line of one x, as a branch sees it."""

    cos: Floats
    sin: Floats
    y: Floats  # its signed distance from the mean
    h: Floats  # the coordinate u, along it, of the point nearest to the mean
    slope: Floats  # d(angle) / dx

    @classmethod
    def at(cls, x: Floats, branch: Branch) -> "Line":
        offset = x - branch.centre
        inverse = 1 / np.sqrt(offset * offset + branch.width * branch.width)
        cos, sin = branch.width * inverse, offset * inverse
        y = (x * branch.mean_d - branch.mean_n) * inverse / branch.noise_d
        return cls(cos, sin, y, branch.d * cos + branch.n * sin, cos * inverse)

    @property
    def log_factor(self) -> Floats:
        """The logarithm of what turns E[|u|] on the line into a density of x."""
        return np.log(self.slope) + log_phi(self.y)

    def split(self, condition: Condition) -> tuple[Floats, Floats, Floats]:
        """Return a condition's gradient along and across the line, and its noise on the line."""
        along = condition.alpha * self.cos + condition.beta * self.sin
        across = condition.beta * self.cos - condition.alpha * self.sin
        return along, across, np.sqrt(along * along + condition.gamma * condition.gamma)

    def restrict(self, condition: Condition) -> tuple[Floats, Floats, Floats]:
        """Return (k, r, q): on the line, the condition reads k + r (u - h) + q Z > 0."""
        along, across, noise = self.split(condition)
        unit = 1 / noise
        return (condition.margin + self.y * across) * unit, along * unit, condition.gamma * unit
