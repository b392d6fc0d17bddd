"""From the means and noises of Gaussian variables to the `geometry` of a ratio of their sums."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Floats
from .._engine import clip, kernel
from .geometry import MIN_GAMMA, Branch, Cluster, Condition
from .normal import sign

# The entries of a vector that are not always zero, by their place.
Vector: TypeAlias = dict[int, Any]


def describe(
    forms: Sequence[Floats], means: Floats, noises: Floats, mixing: Floats | None
) -> Cluster:
    """Describe the branches `forms` (rows D, N, S...) of Gaussian variables along axis 0.

    `mixing` is the Cholesky factor of the variables' correlation matrix.
    The unit has to be one in which the noises are not far from 1.
    """
    shape = means.shape[1:]
    if shape != noises.shape[1:]:
        shape = np.broadcast_shapes(shape, noises.shape[1:])
    if noises.size == len(noises):
        noises = noises.ravel()
    triangle = None if mixing is None else [row[: i + 1] for i, row in enumerate(mixing.tolist())]
    # On single numbers, a kernel has nothing to compile.
    formula, strips = _branch_of_hits if shape else _branch, (list(means), list(noises))
    branches = [formula(form.astype(int).tolist(), *strips, triangle) for form in forms]
    if shape:
        branches = [branch.take(lambda f: _expanded(f, shape)) for branch in branches]
    return Cluster(tuple(branches), shape)


def _expanded(field: Floats, shape: tuple[int, ...]) -> Floats:
    return field if field.shape == shape else np.broadcast_to(field, shape)


def _branch(
    form: list[list[int]],
    means: list[Floats],
    noises: list[Floats],
    mixing: list[list[float]] | None,
) -> Branch:
    """Gram-Schmidt on each sum's noise, written as a vector over independent unit variables."""
    window, positions, *comparisons = ({j: w for j, w in enumerate(row) if w} for row in form)
    signals = dict(enumerate(means))

    def noise_of(weights: Vector) -> Vector:
        own = {j: weight * noises[j] for j, weight in weights.items()}
        if mixing is None:
            return own
        sources = range(max(own) + 1)
        return {k: _sum(own[j] * mixing[j][k] for j in own if j >= k) for k in sources}

    noise_d, u_axis = _length_and_direction(noise_of(window))
    # Each strip's share in the noise of D. They add up to 1, and their mean position is the centre.
    shares = {
        j: u_axis[j] ** 2 if mixing is None else _dot(noise_of({j: 1}), u_axis) / noise_d
        for j in window
    }
    centre = _dot(positions, shares)
    # A strip's position less the centre, in a form that keeps its digits if its share is near 1.
    levers = {
        j: _dot({k: form[1][j] - form[1][k] for k in window if k != j}, shares) for j in window
    }
    own_noise_n, v_axis = _length_and_direction(noise_of(levers))
    mean_d = _dot(window, signals)
    flip = sign(mean_d)

    conditions, rests = [], []
    for comparison in comparisons:
        noise_s, direction = _length_and_direction(noise_of(comparison))
        alpha, beta = _dot(direction, u_axis), _dot(direction, v_axis)
        rest = _less(_less(direction, alpha, u_axis), beta, v_axis)
        margin, gamma = _dot(comparison, signals) / noise_s, clip(_length(rest), MIN_GAMMA, 1)
        conditions.append(Condition(margin, flip * alpha, flip * beta, gamma))
        rests.append(rest)
    overlap: tuple[Floats, ...] = ()
    if len(rests) == 2:
        first, second = (_length_and_direction(rest)[1] for rest in rests)
        shared = _dot(first, second)
        own = _length(_less(second, shared, first))
        overlap = shared, np.maximum(own, 1e-30)

    mean_d, mean_n = flip * mean_d, flip * _dot(positions, signals)
    d, n = mean_d / noise_d, flip * _dot(levers, signals) / own_noise_n
    width = own_noise_n / noise_d
    return Branch(centre, width, d, n, mean_n, mean_d, noise_d, tuple(conditions), overlap)


_branch_of_hits = kernel(_branch)


def _sum(terms: Iterable[Any]) -> Floats:
    return reduce(add, terms)


def _dot(first: Vector, second: Vector) -> Floats:
    total: Any = None
    for j, entry in first.items():
        if j in second:
            term = second[j] if type(entry) is int and entry == 1 else entry * second[j]
            total = term if total is None else total + term
    return np.float64(0) if total is None else total  # type: ignore[return-value]


def _less(vector: Vector, amount: Floats, axis: Vector) -> Vector:
    """`vector` less `amount` times `axis`."""
    return vector | {j: vector.get(j, 0) - amount * entry for j, entry in axis.items()}


def _length(vector: Vector) -> Floats:
    return np.sqrt(_dot(vector, vector) + 1e-300)


def _length_and_direction(vector: Vector) -> tuple[Floats, Vector]:
    length = _length(vector)
    inverse = 1 / length
    return length, {j: entry * inverse for j, entry in vector.items()}
