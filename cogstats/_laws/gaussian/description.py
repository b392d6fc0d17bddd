"""From the means and noises of Gaussian variables to the `geometry` of a ratio of their sums."""

from collections.abc import Sequence
from functools import cache, lru_cache, reduce
from operator import add
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._algorithms import Form
from ..._arrays import Floats
from ..._engine import clip, kernel
from .geometry import MIN_GAMMA, Branch, Condition, Geometry
from .normal import sign

# The entries of a vector that are not always zero, by their place.
Vector: TypeAlias = dict[int, Any]
# A lower triangular matrix, or None for independent variables.
Mixing: TypeAlias = tuple[tuple[float, ...], ...] | None


class _Noise(NamedTuple):
    """What the noises alone set of a branch."""

    centre: Floats
    noise_d: Floats
    own_noise_n: Floats  # of the part of N that is independent of D
    levers: tuple[Floats, ...]  # the weights in that part, of the strips in the window
    # The alpha, beta and gamma of each condition, after the noise of its S.
    conditions: tuple[tuple[Floats, Floats, Floats, Floats], ...]
    overlap: tuple[Floats, ...]


class _Signal(NamedTuple):
    """What the means add."""

    flip: Floats  # the sign that makes the mean of D positive
    d: Floats
    n: Floats
    mean_n: Floats
    mean_d: Floats
    margins: tuple[Floats, ...]


def describe(
    forms: Sequence[Form], means: Floats, noises: Floats, mixing: Floats | None
) -> Geometry:
    """Describe the branches `forms` (rows D, N, S...) of Gaussian variables along axis 0.

    `mixing` is the Cholesky factor of the variables' correlation matrix.
    The unit has to be one in which the noises are not far from 1.
    """
    shape, shares_noise = means.shape[1:], _is_shared(noises)
    if shape != noises.shape[1:]:
        shape = np.broadcast_shapes(shape, noises.shape[1:])
    triangle = None if mixing is None else tuple(map(tuple, mixing.tolist()))
    own_means, own_noises = list(means), tuple(noises.ravel() if shares_noise else noises)

    def branch_of(form: Form) -> Branch:
        if not shares_noise:
            return _branch(form, own_means, own_noises, triangle)
        # Half of the fields then stay single numbers, which no formula has to fetch.
        noise = _shared_noise(form, own_noises, triangle)
        if not shape:
            return _assembled(noise, _signal(form, own_means, noise))
        signal = _signal_of_hits(form, own_means, noise)
        flips = signal.flip.min() < 0
        return _assembled(noise, signal if flips else signal._replace(flip=np.ones(())))

    branches = list(map(branch_of, forms))
    if shape:
        branches = [branch.take(lambda f: _expanded(f, shape)) for branch in branches]
    return Geometry(tuple(branches), shape)


def _is_shared(noises: Floats) -> bool:
    """Whether all hits have the same noises."""
    return noises.size == len(noises)


def _expanded(field: Floats, shape: tuple[int, ...]) -> Floats:
    return field if field.shape == shape else np.broadcast_to(field, shape)


@kernel
def _branch(form: Form, means: list[Floats], noises: Sequence[Floats], mixing: Mixing) -> Branch:
    noise = _noise(form, noises, mixing)
    return _assembled(noise, _signal(form, means, noise))


def _assembled(noise: _Noise, signal: _Signal) -> Branch:
    flip, d, n, mean_n, mean_d, margins = signal
    conditions = tuple(
        Condition(margin, flip * alpha, flip * beta, gamma)
        for margin, (_, alpha, beta, gamma) in zip(margins, noise.conditions, strict=True)
    )
    width = noise.own_noise_n / noise.noise_d
    return Branch(
        noise.centre, width, d, n, mean_n, mean_d, noise.noise_d, conditions, noise.overlap
    )


def _signal(form: Form, means: list[Floats], noise: _Noise) -> _Signal:
    signals = dict(enumerate(means))
    window, positions, *comparisons = map(_sparse, form)
    mean_d = _dot(window, signals)
    flip = sign(mean_d)
    mean_d, mean_n = flip * mean_d, flip * _dot(positions, signals)
    n = flip * _dot(dict(zip(window, noise.levers, strict=True)), signals) / noise.own_noise_n
    margins = tuple(
        _dot(comparison, signals) / condition[0]
        for comparison, condition in zip(comparisons, noise.conditions, strict=True)
    )
    return _Signal(flip, mean_d / noise.noise_d, n, mean_n, mean_d, margins)


_signal_of_hits = kernel(_signal)


def _noise(form: Form, noises: Sequence[Floats], mixing: Mixing) -> _Noise:
    """Gram-Schmidt on each sum's noise, written as a vector over independent unit variables."""
    window, positions, *comparisons = map(_sparse, form)

    def noise_of(weights: Vector) -> Vector:
        own = {j: weight * noises[j] for j, weight in weights.items()}
        if mixing is None:
            return own
        sources = range(max(own) + 1)
        return {k: reduce(add, (own[j] * mixing[j][k] for j in own if j >= k)) for k in sources}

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

    conditions, rests = [], []
    for comparison in comparisons:
        noise_s, direction = _length_and_direction(noise_of(comparison))
        alpha, beta = _dot(direction, u_axis), _dot(direction, v_axis)
        rest = _less(_less(direction, alpha, u_axis), beta, v_axis)
        conditions.append((noise_s, alpha, beta, clip(_length(rest), MIN_GAMMA, 1)))
        rests.append(rest)
    overlap: tuple[Floats, ...] = ()
    if len(rests) == 2:
        first, second = (_length_and_direction(rest)[1] for rest in rests)
        shared = _dot(first, second)
        own = _length(_less(second, shared, first))
        overlap = shared, np.maximum(own, 1e-30)
    return _Noise(centre, noise_d, own_noise_n, (*levers.values(),), (*conditions,), overlap)


# A minimiser mostly varies the signals alone, and this is two thirds of describing one cluster.
_shared_noise = lru_cache(maxsize=64)(_noise)


@cache
def _sparse(row: tuple[int, ...]) -> Vector:
    return {j: weight for j, weight in enumerate(row) if weight}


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
