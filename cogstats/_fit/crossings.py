"""What a sample cannot tell of strips that seldom cross their threshold.

A strip that never counts has no effect, and those that always do act through their sum and their
moment alone. A few crossings limit a signal on one side only, which an error cannot express.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import Floats, Mask
from .._laws.gaussian.normal import mills
from .problem import Problem

# A chance to cross with a larger relative error than this might as well be 0.
_VAGUE = 1 / 3


class Hidden(NamedTuple):
    sunk: Mask  # the parameters of strips that may never count
    directions: Floats  # rows of length 1, along which the law may not change at all


def hidden_by_threshold(problem: Problem, values: Floats, shifts: Floats) -> Hidden:
    """Judge by the `shifts` of the parameters, each by one standard error."""
    signals, noises = problem.signals, problem.noises
    margins = (values[signals] - problem.algorithm.thresholds[0]) / values[noises]
    errors = np.linalg.norm(
        (shifts[:, signals] - margins * shifts[:, noises]) / values[noises], axis=0
    )
    # Over Mills' ratio of its margin, the chance to cross changes by a factor of e.
    is_vague = errors > _VAGUE * mills(np.abs(margins))
    sunk = np.append(np.tile(is_vague & (margins <= 0), 2), [False, False]) & problem.free
    counting = is_vague & (margins > 0) & problem.free[signals]
    sum_and_moment = np.vander(problem.algorithm.positions, 2)[counting].T
    axes = np.eye(values.size)
    balanced = linalg.null_space(sum_and_moment).T @ axes[signals][counting]
    return Hidden(sunk, np.vstack([axes[sunk], balanced]))
