"""From starting points to the local optima below them, many at once."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._arrays import Floats, Mask
from .data.sample import Sample
from .likelihood.differences import differences
from .likelihood.penalised import PenalisedLikelihood

# Each step is tried with these factors on its damping, and these on its length.
_DAMPINGS, _STRIDES = np.array([0.1, 3, 100, 0.1]), np.array([1, 1, 1, 4])
# A point stops if it would need more than so many steps like its last to matter.
_PATIENCE = 30
# A step that gains less is about a fifth of an error long, and far less is left after it.
_LEAST_GAIN = 0.02
_MAX_RESTARTS = 8


class Descent(NamedTuple):
    points: Floats
    costs: Floats
    has_converged: Mask


def descend(
    penalised: PenalisedLikelihood,
    sample: Sample,
    starts: Floats,
    costs: Floats,
    steps: int,
    *,
    worst: float = np.inf,
    lag: float = np.inf,
    directions: Floats | None = None,
) -> Descent:
    """Take damped steps of Fisher scoring, and drop each point that meets a better one.

    Only costs under `worst`, and within `lag` of the least, matter. `directions` has a projector
    for each start, onto the moves that it may make.
    """
    points, costs = starts.copy(), costs.copy()
    count, size = points.shape
    damping, is_moving, is_kept = np.ones(count), np.isfinite(costs), np.ones(count, bool)
    metrics = np.zeros((count, size, size))
    for _ in range(steps):
        if not (moving := np.flatnonzero(is_moving)).size:
            break
        sizes = penalised.coordinates.sizes(points[moving])[:, None]
        basis = sizes * (np.eye(size) if directions is None else directions[moving])
        gradient, information = penalised.derivatives(points[moving], basis, sample)
        strengths, axes = np.linalg.eigh(information)
        tried = np.outer(damping[moving], _DAMPINGS)
        along = gradient[:, None] @ axes / (np.abs(strengths[:, None]) + tried[..., None])
        trials = points[moving, None] - _STRIDES[:, None] * along @ axes.mT @ basis
        outcomes = penalised.costs(trials.reshape(-1, size), sample).reshape(tried.shape)
        best = np.arange(moving.size), outcomes.argmin(axis=1)
        gain = costs[moving] - outcomes[best]
        better = gain > 0
        points[moving[better]], costs[moving[better]] = trials[best][better], outcomes[best][better]
        damping[moving] = np.where(better, tried[best], 1e3 * damping[moving])
        # If even a millionth of a full step gains nothing, the gradient is only rounding.
        can_retry = ~better & (damping[moving] < 1e6 * (1 + strengths.max(axis=1)))
        to_matter = costs[moving] - min(worst, costs.min() + lag)
        is_moving[moving] = can_retry | (gain > np.maximum(_LEAST_GAIN, to_matter / _PATIENCE))
        metrics[moving] = information / sizes / sizes.mT
        is_kept &= ~_has_met_a_better(points, np.where(is_kept, costs, np.inf), metrics)
        is_moving &= is_kept
    return Descent(points[is_kept], costs[is_kept], ~is_moving[is_kept])


def _has_met_a_better(points: Floats, costs: Floats, metrics: Floats) -> Mask:
    """Two points have met if each is within one error of the other."""
    offsets = points - points[:, None]
    distances = np.sum(offsets @ metrics * offsets, axis=-1)
    return np.any((np.maximum(distances, distances.T) < 1) & (costs < costs[:, None]), axis=1)


def polish(penalised: PenalisedLikelihood, sample: Sample, point: Floats) -> tuple[Floats, bool]:
    """BFGS, which also converges where the scores misjudge the curvature, as under a wrong law."""
    # In standard errors. The bias is as small, and the rounding of the cost grows with the events.
    step = np.clip(1e-11 * sample.weights.sum(), 1e-5, 0.02)
    # The information needs few digits, so a long sample is thinned for it.
    stride = 1 if sample.intervals.size else 1 + sample.values.size // 20_000
    thinned = Sample(sample.values[::stride], sample.intervals, stride * sample.weights[::stride])

    def cost_and_gradient(move: Floats, start: Floats, basis: Floats) -> tuple[float, Floats]:
        here = (start + move @ basis)[None]
        cost, changes = differences(
            lambda at: penalised.costs(at, sample), here, step * basis[None]
        )
        return cost.item(), changes.ravel() / step

    cost = np.inf
    for _ in range(_MAX_RESTARTS):
        basis = np.diag(penalised.coordinates.sizes(point))
        (information,) = penalised.derivatives(point[None], basis[None], thinned)[1]
        strengths, axes = np.linalg.eigh(information)
        basis = axes.T @ basis / np.sqrt(np.abs(strengths) + 1)[:, None]  # about one error each
        result = optimize.minimize(
            cost_and_gradient,
            np.zeros(point.size),
            args=(point, basis),
            jac=True,
            method="BFGS",
            options={"gtol": 0.01, "maxiter": 60},
        )
        gain, cost, point = cost - result.fun, result.fun, point + result.x @ basis
        if result.success or gain < _LEAST_GAIN / 10:
            return point, bool(np.isfinite(cost))
    return point, False
