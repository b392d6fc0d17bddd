"""From the arguments of a fit to its parameters, for `fit` and `estimate` alike."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import FitError

from .._arrays import Floats
from .._warnings import warn_caller
from .arguments import Request
from .checks import check_look_alike, check_model, check_strips, looks_like_pitches, misfit
from .method_of_moments import Mismatch, match_moments
from .problem import Problem, Strategy
from .sample import Sample
from .search import Found, maximum_likelihood, polish_by_bfgs, polish_by_scoring
from .starts import clusters_from_peaks
from .threshold_starts import thresholded_clusters
from .undetermined import among_peaks, behind_thresholds

_LONG_SEARCH = ((32, 6), (12, 10), (5, 14))
_SMOOTH = Strategy(
    clusters_from_peaks,
    searches=(_LONG_SEARCH,),
    least_gain=2e-3,
    polish=polish_by_bfgs,
    undetermined=among_peaks,
    windows=lambda algorithm, _: np.array([form[0] for form in algorithm.forms]),
    is_expensive=False,
)
_WITH_MASSES = Strategy(
    thresholded_clusters,
    # A start's own cost says little, but after one step the winner is mostly among the first few.
    searches=(((20, 1), (8, 2), (4, 4), (2, 12)), _LONG_SEARCH),
    least_gain=0.02,  # a step of a fifth of an error, after which far less is left
    polish=polish_by_scoring,
    undetermined=behind_thresholds,
    windows=lambda algorithm, signals: signals > algorithm.thresholds[:1],
    is_expensive=True,
)
# The `misfit` of a right law exceeds this less than once in a hundred times.
_SUSPECT = 20.0


class Solution(NamedTuple):
    problem: Problem
    sample: Sample
    found: Found
    parameters: Floats


def fit(dist: Any, request: Request) -> tuple[float, ...]:
    with fit_job(request):
        return tuple(solve(dist, request).parameters.tolist())


@contextmanager
def fit_job(request: Request) -> Iterator[None]:
    """One engine serves a whole fit and its errors, whose differences need all digits."""
    with np.errstate(all="ignore"), request.family.job("fit", request.sample.weights.size, 1):
        yield


def solve(dist: Any, request: Request) -> Solution:
    """Search, and warn if the result is not to be trusted."""
    family, sample, by_moments = request.family, request.sample, request.method == "MM"
    strategy = _SMOOTH
    if family.masses_at:
        loc, scale = np.where(np.isnan(request.fixed), request.guessed, request.fixed)[-2:]
        strategy, sample = _WITH_MASSES, sample.with_masses(family, loc, scale)
        check_strips(sample, can_move=bool(np.isnan(request.fixed[-2:]).any()))
    ordered = sample.filled_in()
    problem = Problem(dist, family, strategy, ordered, request.fixed, request.guessed)
    in_pitches = looks_like_pitches(problem)
    if by_moments:
        mismatch = Mismatch(problem, ordered)
        found = Found(*match_moments(mismatch, sample))
    else:
        found = _search(problem, sample)

    def cost(point: Floats) -> float:
        if by_moments:
            return np.nan_to_num(0.5 * np.sum(mismatch(point) ** 2), nan=np.inf)
        return problem.costs(point[None], sample)[0]

    if request.optimizer is not None:
        point = _hand_over(request.optimizer, cost, problem, found.point, request.data)
        found = found._replace(point=point, converged=cost(point) < cost(found.point) + 0.5)
    final = cost(found.point) if by_moments else problem.log_likelihood(found.point, sample)
    if not np.isfinite(final):
        raise FitError("the fit ended at parameters that cannot describe the data")
    parameters = problem.parameters(found.point)
    if not found.converged:
        warn_caller("`fit` did not converge: fix more shapes, or give guesses", RuntimeWarning)
    elif in_pitches and not by_moments:
        check_model(problem, found.point, sample)
    check_look_alike(problem, found)
    return Solution(problem, sample, found, parameters)


def _search(problem: Problem, sample: Sample) -> Found:
    """Go on to a longer search only if a shorter one fits badly."""
    for search in range(len(problem.strategy.searches) - 1):
        found = maximum_likelihood(problem, sample, search)
        if misfit(problem, found.point, sample) < _SUSPECT:
            return found
    return maximum_likelihood(problem, sample, -1)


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
