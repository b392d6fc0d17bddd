"""The errors of a fit, from the information at each solution that fits about as well as the best.

At one solution, the information gives independent shifts of the parameters by one error each. The
sample limits some and not others. A quantity is undetermined if the unlimited shifts change it more
than the measured ones, at any solution.

A point that is behind the best by z^2 / 2 in log-likelihood lies at most z errors away, for z up
to 4. So each error is the least that covers all such points about all solutions.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..data.sample import FEWEST_EVENTS, Sample
from ..kinds.base import Kind
from ..likelihood.differences import differences
from ..parameters import Parameters
from ..search import MOST_LAG, Optima, secondary_optima
from .information import Expectation, Scores, principal_axes

# A larger shift than this, in the sizes of `Scores`, is not limited by the sample.
_TOO_LARGE = 0.25
# An infinite error counts as this many sizes, so that rounding in a slope does not outweigh all.
_WIDEST = 10.0
# A free unit leaves even a signal near zero undetermined, so it counts for more.
_FREE_UNIT = 1e3
_SAME = 0.3  # in errors. A nearer solution is the best one, found again


class Neighbourhood(NamedTuple):
    """A solution, and rows of shifts from it."""

    values: Floats
    sigmas: float  # the z by which it is behind the best
    measured: Floats
    unlimited: Floats


class Uncertainty(NamedTuple):
    solutions: list[Neighbourhood]  # the best one first
    inherited: Floats  # shifts by the errors of fixed parameters
    steps: Floats  # for derivatives; 0 for a parameter without an error

    @property
    def values(self) -> Floats:
        return self.solutions[0].values

    def secondary_optimum(self) -> Floats | None:
        """The best other solution that widens the error of a parameter by half, or more."""
        best, *others = self.solutions
        each = np.eye(self.values.size)
        alone = self._replace(solutions=[best]).of_linear(each)[0]
        for other in sorted(others, key=lambda solution: solution.sigmas):
            if np.any(self._replace(solutions=[best, other]).of_linear(each)[0] > 1.5 * alone):
                return other.values
        return None

    def of_linear(self, slopes: Floats) -> tuple[Floats, Floats]:
        """`_combined`, for the sums of parameters whose weights are the columns of `slopes`."""
        values = np.array([solution.values for solution in self.solutions]) @ slopes
        return self._combined(values, np.array([slopes] * len(values)))

    def of_function(self, function: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Return the function's value and its error."""
        value, varied = function(self.values), self.steps > 0
        points = np.array([solution.values for solution in self.solutions])
        steps = np.array([np.diag(self.steps)[varied]] * len(points))
        values, changes = differences(
            lambda rows: np.array([function(row) for row in rows]), points, steps, central=True
        )
        slopes = np.zeros((*points.shape, value.size))
        slopes[:, varied] = changes / self.steps[varied, None]
        return value, self._combined(values, slopes)[0].reshape(value.shape)

    @np.errstate(all="ignore")
    def _combined(self, values: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Errors and correlations, from some quantities' values and slopes at each solution."""
        inherited = self.inherited @ slopes[0]
        errors, effects = np.zeros(values.shape[1]), [inherited]
        for solution, value, slope in zip(self.solutions, values, slopes, strict=True):
            measured, unlimited = solution.measured @ slope, solution.unlimited @ slope
            distance = (value - values[0]) / max(solution.sigmas, 1)
            own = np.vstack([measured, unlimited])
            needed = np.hypot(distance, _length(own))
            is_undetermined = _length(unlimited) > np.hypot(_length(measured), errors)
            # A solution adds to the correlations by as much as it widens the errors.
            widening = np.sqrt(np.fmax(1 - (errors / needed) ** 2, 0))
            effects.append(np.vstack([distance, own]) * widening)
            errors = np.maximum(errors, np.where(is_undetermined, np.inf, needed))
        unit_effects = np.nan_to_num(np.vstack(effects) / _length(np.vstack(effects)))
        return np.hypot(errors, _length(inherited)), unit_effects.T @ unit_effects


def _length(rows: Floats) -> Floats:
    return np.hypot.reduce(rows, axis=0, initial=0)


def uncertainty(
    kind: Kind, optima: Optima, expected: Expectation, fixed_shifts: Floats
) -> Uncertainty:
    scorer, weights, free = expected.scorer, expected.seen, kind.coordinates.free
    scores = _beside_outliers(kind, scorer, expected.scores, expected.sample, weights)
    own = scores[free[scorer.varied]]
    measured, unlimited = shifts = _shifts(kind, scorer, own, weights)
    measured_scores = measured[:, free] @ own

    # A change of a fixed value changes the scores, and the fit undoes what it can of that.
    pushes = (fixed_shifts / scorer.sizes)[:, scorer.varied] @ scores
    inherited = fixed_shifts - (pushes * weights) @ measured_scores.T @ measured * scorer.sizes

    if kind.sample.squares is not None:
        # The sandwich formula. Along the axes of the information, its outer factors are 1.
        along = measured_scores * np.sqrt(weights)
        along *= np.sqrt(expected.variances) / np.maximum(_length(along.T), 1e-300)[:, None]
        measured = np.linalg.qr(along.T, mode="r") @ measured
    solutions = [Neighbourhood(scorer.values, 0, measured * scorer.sizes, unlimited * scorer.sizes)]

    points, lags = secondary_optima(kind, optima)
    others, per_error = kind.coordinates.vector(points), np.linalg.pinv(np.vstack(shifts))
    is_distinct = _length(((others - scorer.values) / scorer.sizes @ per_error).T) > _SAME
    solutions += map(partial(_secondary, kind), others[is_distinct], lags[is_distinct])
    return Uncertainty(solutions, inherited, scorer.step * scorer.sizes * scorer.varied)


def _secondary(kind: Kind, values: Floats, lag: float) -> Neighbourhood:
    """A few digits will do here, so the scores of the shortest sample give the information."""
    likelihood, short = kind.penalised.likelihood, kind.shortest
    if kind.has_outliers:
        selection = likelihood.selection
        _, (fraction,) = selection.with_outliers(likelihood.of_law(values[None], short), short)
        likelihood = likelihood._replace(selection=selection._replace(fraction=fraction))
    scorer = Scores(likelihood, values, kind.coordinates.free)
    # The further it is behind, the less of its neighbourhood is within z = 4.
    weights = short.weights * kind.sample.weights.sum() / short.weights.sum() / (1 - lag / MOST_LAG)
    scores = _beside_outliers(kind, scorer, scorer(short), short, weights)
    measured, unlimited = _shifts(kind, scorer, scores, weights)
    return Neighbourhood(
        values, np.sqrt(2 * lag), measured * scorer.sizes, unlimited * scorer.sizes
    )


def _beside_outliers(
    kind: Kind, scorer: Scores, scores: Floats, sample: Sample, weights: Floats
) -> Floats:
    """Only what a change of the fraction of outliers cannot mimic measures a parameter."""
    if not kind.has_outliers:
        return scores
    other = scorer.of_fraction(sample)
    return scores - np.outer(scores @ (other * weights) / (other**2 @ weights), other)


def _shifts(kind: Kind, scorer: Scores, scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The measured and the unlimited shifts, in sizes, from the scores of the free parameters."""
    free, values = kind.coordinates.free, Parameters.of(scorer.values)
    axes, errors = principal_axes(scores, weights)
    shifts = np.minimum(errors, _WIDEST)[:, None] * axes @ np.eye(free.size)[free]
    without_effect, flat = kind.flat_directions(values, shifts * scorer.sizes)
    shifts[:, without_effect] = 0  # so that its own large shift does not make the others unlimited
    is_unlimited = _length(shifts.T) > _TOO_LARGE
    flat = np.vstack([np.eye(free.size)[without_effect], Parameters(flat, 0, 0, 0).vector])
    unlimited = [shifts[is_unlimited], _WIDEST * flat]
    if kind.sample.weights.sum() < FEWEST_EVENTS:
        unlimited.append(_WIDEST * np.eye(free.size)[free])
    if kind.coordinates.unit_is_free:
        unlimited.append(_FREE_UNIT * values._replace(loc=0, scale=0).vector / scorer.sizes)
    return shifts[~is_unlimited], np.vstack(unlimited)


def error_of_fraction(kind: Kind, expected: Expectation) -> float:
    """The error of the fraction of outliers. It is at least one event, and infinite beyond 1."""
    scorer, weights = expected.scorer, expected.seen
    scores = expected.scores[kind.coordinates.free[scorer.varied]]
    axes, errors = principal_axes(scores, weights)
    # Only the part of its score that no change of the law can mimic measures the fraction.
    others = (axes * errors[:, None])[errors < _WIDEST] @ scores
    own = scorer.of_fraction(expected.sample)
    squares = (own - others @ (own * weights) @ others) ** 2 * weights
    error = np.fmax(np.sqrt(squares @ expected.variances) / squares.sum(), 1 / weights.sum())
    return float(error) if error < 1 else np.inf
