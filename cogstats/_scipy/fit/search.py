"""The search: many starts at once on a short sample, then the best few on ever more data."""

import numpy as np
from scipy import optimize
from scipy.stats import FitError

from ..._arrays import Floats, blocks
from .problem import Problem
from .sample import Sample
from .starts import starting_points

# How many starts survive, and how many steps they then take.
_HEATS = ((32, 6), (12, 10), (5, 14))
# A start this far behind the best, in log-likelihood, does not catch up.
_HOPELESS = 3.0
# A restart that gains less than this has confirmed the optimum.
_CONVERGED = 2e-3
_MAX_RESTARTS = 8


def maximum_likelihood(problem: Problem, sample: Sample) -> tuple[Floats, bool]:
    """Return the best point, and whether the search converged."""
    points, costs = rough_optima(problem, sample)
    finer = sample if sample.intervals.size else sample.shortened(200)
    # Starts that have met have the same cost.
    rivals = (costs < costs[0] + _HOPELESS) & (np.diff(costs, prepend=-np.inf) > 0.02)
    rivals[0] = True
    polished = [_polish(problem, point, finer) for point in points[rivals][:3]]
    point, _, converged = min(polished, key=lambda result: result[1])
    if finer.weights.size < sample.weights.size:
        point, _, converged = _polish(problem, point, sample)
    return point, converged


def rough_optima(problem: Problem, sample: Sample) -> tuple[Floats, Floats]:
    """Return a few local optima of a short stand-in for the data, best first, and their costs."""
    sample = sample.shortened(32)
    points = starting_points(problem)
    costs = problem.costs(points, sample)
    if not np.isfinite(costs).any():
        raise FitError("no valid starting point: check the fixed values and the unit of `data`")
    for survivors, steps in _HEATS:
        best = np.argsort(costs)[: min(survivors, np.isfinite(costs).sum())]
        points, costs = _descend(problem, points[best], costs[best], sample, steps)
    return points[np.argsort(costs)], np.sort(costs)


def _descend(
    problem: Problem, points: Floats, costs: Floats, sample: Sample, steps: int
) -> tuple[Floats, Floats]:
    """Damped scoring steps for all rows at once, each tried at several strengths."""
    damping, moving = np.ones(len(points)), np.arange(len(points))
    for _ in range(steps):
        gradient, information = _derivatives(problem, points[moving], sample)
        values, axes = np.linalg.eigh(information)
        along = np.einsum("pij,pi->pj", axes, gradient)
        tried = damping[moving, None] * np.array([0.1, 3, 100, 0.1])
        stride = np.array([1, 1, 1, 4])[:, None]
        moves = stride * along[:, None] / (np.abs(values[:, None]) + tried[..., None])
        moves = np.einsum("pij,ptj->pti", axes, moves) * _size(problem, points[moving])[:, None]
        trials = points[moving, None] - moves
        outcomes = problem.costs(trials.reshape(-1, points.shape[1]), sample).reshape(tried.shape)
        rows, best = np.arange(moving.size), outcomes.argmin(axis=1)
        gain = costs[moving] - outcomes[rows, best]
        better = gain > 0
        points[moving[better]] = trials[rows, best][better]
        costs[moving[better]] = outcomes[rows, best][better]
        damping[moving] = np.where(better, tried[rows, best], 1e3 * damping[moving])
        moving = moving[~better | (gain > _CONVERGED)]
        if not moving.size:
            break
    return points, costs


def _size(problem: Problem, points: Floats) -> Floats:
    """The natural step of each coordinate: the whole cluster for a signal, else 1."""
    shapes = problem.parameters(points)[:, :-2] / problem.unit
    sizes = np.ones((len(points), problem.free.size))
    sizes[:, problem.signals] = np.linalg.norm(shapes, axis=1, keepdims=True)
    return sizes[:, problem.free]


def _derivatives(problem: Problem, points: Floats, sample: Sample) -> tuple[Floats, Floats]:
    """Each row's gradient, and the outer product of scores that estimates its Hessian.

    Both are per `_size`.
    """
    count, free = points.shape
    step = 1e-8  # small even against the noise of a cluster with a signal over noise of 1e5
    shifts = step * np.eye(free + 1, free, -1) * _size(problem, points)[:, None]
    shifted = (points[:, None] + shifts).reshape(-1, free)

    def slopes(values: Floats) -> Floats:
        values = values.reshape(count, free + 1, -1)
        return np.nan_to_num((values[:, 1:] - values[:, :1]) / step, posinf=0, neginf=0)

    prior = slopes(problem.prior_residuals(shifted))
    gradient = np.einsum("pik,pk->pi", prior, problem.prior_residuals(points))
    scores = slopes(problem.log_likelihoods(shifted, sample))
    gradient -= scores @ sample.weights
    information = (scores * sample.weights) @ scores.mT + prior @ prior.mT
    return gradient, np.nan_to_num(information, posinf=0, neginf=0)


def _polish(problem: Problem, point: Floats, sample: Sample) -> tuple[Floats, float, bool]:
    """BFGS, in coordinates where a unit step is about one standard error."""
    cost = problem.costs(point[None], sample)[0]
    # The information needs few digits, so a long sample is thinned for it.
    stride = 1 if sample.intervals.size else 1 + sample.values.size // 20_000
    thinned = Sample(sample.values[::stride], sample.intervals, stride * sample.weights[::stride])
    for _ in range(_MAX_RESTARTS):
        values, axes = np.linalg.eigh(_derivatives(problem, point[None], thinned)[1][0])
        basis = axes.T * _size(problem, point[None]) / np.sqrt(np.abs(values) + 1)[:, None]
        result = optimize.minimize(
            _cost_and_gradient,
            np.zeros(point.size),
            args=(problem, point, basis, sample),
            jac=True,
            method="BFGS",
            options={"gtol": 0.01, "maxiter": 60},
        )
        gain, cost, point = cost - result.fun, result.fun, point + result.x @ basis
        if result.success or gain < _CONVERGED:
            return point, cost, bool(np.isfinite(cost))
    return point, cost, False


def _cost_and_gradient(
    move: Floats, problem: Problem, point: Floats, basis: Floats, sample: Sample
) -> tuple[float, Floats]:
    step = 1e-5  # standard errors: the bias is as small, and rounding smaller still
    points = point + (move + step * np.eye(move.size + 1, move.size, -1)) @ basis
    # All rows go at once unless their log-likelihoods would fill the memory.
    rows = blocks((len(points),), max(1, 2**20 // sample.weights.size))
    costs = np.concatenate([problem.costs(points[row], sample) for row in rows])
    return costs[0], np.nan_to_num((costs[1:] - costs[0]) / step, posinf=0, neginf=0)
