"""A Kalman smoother in information form, for a row of tracks at once.

A track's state is its position, its slope and, for a parabola, its second derivative. What the
hits on one side of a layer say of the state is a matrix and a vector, and the two sides add up
(Fraser and Potter, IEEE Trans. Autom. Control 14 (1969) 387).
Arrays have layers, in the order of z, along their first axis, and tracks along their second.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._engine import kernel, leaves, map_leaves

_SLOPE = 1


class Sites(NamedTuple):
    """Gaussian stand-ins for the hits. Both fields are 0 for a missing one."""

    precision: Floats
    weighted_mean: Floats  # the mean times the precision


class Information(NamedTuple):
    """The exponent of a state s is vector . s - s . matrix . s / 2."""

    matrix: Sequence[Sequence[Floats]]  # its lower triangle, as rows
    vector: Sequence[Floats]

    def entry(self, i: int, j: int) -> Floats:
        return self.matrix[max(i, j)][min(i, j)]


class Layers(NamedTuple):
    """Where the layers are, and how much they scatter."""

    z: Floats
    kink_variances: Floats
    size: int  # of the state


def without_own_hit(layers: Layers, sites: Sites) -> Information:
    """What the hits of all other layers say of the state that leaves each layer."""
    count, size = len(layers.z), layers.size
    gaps, zeros = np.diff(layers.z, axis=0), np.zeros(sites.weighted_mean.shape[1])
    nothing = Information([[zeros] * (i + 1) for i in range(size)], [zeros] * size)
    before, after = [nothing], [nothing]
    for i in range(1, count):
        own = sites.precision[i - 1], sites.weighted_mean[i - 1]
        before.append(_forward(before[-1], *own, gaps[i - 1], layers.kink_variances[i]))
        own = sites.precision[-i], sites.weighted_mean[-i]
        after.append(_backward(after[-1], *own, gaps[-i], layers.kink_variances[-i]))
    sides = [np.array([leaves(one) for one in side]) for side in (before, after[::-1])]
    fields = iter(np.ascontiguousarray(np.add(*sides).transpose(1, 0, 2)))
    return map_leaves(lambda _: next(fields), nothing)


@kernel
def _forward(
    known: Information, precision: Floats, weighted_mean: Floats, gap: Floats, kink_variance: Floats
) -> Information:
    return _kinked(_moved(with_hit(known, precision, weighted_mean), gap), kink_variance)


@kernel
def _backward(
    known: Information, precision: Floats, weighted_mean: Floats, gap: Floats, kink_variance: Floats
) -> Information:
    return _moved(_kinked(with_hit(known, precision, weighted_mean), kink_variance), -gap)


def with_hit(known: Information, precision: Floats, weighted_mean: Floats) -> Information:
    matrix = [[known.matrix[0][0] + precision], *known.matrix[1:]]
    return Information(matrix, [known.vector[0] + weighted_mean, *known.vector[1:]])


def _moved(known: Information, distance: Floats) -> Information:
    """The same knowledge, of the state that lies `distance` further along z."""
    size = len(known.vector)

    def transported(values: Sequence[Floats]) -> list[Floats]:
        steps = [(-distance) ** power / math.factorial(power) for power in range(size)]
        return [sum((steps[i - j] * values[j] for j in range(i)), values[i]) for i in range(size)]

    columns = [transported([known.entry(i, j) for i in range(size)]) for j in range(size)]
    rows = [transported([column[i] for column in columns])[: i + 1] for i in range(size)]
    return Information(rows, transported(known.vector))


def _kinked(known: Information, variance: Floats) -> Information:
    """The knowledge that is left once the slope has changed by an unknown amount."""
    kept = 1 / (1 + variance * known.entry(_SLOPE, _SLOPE))

    def reduced(value: Floats, i: int, partner: Floats) -> Floats:
        return value - variance * kept * known.entry(i, _SLOPE) * partner

    # For the slope's own entries the difference is a product, which cannot cancel.
    matrix = [
        [
            value * kept if _SLOPE in (i, j) else reduced(value, i, known.entry(j, _SLOPE))
            for j, value in enumerate(row)
        ]
        for i, row in enumerate(known.matrix)
    ]
    vector = [
        value * kept if i == _SLOPE else reduced(value, i, known.vector[_SLOPE])
        for i, value in enumerate(known.vector)
    ]
    return Information(matrix, vector)


def _eliminated(known: Information) -> Information:
    """What is known of all but the last element of the state."""
    *rows, last = known.matrix
    ratios = [value / last[-1] for value in last[:-1]]
    matrix = [[v - ratios[i] * last[j] for j, v in enumerate(row)] for i, row in enumerate(rows)]
    vector = [v - ratio * known.vector[-1] for v, ratio in zip(known.vector, ratios, strict=False)]
    return Information(matrix, vector)


@kernel
def of_position(known: Information) -> Sites:
    """What is known of the position alone."""
    while len(known.vector) > 1:
        known = _eliminated(known)
    return Sites(known.matrix[0][0], known.vector[0])


@kernel
def mean_and_covariance(known: Information) -> tuple[list[Floats], list[list[Any]]]:
    """The state's mean, and the lower triangle of its covariance."""
    *_, last = known.matrix
    variance = 1 / last[-1]
    if len(last) == 1:
        return [known.vector[0] * variance], [[variance]]
    # Given the other elements, the last one is linear in them.
    mean, rows = mean_and_covariance(_eliminated(known))
    others, slopes = Information(rows, mean), [-value * variance for value in last[:-1]]
    shared = [sum(s * others.entry(i, j) for j, s in enumerate(slopes)) for i in range(len(mean))]
    own_mean = sum((s * m for s, m in zip(slopes, mean, strict=True)), known.vector[-1] * variance)
    own_variance = sum((s * c for s, c in zip(slopes, shared, strict=True)), variance)
    return [*mean, own_mean], [*rows, [*shared, own_variance]]
