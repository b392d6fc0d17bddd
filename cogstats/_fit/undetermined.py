"""Which shifts of a fit the sample does not limit, although the information gives them an error."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import Floats, Mask
from .._laws.gaussian.mills import mills
from .problem import Problem

# A shift that is larger than this, in the sizes of `Scores`, leaves its parameters undetermined.
_TOO_LARGE = 0.25
# So does a shift over a tenth of that, if fewer than so many events measure it. By chance, that
# many events in the tail of one peak can look like a second peak.
_FEW_EVENTS = 20
# A chance to cross a threshold with a larger relative error than this might as well be 0.
_VAGUE = 1 / 3


class Shifts(NamedTuple):
    """Rows of shifts of all parameters, in their `sizes`."""

    values: Floats
    sizes: Floats
    own: Floats  # by one error, along each axis of the information
    to_rivals: Floats
    scores: Floats  # of the expected sample, along each of those axes
    weights: Floats


class Verdict(NamedTuple):
    own: Mask  # which shifts are undetermined
    to_rivals: Mask
    directions: Floats  # further rows of length 1, along which the law may not change at all


def among_peaks(problem: Problem, shifts: Shifts) -> Verdict:
    """For a smooth law, in which a peak that has only a few events may not be there at all."""
    errors, scores, weights = np.linalg.norm(shifts.own, axis=1), shifts.scores, shifts.weights
    # By this count of the events that carry the information, a Gaussian's width has one in 15.
    events = (scores**2 @ weights) ** 2 / (scores**4 @ weights)
    are_few = events < min(_FEW_EVENTS, weights.sum() / 30)
    by_chance = (errors > _TOO_LARGE / 10) & (errors < 1) & are_few
    # Without that second peak, a rival is only one point of a flat ridge.
    to_rivals = _is_too_large(shifts.to_rivals) | by_chance.any()
    return Verdict((errors > _TOO_LARGE) | by_chance, to_rivals, np.empty((0, problem.free.size)))


def behind_thresholds(problem: Problem, shifts: Shifts) -> Verdict:
    """A strip that never counts has no effect, and those that always do act through two sums.

    A few crossings of a threshold limit a signal on one side only, which an error cannot express.
    This clears the entries of `shifts` that belong to the strips which may never count.
    """
    signals, noises, values = problem.signals, problem.noises, shifts.values
    rows = np.vstack([shifts.own, shifts.to_rivals]) * shifts.sizes
    margins = (values[signals] - problem.algorithm.thresholds[0]) / values[noises]
    errors = np.linalg.norm((rows[:, signals] - margins * rows[:, noises]) / values[noises], axis=0)
    # Over Mills' ratio of its margin, the chance to cross changes by a factor of e.
    is_vague = errors > _VAGUE * mills(np.abs(margins))
    never_counts = np.append(np.tile(is_vague & (margins <= 0), 2), [False, False]) & problem.free
    always_counts = is_vague & (margins > 0) & problem.free[signals]
    sum_and_moment = np.vander(problem.algorithm.positions, 2)[always_counts].T
    axes = np.eye(values.size)
    balanced = linalg.null_space(sum_and_moment).T @ axes[signals][always_counts]
    # However far a strip is under its threshold, its effect on the others is bounded.
    shifts.own[:, never_counts] = shifts.to_rivals[:, never_counts] = 0
    directions = np.vstack([axes[never_counts], balanced])
    return Verdict(_is_too_large(shifts.own), _is_too_large(shifts.to_rivals), directions)


def _is_too_large(rows: Floats) -> Mask:
    return np.linalg.norm(rows, axis=1) > _TOO_LARGE
