"""From the arguments of a fit to its parameters, for `fit` and `estimate` alike."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import FitError

from .._arrays import Floats
from .._warnings import warn_caller
from .arguments import Request
from .checks import check_look_alike, check_masses_stay, check_strips, looks_like_pitches
from .information import Expectation, expectation
from .method_of_moments import Mismatch, match_moments
from .misfit import warn_of_misfit
from .observed import Observed, Selection
from .problem import Problem, Strategy
from .sample import FEWEST_EVENTS, Sample
from .search import Found, maximum_likelihood, polish_by_bfgs, polish_by_scoring
from .smooth_test import rough_chi_squared, smooth_test
from .stand_ins import stand_in, typical
from .starts import clusters_from_peaks
from .threshold_starts import thresholded_clusters
from .undetermined import among_peaks, behind_thresholds

_LONG_SEARCH = ((32, 6), (12, 10), (5, 14))
_SMOOTH = Strategy(
    clusters_from_peaks,
    searches=(_LONG_SEARCH,),
    least_gain=2e-3,
    least_probability=1e-10,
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
    least_probability=1e-6,
    polish=polish_by_scoring,
    undetermined=behind_thresholds,
    windows=lambda algorithm, signals: signals > algorithm.thresholds[:1],
    is_expensive=True,
)
# The `rough_chi_squared` of a right law exceeds this less than once in a hundred times.
_SUSPECT = 20.0
# Outliers have to gain this much log-likelihood, three sigmas, if the range shows the law's tails.
_SURE_OF_OUTLIERS = 4.5
_ALL_BUT_SURE = 1e-9  # an event with a smaller chance to belong to the law settles that at once
_NO_RESULT = "the fit ended at parameters that cannot describe the data"


class Solution(NamedTuple):
    problem: Problem
    sample: Sample
    found: Found
    parameters: Floats
    expected: Expectation
    log_likelihood: float
    pvalue: float


def fit(dist: Any, request: Request) -> tuple[float, ...]:
    with fit_job(request):
        if request.method == "MM":
            return tuple(_by_moments(dist, request).tolist())
        return tuple(solve(dist, request).parameters.tolist())


@contextmanager
def fit_job(request: Request) -> Iterator[None]:
    """One engine serves a whole fit and its errors, whose differences need all digits."""
    with np.errstate(all="ignore"), request.family.job("fit", request.sample.weights.size, 1):
        yield


def solve(dist: Any, request: Request) -> Solution:
    """Maximise the likelihood, and warn if the result is not to be trusted."""
    problem, sample = _problem_and_sample(dist, request)
    in_pitches = looks_like_pitches(problem, sample)
    found = _search(problem, sample)
    if request.has_outliers:
        problem, found = _without_needless_outliers(problem, found, sample)
    found = _finished(found, lambda point: problem.costs(point[None], sample)[0], problem, request)
    observed, logs = _observed(problem, found.point, sample)
    log_likelihood, parameters = float(logs @ sample.weights), problem.parameters(found.point)
    if not np.isfinite(log_likelihood):
        raise FitError(_NO_RESULT)
    varied = problem.free | request.fixed_shifts.any(axis=0)
    expected = expectation(problem, observed, parameters, sample, varied)
    pvalue = smooth_test(problem, sample, expected)
    if in_pitches:
        warn_of_misfit(problem, observed, sample, logs, pvalue)
    check_look_alike(problem, found)
    return Solution(problem, sample, found, parameters, expected, log_likelihood, pvalue)


def _by_moments(dist: Any, request: Request) -> Floats:
    problem, sample = _problem_and_sample(dist, request)
    in_pitches = looks_like_pitches(problem, sample)
    mismatch = Mismatch(problem, typical(sample))
    found = _finished(Found(*match_moments(mismatch, sample)), mismatch.cost, problem, request)
    if in_pitches:
        observed, logs = _observed(problem, found.point, sample)
        warn_of_misfit(problem, observed, sample, logs, pvalue=np.nan)
    return problem.parameters(found.point)


def _problem_and_sample(dist: Any, request: Request) -> tuple[Problem, Sample]:
    family, sample, strategy = request.family, request.sample, _SMOOTH
    if family.masses_at:
        loc, scale = np.where(np.isnan(request.fixed), request.guessed, request.fixed)[-2:]
        strategy, sample = _WITH_MASSES, sample.with_masses(family, loc, scale)
        check_strips(sample, bool(np.isnan(request.fixed[-2:]).any()), request.has_outliers)
    if request.fixed_shifts[:, -2:].any():
        check_masses_stay(sample, "`loc` and `scale` can have no `fixed_errors`")
    selection, ordered = Selection.of(sample, request.has_outliers), typical(sample)
    problem = Problem(dist, family, strategy, selection, ordered, request.fixed, request.guessed)
    return problem, sample


def _search(problem: Problem, sample: Sample) -> Found:
    """Go on to a longer search if a shorter one fits badly."""
    # A range or outliers can hide what is wrong with a law, so those take the longest at once.
    for search in range(len(problem.strategy.searches) - 1 if problem.selection.is_plain else 0):
        found = maximum_likelihood(problem, sample, search)
        if rough_chi_squared(_observed(problem, found.point, sample)[0], sample) < _SUSPECT:
            return found
    return maximum_likelihood(problem, sample, -1)


def _observed(problem: Problem, point: Floats, sample: Sample) -> tuple[Observed, Floats]:
    """The fitted law with its range and outliers, and each observation's log-likelihood."""
    options = {"tolerance": 0} if problem.strategy.is_expensive else {}
    of_law = problem.of_law(point[None], sample, **options)
    (logs,), (fraction,) = problem.selection.with_outliers(of_law, sample)
    *shapes, loc, scale = problem.parameters(point).tolist()
    law = problem.dist(*shapes, loc=loc, scale=scale)
    return Observed(law, problem.selection._replace(fraction=fraction)), logs


def _without_needless_outliers(
    problem: Problem, found: Found, sample: Sample
) -> tuple[Problem, Found]:
    """On a clean sample, a free fraction of outliers would only widen the errors.

    But a range that cuts off the law's tails can hide outliers, and the errors must allow for that.
    """
    observed, logs = _observed(problem, found.point, sample)
    as_outliers = np.log(observed.fraction) + problem.selection.as_outliers(sample)
    is_sure = np.any((as_outliers > logs - _ALL_BUT_SURE) & (sample.weights > 0))
    # On a small sample, a law can shrink onto a few close values and leave the rest to outliers.
    size = sample.weights.sum()
    is_shrunk = size * (1 - observed.fraction) < FEWEST_EVENTS
    if (is_sure and not is_shrunk) or size * (1 - np.ptp(observed.kept)) > FEWEST_EVENTS:
        return problem, found
    plain = problem.changed(problem.selection._replace(fraction=0))
    other, finer = _search(plain, sample), stand_in(problem, sample)
    gain = plain.costs(other.point[None], finer) - problem.costs(found.point[None], finer)
    return (plain, other) if gain < _SURE_OF_OUTLIERS * (1 + is_shrunk) else (problem, found)


def _finished(
    found: Found, cost: Callable[[Floats], float], problem: Problem, request: Request
) -> Found:
    if request.optimizer is not None:
        point = _hand_over(request.optimizer, cost, problem, found.point, request.data)
        if not np.isfinite(cost(point)):
            raise FitError(_NO_RESULT)
        found = found._replace(point=point, converged=cost(point) < cost(found.point) + 0.5)
    if not found.converged:
        warn_caller("`fit` did not converge: fix more shapes, or give guesses", RuntimeWarning)
    return found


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
