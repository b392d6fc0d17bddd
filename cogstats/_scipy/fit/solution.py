"""From the arguments of a fit to its parameters, for `fit` and `estimate` alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import FitError

from ..._arrays import Floats
from ..._warnings import warn_caller
from ..family import Family
from .arguments import Request
from .checks import check_look_alike, check_model, looks_like_pitches
from .moments import Mismatch, match_moments
from .problem import Problem
from .sample import Sample
from .search import Found, maximum_likelihood


class Solution(NamedTuple):
    problem: Problem
    sample: Sample
    found: Found
    parameters: Floats


def solve(dist: Any, model: Family, request: Request) -> Solution:
    """Search, and warn if the result is not to be trusted."""
    sample, by_moments = request.sample, request.method == "MM"
    ordered = sample.filled_in()
    problem = Problem(dist, model, ordered, request.fixed, request.guessed)
    sample = problem.with_masses(sample)
    in_pitches = looks_like_pitches(problem)
    if by_moments:
        mismatch = Mismatch(problem, ordered)
        found = Found(*match_moments(mismatch, sample))
    else:
        found = maximum_likelihood(problem, sample)

    def cost(point: Floats) -> float:
        if by_moments:
            return np.nan_to_num(0.5 * np.sum(mismatch(point) ** 2), nan=np.inf)
        return problem.costs(point[None], sample)[0]

    if request.optimizer is not None:
        point = _hand_over(request.optimizer, cost, problem, found.point, request.data)
        found = found._replace(point=point, converged=cost(point) < cost(found.point) + 0.5)
    if not np.isfinite(cost(found.point)):
        raise FitError("the fit ended at parameters that cannot describe the data")
    parameters = problem.parameters(found.point)
    if not found.converged:
        warn_caller("`fit` did not converge: fix more shapes, or give guesses", RuntimeWarning)
    elif in_pitches and not by_moments and not sample.intervals.size:
        check_model(ordered, dist(*parameters), bool(model.masses_at))
    check_look_alike(problem, found)
    return Solution(problem, sample, found, parameters)


def _hand_over(
    optimizer: Callable[..., Any],
    cost: Callable[[Floats], float],
    problem: Problem,
    point: Floats,
    data: Any,
) -> Floats:
    """Run a user's optimiser, which sees the free parameters themselves, as in SciPy."""

    def as_point(values: Floats) -> Floats:
        parameters = problem.fixed.copy()
        parameters[problem.free] = values
        return problem.point(parameters)

    start = problem.parameters(point)[problem.free]
    return as_point(
        optimizer(lambda values, *_: cost(as_point(values)), start, args=(data,), disp=0)
    )
