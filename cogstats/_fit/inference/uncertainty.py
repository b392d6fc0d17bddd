"""The errors of a fit, as independent shifts of its parameters by one standard error each.

The error of any quantity adds what the shifts do to it in quadrature. The sample limits some shifts
and not others, and a quantity is undetermined if the unlimited ones outweigh the measured ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Mask
from ..data.sample import FEWEST_EVENTS
from ..kinds.base import Kind, Shifts
from ..parameters import Parameters
from ..search import CLEAR_LEAD, is_implausible, lag_of_rivals
from .information import Expectation, principal_axes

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
    unlimited: Floats
    inherited: Floats  # from the errors of fixed parameters
    # Distant parameters that fit about as well, the share of each distance that counts as an
    # error, and whether that is unlimited. A function is evaluated there, as slopes do not reach.
    rivals: Floats
    rival_shares: Floats
    rival_is_unlimited: Mask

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
        measured = np.vstack([self.measured @ slopes, changes[~self.rival_is_unlimited]])
        unlimited = np.vstack([self.unlimited @ slopes, changes[self.rival_is_unlimited]])
        effects = np.vstack([measured, unlimited, self.inherited @ slopes])
        return np.where(_length(unlimited) > _length(measured), np.inf, _length(effects)), effects


def _length(rows: Floats) -> Floats:
    return np.hypot.reduce(rows, axis=0, initial=0)


def uncertainty(
    kind: Kind, expected: Expectation, fixed_shifts: Floats, passed: Floats
) -> Uncertainty:
    """The errors from the scores of the expected sample, checked against the points `passed`."""
    scorer, scores, weights = expected.scorer, expected.scores, expected.seen
    if kind.has_outliers:
        # Only what a change of the fraction of outliers cannot mimic measures a parameter.
        other = scorer.of_fraction(expected.sample)
        scores = scores - np.outer(scores @ (other * weights) / (other**2 @ weights), other)
    values, sizes, free = scorer.values, scorer.sizes, kind.coordinates.free
    own = scores[free[scorer.varied]]
    axes, errors = principal_axes(own, weights)
    shifts = np.zeros((len(axes), free.size))
    shifts[:, free] = axes * np.minimum(errors, _WIDEST)[:, None]
    rivals, shares = _rivals(kind, values, sizes, shifts[:, free], passed)
    moves = (rivals - values) / sizes * shares[:, None]
    verdict = kind.undetermined(
        Shifts(Parameters.of(values), sizes, shifts, moves, axes @ own, weights)
    )
    measured = shifts[~verdict.own]
    unlimited = np.vstack([shifts[verdict.own], _WIDEST * verdict.directions])
    if kind.sample.weights.sum() < FEWEST_EVENTS:
        unlimited = np.vstack([unlimited, _WIDEST * np.eye(free.size)[free]])
    if kind.coordinates.unit_is_free:
        unlimited = np.vstack(
            [unlimited, _FREE_UNIT * Parameters.of(values)._replace(loc=0, scale=0).vector / sizes]
        )

    # A change of a fixed value changes the scores, and the fit undoes what it can of that.
    pushes = (fixed_shifts / sizes)[:, scorer.varied] @ scores
    responses = -(pushes * weights) @ (measured[:, free] @ own).T @ measured

    if kind.sample.squares is not None:
        # The sandwich formula. Along the axes of the information, its outer factors are 1.
        along = (axes @ own)[~verdict.own] * np.sqrt(weights)
        along *= np.sqrt(expected.variances) / np.maximum(_length(along.T), 1e-300)[:, None]
        measured = np.linalg.qr(along.T, mode="r") @ measured

    return Uncertainty(
        values,
        scorer.step * sizes * scorer.varied,
        measured * sizes,
        unlimited * sizes,
        fixed_shifts + responses * sizes,
        rivals,
        shares,
        verdict.to_rivals,
    )


def error_of_fraction(kind: Kind, expected: Expectation) -> float:
    """The error of the fraction of outliers. It is at least one event, and infinite beyond 1."""
    scorer, weights = expected.scorer, expected.seen
    scores = expected.scores[kind.coordinates.free[scorer.varied]]
    axes, errors = principal_axes(scores, weights)
    # Only the part of its score that no change of the law can mimic measures the fraction.
    others, own = (
        (axes * errors[:, None])[errors < _WIDEST] @ scores,
        scorer.of_fraction(expected.sample),
    )
    squares = (own - others @ (own * weights) @ others) ** 2 * weights
    error = np.fmax(np.sqrt(squares @ expected.variances) / squares.sum(), 1 / weights.sum())
    return float(error) if error < 1 else np.inf


def _rivals(
    kind: Kind, values: Floats, sizes: Floats, shifts: Floats, passed: Floats
) -> tuple[Floats, Floats]:
    """Return the parameters that fit about as well although the errors rule them out.

    The information describes the likelihood near its top. Where peaks overlap, or one has only a
    few events, there can be a second top or a long ridge. The search has usually been there.
    """
    candidates = kind.coordinates.vector(passed)
    moves = ((candidates - values) / sizes)[:, kind.coordinates.free]

    def in_errors(moves: Floats) -> Floats:
        return np.linalg.norm(moves @ np.linalg.pinv(shifts), axis=1)

    distances = in_errors(moves)
    far = np.argsort(-distances)[: np.count_nonzero(distances > _SURPRISE * np.sqrt(2))]
    far = far[:: 1 + far.size // _MOST_CANDIDATES]
    if not far.size:
        return candidates[far], np.empty(0)
    points = np.vstack([kind.coordinates.point(values), passed[far]])
    costs, negative = (
        kind.penalised.costs(points, kind.compressed),
        is_implausible(kind, points),
    )
    behind = (costs - costs[0] + CLEAR_LEAD * (negative & ~negative[0]))[1:]
    # A point that is behind by z^2 / 2 lies z errors away, and an equal one has even odds.
    shares = (behind < lag_of_rivals(kind)) / np.sqrt(2 + 2 * np.maximum(behind, 0))
    moves, chosen = moves[far] * shares[:, None], []
    for _ in range(_MOST_RIVALS):
        distances = in_errors(moves)
        if not distances.max() > _SURPRISE:
            break
        chosen.append(distances.argmax())
        shifts = np.vstack([shifts, moves[chosen[-1]]])
    return candidates[far[chosen]], shares[chosen]
