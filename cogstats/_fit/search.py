"""The search: many starts at once on a short sample, then the best few on ever more data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.stats import FitError

from .._arrays import Floats, Mask
from .data.compression import binned, shortened
from .data.sample import Sample
from .kinds.base import Kind
from .likelihood.differences import differences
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


def maximum_likelihood(kind: Kind, search: int) -> Found:
    sample = kind.sample
    points, costs, passed = rough_optima(kind, sample, search)
    finer = kind.compressed
    implausible = is_implausible(kind, points)
    # The plain cluster is polished even if it is far behind, to see whether the lead is clear.
    rivals = costs < costs[0] + ABOUT_AS_GOOD + CLEAR_LEAD * (implausible[0] & ~implausible)
    # Starts that have met have the same cost.
    rivals &= np.abs(np.diff(costs, prepend=-np.inf)) > 0.02
    rivals[0] = True
    polish = polish_by_scoring if kind.is_expensive else polish_by_bfgs
    optima = [polish(kind, point, finer) for point in points[rivals][:3]]
    optima.sort(key=lambda found: found.cost + CLEAR_LEAD * is_implausible(kind, found.point))
    best = optima[0]
    look_alikes = (
        other._replace(cost=other.cost - best.cost)
        for other in optima
        if is_implausible(kind, other.point) != is_implausible(kind, best.point)
    )
    look_alike = next(look_alikes, None)
    if finer.values.size < sample.values.size and not kind.is_expensive:
        best = polish(kind, best.point, sample)
    passed = np.vstack([passed, *(optimum.point for optimum in optima)])
    passed = np.vstack([passed, *_on_ridges(kind, best.point, finer)])
    return Found(best.point, best.converged, look_alike, passed)


def rough_optima(kind: Kind, sample: Sample, search: int = -1) -> tuple[Floats, Floats, Floats]:
    """Run one of the strategy's searches, on a short stand-in for the data.

    Return a few local optima, the preferred one first, their costs, and all the points on the
    way that were about as good.
    """
    judge = None
    if sample.is_histogram or (kind.has_outliers and not sample.intervals.size):
        # The thresholds of the search suit a sample of a usual size, and would prolong it for more.
        short = binned(sample, 40)
        short = short._replace(weights=short.weights * min(_USUAL_SIZE / short.weights.sum(), 1))
    elif kind.is_expensive and kind.coordinates.is_free.noises.any():
        # A small noise gives a thresholded law sharp edges, which slip between the points of a
        # stand-in. So that gets more points, and a still longer one says which starts survive.
        short, judge = shortened(sample, 64), shortened(sample, 200)
    else:
        short = shortened(sample, 32)
    points = starting_points(kind, short)
    costs = verdicts = kind.penalised.costs(points, short)
    if not np.isfinite(costs).any():
        raise FitError("no valid starting point: check the fixed values and the unit of `data`")
    trail = [(points, costs)]
    for survivors, steps in kind.searches[search]:
        order = np.argsort(verdicts)[: np.isfinite(verdicts).sum()]
        # The best start without negative signals survives, however many others are ahead.
        best = np.union1d(order[:survivors], order[~is_implausible(kind, points[order])][:1])
        trail += _descend(kind, points[best], costs[best], short, steps)
        points, costs = trail[-1]
        verdicts = costs if judge is None else kind.penalised.costs(points, judge)
    order = np.argsort(verdicts + CLEAR_LEAD * is_implausible(kind, points))
    passed, passed_costs = map(np.concatenate, zip(*trail, strict=True))
    is_rival = passed_costs < costs[order[0]] + lag_of_rivals(kind)
    return points[order], verdicts[order], passed[is_rival]


def _on_ridges(kind: Kind, point: Floats, sample: Sample) -> Iterator[Floats]:
    for ridge in kind.ridges(kind.coordinates.parameters(point)):
        start = kind.coordinates.point(ridge.vector[None])
        *_, (points, _) = _descend(kind, start, kind.penalised.costs(start, sample), sample, 2)
        yield points[0]


def lag_of_rivals(kind: Kind) -> float:
    """How far behind the best, in log-likelihood, another solution still widens the errors.

    Outliers hide the tails that tell clusters apart, so a wrong one leads more often.
    """
    return ABOUT_AS_GOOD * (2 if kind.has_outliers else 1)


def is_implausible(kind: Kind, points: Floats) -> Mask:
    return kind.is_implausible(kind.coordinates.parameters(points))


def _descend(
    kind: Kind, points: Floats, costs: Floats, sample: Sample, steps: int
) -> Iterator[tuple[Floats, Floats]]:
    """Yield points and costs after each damped scoring step, tried at several strengths."""
    damping, moving = np.ones(len(points)), np.arange(len(points))
    for _ in range(steps):
        gradient, information = _derivatives(kind, points[moving], sample)
        values, axes = np.linalg.eigh(information)
        along = np.einsum("pij,pi->pj", axes, gradient)
        tried = damping[moving, None] * np.array([0.1, 3, 100, 0.1])
        stride = np.array([1, 1, 1, 4])[:, None]
        moves = stride * along[:, None] / (np.abs(values[:, None]) + tried[..., None])
        moves = (
            np.einsum("pij,ptj->pti", axes, moves) * kind.coordinates.sizes(points[moving])[:, None]
        )
        trials = points[moving, None] - moves
        outcomes = kind.penalised.costs(trials.reshape(-1, points.shape[1]), sample).reshape(
            tried.shape
        )
        rows, best = np.arange(moving.size), outcomes.argmin(axis=1)
        gain = costs[moving] - outcomes[rows, best]
        better = gain > 0
        points[moving[better]] = trials[rows, best][better]
        costs[moving[better]] = outcomes[rows, best][better]
        damping[moving] = np.where(better, tried[rows, best], 1e3 * damping[moving])
        # If even a millionth of a full step gains nothing, the gradient is only rounding.
        can_retry = ~better & (damping[moving] < 1e6 * (1 + values.max(axis=1)))
        moving = moving[can_retry | (gain > kind.least_gain)]
        yield points.copy(), costs.copy()
        if not moving.size:
            return


def _derivatives(kind: Kind, points: Floats, sample: Sample) -> tuple[Floats, Floats]:
    basis = np.eye(points.shape[1]) * kind.coordinates.sizes(points)[:, None]
    return kind.penalised.derivatives(points, basis, sample)


def polish_by_scoring(kind: Kind, point: Floats, sample: Sample) -> Optimum:
    """Scoring steps to the end, for a likelihood with too few digits for a line search."""
    points = point[None].copy()
    trail = list(_descend(kind, points, kind.penalised.costs(points, sample), sample, _MAX_STEPS))
    (point,), (cost,) = trail[-1]
    return Optimum(point, cost, len(trail) < _MAX_STEPS and bool(np.isfinite(cost)))


def polish_by_bfgs(kind: Kind, point: Floats, sample: Sample) -> Optimum:
    """BFGS, in coordinates where a unit step is about one standard error."""
    cost = kind.penalised.costs(point[None], sample)[0]
    # The information needs few digits, so a long sample is thinned for it.
    stride = 1 if sample.intervals.size else 1 + sample.values.size // 20_000
    thinned = Sample(sample.values[::stride], sample.intervals, stride * sample.weights[::stride])
    for _ in range(_MAX_RESTARTS):
        values, axes = np.linalg.eigh(_derivatives(kind, point[None], thinned)[1][0])
        basis = axes.T * kind.coordinates.sizes(point[None]) / np.sqrt(np.abs(values) + 1)[:, None]
        result = optimize.minimize(
            _cost_and_gradient,
            np.zeros(point.size),
            args=(kind, point, basis, sample),
            jac=True,
            method="BFGS",
            options={"gtol": 0.01, "maxiter": 60},
        )
        gain, cost, point = cost - result.fun, result.fun, point + result.x @ basis
        if result.success or gain < kind.least_gain:
            return Optimum(point, cost, bool(np.isfinite(cost)))
    return Optimum(point, cost, False)


def _cost_and_gradient(
    move: Floats, kind: Kind, point: Floats, basis: Floats, sample: Sample
) -> tuple[float, Floats]:
    # In standard errors. The bias is as small, and the rounding of the cost grows with the events.
    step = np.clip(1e-11 * sample.weights.sum(), 1e-5, 0.02)
    cost, changes = differences(
        lambda points: kind.penalised.costs(points, sample),
        (point + move @ basis)[None],
        step * basis[None],
    )
    return cost.item(), changes.ravel() / step
