"""Everything about a cluster that does not depend on x.

A branch has the value N / D. In units of their noise, D and the part of N that is
independent of D form a point (U, V) with a unit Gaussian law about (d, n), and

    N / D = centre + width * V / U.

So each x is a line through the origin of that plane. A condition S > 0 reads

    margin + alpha (U - d) + beta (V - n) + gamma Z > 0,

with alpha^2 + beta^2 + gamma^2 = 1 and Z a further standard normal variable.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .normal import NEGLIGIBLE_SIGMAS, sign

# A condition that N and D decide fully has gamma = 0, and the density jumps.
# The floor spreads that jump over 1e-10 pitches, so that no formula needs a special case.
_MIN_GAMMA = 1e-10


class Condition(NamedTuple):
    margin: Array
    alpha: Array
    beta: Array
    gamma: Array


class Branch(NamedTuple):
    centre: Array
    width: Array
    d: Array  # never negative: N and D change sign together
    n: Array
    # The means of N and D, and the noise of D. x * mean_d - mean_n keeps digits near
    # the peak that the same difference written with d and n would lose.
    mean_n: Array
    mean_d: Array
    noise_d: Array
    conditions: tuple[Condition, ...]
    # With two conditions: the correlation of their Z's, and sqrt(1 - its square).
    overlap: tuple[Array, ...]

    @property
    def radius(self) -> Array:
        """The distance of the mean from the origin: the branch's signal over noise."""
        return np.sqrt(self.d * self.d + self.n * self.n)

    def take(self, select: Callable[[Array], Array]) -> "Branch":
        """Apply `select` to each field that varies from hit to hit."""

        def each(fields: Sequence[Array]) -> list[Array]:
            return [select(field) if field.ndim else field for field in fields]

        conditions = tuple(Condition(*each(condition)) for condition in self.conditions)
        return Branch._make([*each(self[:-2]), conditions, tuple(each(self.overlap))])


class Simplified(NamedTuple):
    """A cluster's branches with at most one condition each, and what that neglects."""

    branches: tuple[Branch, ...]
    # Per original branch, the mishandled readings lie this many sigmas from the mean or more.
    neglected: tuple[Array | None, ...]


@dataclass(frozen=True, eq=False)
class Cluster:
    """The branches of one cluster, or of an array of them with the given shape."""

    branches: tuple[Branch, ...]
    shape: tuple[int, ...]

    def take(self, index: Array, shape: tuple[int, ...] | None = None) -> "Cluster":
        """Return the hits at `index`, after broadcasting to `shape`."""
        if not self.shape:
            return self
        full = self.shape if shape is None else shape
        branches = tuple(b.take(lambda f: np.broadcast_to(f, full)[index]) for b in self.branches)
        return Cluster(branches, np.broadcast_to(0, full)[index].shape)

    @cached_property
    def mirrored(self) -> "Cluster":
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
        return Cluster(branches, self.shape)

    @cached_property
    def sharpness(self) -> Array:
        """About one over the width of the narrowest peak, in pitches."""
        sharpness = np.zeros(self.shape)
        for branch in self.branches:
            sharpness = np.maximum(sharpness, branch.d)
        return sharpness

    @cached_property
    def simplified(self) -> Simplified:
        """Drop the branches that are out of reach, and all but each branch's tightest condition."""
        reduced = [_simplify(branch) for branch in self.branches]
        kept = tuple(branch for branch, _ in reduced if branch is not None)
        return Simplified(kept, tuple(neglected for _, neglected in reduced))


def _simplify(branch: Branch) -> tuple[Branch | None, Array | None]:
    if not branch.conditions:
        return branch, None
    tightest, neglected = branch.conditions[0], None
    if len(branch.conditions) == 2:
        first, second = branch.conditions
        swap = second.margin < first.margin
        tightest = Condition(
            *(np.where(swap, b, a)[()] for a, b in zip(first, second, strict=True))
        )
        loosest = np.maximum(first.margin, second.margin)
        neglected = np.maximum(np.maximum(loosest, -tightest.margin), 0)
    if (tightest.margin < -NEGLIGIBLE_SIGMAS).all():
        return None, -tightest.margin
    if (tightest.margin > NEGLIGIBLE_SIGMAS).all():
        return branch._replace(conditions=(), overlap=()), tightest.margin
    return branch._replace(conditions=(tightest,), overlap=()), neglected


def describe(forms: Sequence[Array], means: Array, noises: Array, mixing: Array | None) -> Cluster:
    """Describe the branches `forms` (rows D, N, S...) of Gaussian variables along axis 0.

    `mixing` is the Cholesky factor of the variables' correlation matrix.
    The unit has to be one in which the noises are not far from 1.
    """
    shape = np.broadcast_shapes(means.shape[1:], noises.shape[1:])
    variances = noises * noises
    branches = []
    for form in forms:
        factor = _quick_factor(form, variances) if mixing is None else None
        if factor is None:
            factor = _careful_factor(form, noises, mixing)
        branches.append(_branch(_combine(form, means), factor))
    return Cluster(tuple(branches), shape)


def _combine(matrix: Array, values: Array) -> Array:
    return (matrix @ values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:])


def _quick_factor(form: Array, variances: Array) -> list[list[Array]] | None:
    """The Cholesky factor of the forms' covariance, or None if that loses over two digits.

    Each row ends with one more entry, its squared length.
    """
    products = (form[:, None] * form)[np.tri(len(form), dtype=bool)]
    covariances = iter(_combine(products, variances))
    rows: list[list[Array]] = []
    for _ in form:
        row: list[Array] = []
        for above in rows:
            covariance = next(covariances)
            for a, b in zip(row, above, strict=False):
                covariance -= a * b
            covariance /= above[-2]
            row.append(covariance)
        variance = remainder = next(covariances)
        for a in row:
            remainder = remainder - a * a
        if row and not (remainder > 0.01 * variance).all():
            return None
        rows.append([*row, np.sqrt(remainder), variance])
    return rows


def _careful_factor(form: Array, noises: Array, mixing: Array | None) -> list[list[Array]]:
    """The same factor by Gram-Schmidt, which copes with very unequal noises and with rank loss."""
    axes: list[Array] = []
    rows = []
    for weights in form:
        vector = (noises.T * weights).T
        if mixing is not None:
            vector = _combine(mixing.T, vector)
        row = []
        for axis in axes:
            row.append(np.einsum("i...,i...->...", vector, axis))
            vector = vector - row[-1] * axis
        row.append(np.sqrt(np.einsum("i...,i...->...", vector, vector) + 1e-300))
        rows.append([*row, np.square(row).sum(axis=0)])
        if len(rows) < len(form):
            axes.append(vector / row[-1])
    return rows


def _branch(means: Array, factor: list[list[Array]]) -> Branch:
    (noise_d, _), (shared, own, _) = factor[:2]
    mean_d, mean_n = means[:2]
    flip = None if mean_d.min() >= 0 else sign(mean_d)
    if flip is not None:
        mean_d, mean_n = flip * mean_d, flip * mean_n
    centre = shared / noise_d
    conditions, overlap = [], []
    for mean, (alpha, beta, *rest, variance) in zip(means[2:], factor[2:], strict=True):
        gamma = rest[0]
        if len(rest) == 2:
            gamma = np.sqrt(rest[0] ** 2 + rest[1] ** 2)
            overlap = [rest[0] / gamma, np.maximum(rest[1] / gamma, 1e-30)]
        unit = 1 / np.sqrt(variance)
        turn = unit if flip is None else unit * flip
        gamma = (gamma * unit).clip(_MIN_GAMMA, 1)
        conditions.append(Condition(mean * unit, alpha * turn, beta * turn, gamma))
    d, n = mean_d / noise_d, (mean_n - centre * mean_d) / own
    return Branch(
        centre, own / noise_d, d, n, mean_n, mean_d, noise_d, tuple(conditions), tuple(overlap)
    )


class Line(NamedTuple):
    """The line of one x, as a branch sees it."""

    cos: Array
    sin: Array
    y: Array  # its signed distance from the mean
    h: Array  # the coordinate u, along it, of the point nearest to the mean
    slope: Array  # d(angle) / dx

    @classmethod
    def at(cls, x: Array, branch: Branch) -> "Line":
        offset = x - branch.centre
        inverse = 1 / np.sqrt(offset * offset + branch.width * branch.width)
        cos, sin = branch.width * inverse, offset * inverse
        y = (x * branch.mean_d - branch.mean_n) * inverse / branch.noise_d
        return cls(cos, sin, y, branch.d * cos + branch.n * sin, cos * inverse)

    def split(self, condition: Condition) -> tuple[Array, Array, Array]:
        """Return a condition's gradient along and across the line, and its noise on the line."""
        along = condition.alpha * self.cos + condition.beta * self.sin
        across = condition.beta * self.cos - condition.alpha * self.sin
        return along, across, np.sqrt(along * along + condition.gamma * condition.gamma)

    def restrict(self, condition: Condition) -> tuple[Array, Array, Array]:
        """Return (k, r, q): on the line, the condition reads k + r (u - h) + q Z > 0."""
        along, across, noise = self.split(condition)
        return (condition.margin + self.y * across) / noise, along / noise, condition.gamma / noise
