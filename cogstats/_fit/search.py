"""The search: many starts at once on a short sample, then the best few on ever more data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.stats import FitError

from .._arrays import Floats, Mask, blocks
from .problem import Problem
from .sample import Sample
from .stand_ins import binned, shortened, stand_in
from .starts import starting_points

# A start this far behind the best, in log-likelihood, does not catch up. A nearer one fits
# about as well.
ABOUT_AS_GOOD = 3.0
_MAX_RESTARTS, _MAX_STEPS = 8, 40
_USUAL_SIZE = 20_000  # events
# With signals below minus their noise, other branches can build any peak. Such a look-alike gains
# a few units of log-likelihood by chance, so it has to lead by this much on top of the prior.
CLEAR_LEAD = 8.0


class Optimum(NamedTuple):
    point: Floats
    cost: float
    converged: bool


class Found(NamedTuple):
    """What a search ends with. Each cost counts from that of `point`."""

    point: Floats
    converged: bool
    # The best optimum that is implausible if `point` is not, and the other way round.
    look_alike: Optimum | None = None
    # Rows of points that the search passed, and that seemed about as good.
    passed: Floats = np.empty((0, 0))


def maximum_likelihood(problem: Problem, sample: Sample, search: int) -> Found:
    points, costs, passed = rough_optima(problem, sample, search)
    finer = stand_in(problem, sample)
    implausible = is_implausible(problem, points)
    # The plain cluster is polished even if it is far behind, to see whether the lead is clear.
    rivals = costs < costs[0] + ABOUT_AS_GOOD + CLEAR_LEAD * (implausible[0] & ~implausible)
    # Starts that have met have the same cost.
    rivals &= np.abs(np.diff(costs, prepend=-np.inf)) > 0.02
    rivals[0] = True
    polish = problem.strategy.polish
    optima = [polish(problem, point, finer) for point in points[rivals][:3]]
    optima.sort(key=lambda found: found.cost + CLEAR_LEAD * is_implausible(problem, found.point))
    best = optima[0]
    look_alikes = (
        other._replace(cost=other.cost - best.cost)
        for other in optima
        if is_implausible(problem, other.point) != is_implausible(problem, best.point)
    )
    look_alike = next(look_alikes, None)
    if finer.values.size < sample.values.size and not problem.strategy.is_expensive:
        best = polish(problem, best.point, sample)
    passed = np.vstack([passed, *(optimum.point for optimum in optima)])
    if problem.family.masses_at and not problem.selection.is_plain:
        passed = np.vstack([passed, *_on_the_ridge(problem, best.point, finer)])
    return Found(best.point, best.converged, look_alike, passed)


def rough_optima(
    problem: Problem, sample: Sample, search: int = -1
) -> tuple[Floats, Floats, Floats]:
    """Run one of the strategy's searches, on a short stand-in for the data.

    Return a few local optima, the preferred one first, their costs, and all the points on the
    way that were about as good.
    """
    judge = None
    if sample.is_histogram or (problem.selection.fraction is None and not sample.intervals.size):
        # The thresholds of the search suit a sample of a usual size, and would prolong it for more.
        short = binned(sample, 40)
        short = short._replace(weights=short.weights * min(_USUAL_SIZE / short.weights.sum(), 1))
    elif problem.strategy.is_expensive and problem.free[problem.noises].any():
        # A small noise gives a thresholded law sharp edges, which slip between the points of a
        # stand-in. So that gets more points, and a still longer one says which starts survive.
        short, judge = shortened(sample, 64), shortened(sample, 200)
    else:
        short = shortened(sample, 32)
    points = starting_points(problem, short)
    costs = verdicts = problem.costs(points, short)
    if not np.isfinite(costs).any():
        raise FitError("no valid starting point: check the fixed values and the unit of `data`")
    trail = [(points, costs)]
    for survivors, steps in problem.strategy.searches[search]:
        order = np.argsort(verdicts)[: np.isfinite(verdicts).sum()]
        # The best start without negative signals survives, however many others are ahead.
        best = np.union1d(order[:survivors], order[~is_implausible(problem, points[order])][:1])
        trail += _descend(problem, points[best], costs[best], short, steps)
        points, costs = trail[-1]
        verdicts = costs if judge is None else problem.costs(points, judge)
    order = np.argsort(verdicts + CLEAR_LEAD * is_implausible(problem, points))
    passed, passed_costs = map(np.concatenate, zip(*trail, strict=True))
    is_rival = passed_costs < costs[order[0]] + lag_of_rivals(problem)
    return points[order], verdicts[order], passed[is_rival]


def _on_the_ridge(problem: Problem, point: Floats, sample: Sample) -> Iterator[Floats]:
    """Yield the best rival in which the strips that mostly count are far over their thresholds.

    Only their total and centroid matter there. A strip near its threshold can beat that ridge by
    chance, and its small errors would then rule out all of it.
    """
    parameters = problem.parameters(point)
    signals, noises = parameters[problem.signals], parameters[problem.noises]
    counts = (signals > problem.algorithm.thresholds[0] + noises) & problem.free[problem.signals]
    if counts.sum() < 3:  # two signals are fixed by their total and centroid
        return
    balanced = linalg.null_space(np.vander(problem.algorithm.positions, 2)[counts].T)
    plain = problem.plain * signals[counts].sum() / problem.plain.sum()
    signals[counts] += balanced @ balanced.T @ (plain - signals)[counts]
    start = problem.point(parameters[None])
    *_, (points, _) = _descend(problem, start, problem.costs(start, sample), sample, steps=2)
    yield points[0]


def lag_of_rivals(problem: Problem) -> float:
    """How far behind the best, in log-likelihood, another solution still widens the errors.

    Outliers hide the tails that tell clusters apart, so a wrong one leads more often.
    """
    return ABOUT_AS_GOOD * (2 if problem.selection.fraction is None else 1)


def is_implausible(problem: Problem, points: Floats) -> Mask:
    """Whether a free signal is below minus its noise, and so may mimic a real cluster.

    In a range, a thresholded cluster is mimicked instead by one with a dip between two strips.
    """
    parameters = problem.parameters(points)
    signals, noises = parameters[..., problem.signals], parameters[..., problem.noises]
    if not (problem.family.masses_at and problem.selection.is_cut):
        return np.any((signals < -noises) & problem.free[problem.signals], axis=-1)
    # How far a signal lies under its threshold is hardly measured.
    order = np.argsort(problem.algorithm.positions)
    signals = np.maximum(signals, problem.algorithm.thresholds[0] - 2 * noises)[..., order]
    left, right = (np.maximum.accumulate(signals[..., ::step], -1)[..., ::step] for step in (1, -1))
    return np.any(np.minimum(left, right) - signals > noises[..., order] / 2, axis=-1)


def _descend(
    problem: Problem, points: Floats, costs: Floats, sample: Sample, steps: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield points and costs after each damped scoring step, tried at several strengths."""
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
        # If even a millionth of a full step gains nothing, the gradient is only rounding.
        can_retry = ~better & (damping[moving] < 1e6 * (1 + values.max(axis=1)))
        moving = moving[can_retry | (gain > problem.strategy.least_gain)]
        yield points.copy(), costs.copy()
        if not moving.size:
            return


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


def polish_by_scoring(problem: Problem, point: Floats, sample: Sample) -> Optimum:
    """Scoring steps to the end, for a likelihood with too few digits for a line search."""
    points = point[None].copy()
    trail = list(_descend(problem, points, problem.costs(points, sample), sample, _MAX_STEPS))
    (point,), (cost,) = trail[-1]
    return Optimum(point, cost, len(trail) < _MAX_STEPS and bool(np.isfinite(cost)))


def polish_by_bfgs(problem: Problem, point: Floats, sample: Sample) -> Optimum:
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
        if result.success or gain < problem.strategy.least_gain:
            return Optimum(point, cost, bool(np.isfinite(cost)))
    return Optimum(point, cost, False)


def _cost_and_gradient(
    move: Floats, problem: Problem, point: Floats, basis: Floats, sample: Sample
) -> tuple[float, Floats]:
    # In standard errors. The bias is as small, and the rounding of the cost grows with the events.
    step = np.clip(1e-11 * sample.weights.sum(), 1e-5, 0.02)
    points = point + (move + step * np.eye(move.size + 1, move.size, -1)) @ basis
    # All rows go at once unless their log-likelihoods would fill the memory.
    rows = blocks((len(points),), max(1, 2**20 // sample.weights.size))
    costs = np.concatenate([problem.costs(points[row], sample) for row in rows])
    return costs[0], np.nan_to_num((costs[1:] - costs[0]) / step, posinf=0, neginf=0)
