"""The errors of a fit, as independent shifts of its parameters by one standard error each.

The error of any quantity adds what the shifts do to it in quadrature. A shift is open if the sample
does not limit it, and a quantity is undetermined if the open shifts outweigh the measured ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from .crossings import hidden_by_threshold
from .information import Scores, principal_axes
from .problem import Problem
from .sample import Sample
from .search import ABOUT_AS_GOOD, CLEAR_LEAD, is_negative, stand_in

# A direction with a larger error than this, in the sizes of `Scores`, is open.
_OPEN = 0.25
# From this error on it is open too if it rests on a few events. Chance in the tail of one peak
# makes as many look like a second peak.
_LOOSE, _FEW_EVENTS = 0.025, 20
# An infinite error counts as this many sizes, so that rounding in a slope does not outweigh all.
_WIDEST = 10.0
# A free unit leaves even a signal near zero undetermined, so it counts for more.
_FREE_UNIT = 1e3
# A point that fits about as well contradicts the errors from this many times as far as they allow.
_SURPRISE = 2.5
_MOST_CANDIDATES, _MOST_RIVALS = 24, 3


class Uncertainty(NamedTuple):
    """Each shift is a row, in the order of the parameters."""

    values: Floats
    steps: Floats  # for derivatives; 0 for a parameter without an error
    measured: Floats
    open: Floats
    inherited: Floats  # from the errors of fixed parameters
    # Distant parameters that fit about as well, the share of each distance that counts as an
    # error, and whether that is open. Slopes do not reach so far, so a function is taken there.
    rivals: Floats
    rival_shares: Floats
    rival_is_open: Mask

    def of_linear(self, slopes: Floats) -> tuple[Floats, Floats]:
        """`_combined`, for the sums of parameters whose weights are the columns of `slopes`."""
        return self._combined(slopes, (self.rivals - self.values) @ slopes)

    def of_function(self, function: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Return the function's value and its error."""
        value = function(self.values)
        slopes = np.zeros((self.values.size, value.size))
        for i in np.flatnonzero(self.steps):
            shift = self.steps * (np.arange(self.values.size) == i)
            up, down = self.values + shift, self.values - shift
            slopes[i] = np.ravel(function(up) - function(down)) / (up[i] - down[i])
        changes = np.reshape(
            [function(r) - value for r in self.rivals], (len(self.rivals), value.size)
        )
        return value, self._combined(slopes, changes)[0].reshape(value.shape)

    @np.errstate(all="ignore")
    def _combined(self, slopes: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """Return the error of each quantity, and a row of the effects of each shift on them."""
        changes = changes * self.rival_shares[:, None]
        measured = np.vstack([self.measured @ slopes, changes[~self.rival_is_open]])
        unlimited = np.vstack([self.open @ slopes, changes[self.rival_is_open]])
        effects = np.vstack([measured, unlimited, self.inherited @ slopes])
        return np.where(_length(unlimited) > _length(measured), np.inf, _length(effects)), effects


def _length(rows: Floats) -> Floats:
    return np.hypot.reduce(rows, axis=0, initial=0)


def uncertainty(
    problem: Problem,
    scorer: Scores,
    scores: Floats,
    weights: Floats,
    fixed_shifts: Floats,
    sample: Sample,
    passed: Floats,
) -> Uncertainty:
    """The errors from the `scores` of the expected sample, checked against the points `passed`."""
    values, sizes, free = scorer.values, scorer.sizes, problem.free
    own = scores[free[scorer.varied]]
    axes, errors = principal_axes(own, weights)
    shifts = np.zeros((len(axes), free.size))
    shifts[:, free] = axes * np.minimum(errors, _WIDEST)[:, None]
    rivals, shares = _rivals(problem, values, sizes, shifts[:, free], sample, passed)
    moves = (rivals - values) / sizes * shares[:, None]
    if problem.family.masses_at:
        sunk, hidden = hidden_by_threshold(problem, values, np.vstack([shifts, moves]) * sizes)
        # However far a strip sinks under its threshold, its effect on the others is bounded.
        shifts[:, sunk] = moves[:, sunk] = 0
        is_open, rival_is_open = _length(shifts.T) > _OPEN, _length(moves.T) > _OPEN
    else:
        hidden = np.empty((0, free.size))
        by_chance = (errors > _LOOSE) & (errors < 1) & _rests_on_few(axes @ own, weights)
        is_open = (errors > _OPEN) | by_chance
        # Without that second peak, a rival is only one point of a flat ridge.
        rival_is_open = (_length(moves.T) > _OPEN) | by_chance.any()
    measured, unlimited = shifts[~is_open], np.vstack([shifts[is_open], _WIDEST * hidden])
    if problem.unit_is_free:
        unlimited = np.vstack([unlimited, _FREE_UNIT * np.append(values[:-2], [0, 0]) / sizes])

    # A change of a fixed value changes the scores, and the fit undoes what it can of that.
    pushes = (fixed_shifts / sizes)[:, scorer.varied] @ scores
    responses = -(pushes * weights) @ (measured[:, free] @ own).T @ measured

    return Uncertainty(
        values,
        scorer.step * sizes * scorer.varied,
        measured * sizes,
        unlimited * sizes,
        fixed_shifts + responses * sizes,
        rivals,
        shares,
        rival_is_open,
    )


def _rests_on_few(scores: Floats, weights: Floats) -> Mask:
    """Whether a few events, and a small part of the sample, carry the information of each row."""
    events = (scores**2 @ weights) ** 2 / (scores**4 @ weights)
    # By this count the width of a Gaussian rests on one event in 15.
    return events < min(_FEW_EVENTS, weights.sum() / 30)


def _rivals(
    problem: Problem, values: Floats, sizes: Floats, shifts: Floats, sample: Sample, passed: Floats
) -> tuple[Floats, Floats]:
    """Return the parameters that fit about as well although the errors rule them out.

    The information describes the likelihood near its top. Where peaks overlap, or one has only a
    few events, there can be a second top or a long ridge. The search has usually been there.
    """
    candidates = problem.parameters(passed)
    moves = ((candidates - values) / sizes)[:, problem.free]

    def in_errors(moves: Floats) -> Floats:
        return np.linalg.norm(moves @ np.linalg.pinv(shifts), axis=1)

    distances = in_errors(moves)
    far = np.argsort(-distances)[: np.count_nonzero(distances > _SURPRISE * np.sqrt(2))]
    far = far[:: 1 + far.size // _MOST_CANDIDATES]
    if not far.size:
        return candidates[far], np.empty(0)
    points = np.vstack([problem.point(values), passed[far]])
    costs, negative = problem.costs(points, stand_in(sample)), is_negative(problem, points)
    behind = (costs - costs[0] + CLEAR_LEAD * (negative & ~negative[0]))[1:]
    # A point that is behind by z^2 / 2 lies z errors away, and an equal one has even odds.
    shares = (behind < ABOUT_AS_GOOD) / np.sqrt(2 + 2 * np.maximum(behind, 0))
    moves, chosen = moves[far] * shares[:, None], []
    for _ in range(_MOST_RIVALS):
        distances = in_errors(moves)
        if not distances.max() > _SURPRISE:
            break
        chosen.append(distances.argmax())
        shifts = np.vstack([shifts, moves[chosen[-1]]])
    return candidates[far[chosen]], shares[chosen]
