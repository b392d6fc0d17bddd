"""From the arguments of a fit to its parameters, for `fit` and `estimate` alike."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import FitError

from .._arrays import Floats
from .._warnings import warn_caller
from .arguments import Request
from .data.compression import typical
from .data.sample import FEWEST_EVENTS
from .inference.information import Expectation, expectation
from .inference.misfit import looks_like_pitches, warn_of_look_alike, warn_of_misfit
from .inference.smooth_test import rough_chi_squared, smooth_test
from .kinds.base import Kind
from .kinds.smooth import Smooth
from .kinds.thresholded import Thresholded, checked_sample, has_masses
from .likelihood.likelihood import Likelihood
from .likelihood.observed import Law, Observed
from .likelihood.penalised import PenalisedLikelihood, plain_cluster
from .likelihood.selection import Selection
from .method_of_moments import Mismatch, match_moments
from .parameters import Coordinates
from .search import Found, maximum_likelihood

# The `rough_chi_squared` of a right law exceeds this less than once in a hundred times.
_SUSPECT = 20.0
# Outliers have to gain this much log-likelihood, three sigmas, if the range shows the law's tails.
_SURE_OF_OUTLIERS = 4.5
_ALL_BUT_SURE = 1e-9  # an event with a smaller chance to belong to the law settles that at once
_NO_RESULT = "the fit ended at parameters that cannot describe the data"


class Solution(NamedTuple):
    kind: Kind
    found: Found
    parameters: Floats
    expected: Expectation
    log_likelihood: float
    pvalue: float


def fit(request: Request) -> tuple[float, ...]:
    with fit_job(request):
        if request.method == "MM":
            return tuple(_by_moments(request).tolist())
        return tuple(solve(request).parameters.tolist())


@contextmanager
def fit_job(request: Request) -> Iterator[None]:
    """One engine serves a whole fit and its errors, whose differences need all digits."""
    with np.errstate(all="ignore"), request.family.job("fit", request.sample.weights.size, 1):
        yield


def solve(request: Request) -> Solution:
    """Maximise the likelihood, and warn if the result is not to be trusted."""
    kind = _kind_of(request)
    in_pitches = looks_like_pitches(kind)
    found, sample = _search(kind), kind.sample
    if request.has_outliers:
        kind, found = _without_needless_outliers(kind, found)
    found = _finished(found, lambda point: kind.penalised.costs(point[None], sample)[0], request)
    observed, logs = _observed(kind, found.point)
    log_likelihood, parameters = float(logs @ sample.weights), kind.coordinates.vector(found.point)
    if not np.isfinite(log_likelihood):
        raise FitError(_NO_RESULT)
    varied = kind.coordinates.free | request.fixed_shifts.any(axis=0)
    expected = expectation(observed, parameters, sample, varied)
    pvalue = smooth_test(kind, expected)
    if in_pitches:
        warn_of_misfit(kind, observed, logs, pvalue)
    warn_of_look_alike(kind, found)
    return Solution(kind, found, parameters, expected, log_likelihood, pvalue)


def _by_moments(request: Request) -> Floats:
    kind = _kind_of(request)
    in_pitches = looks_like_pitches(kind)
    mismatch = Mismatch(kind, typical(kind.sample))
    found = _finished(Found(*match_moments(mismatch)), mismatch.cost, request)
    if in_pitches:
        observed, logs = _observed(kind, found.point)
        warn_of_misfit(kind, observed, logs, pvalue=np.nan)
    return kind.coordinates.vector(found.point)


def _kind_of(request: Request) -> Kind:
    family, coordinates = request.family, request.coordinates
    sample = checked_sample(request) if has_masses(family) else request.sample
    in_pitches = (typical(sample) - coordinates.given.loc) / coordinates.given.scale
    likelihood = Likelihood(family, Selection.of(sample, request.has_outliers))
    plain = plain_cluster(family.algorithm.positions, float(np.median(in_pitches)))
    penalised = PenalisedLikelihood(likelihood, coordinates, plain)
    return (Thresholded if has_masses(family) else Smooth)(penalised, sample, in_pitches)


def _search(kind: Kind) -> Found:
    """Go on to a longer search if a shorter one fits badly."""
    # A range or outliers can hide what is wrong with a law, so those take the longest at once.
    for search in range(
        len(kind.searches) - 1 if kind.penalised.likelihood.selection.is_plain else 0
    ):
        found = maximum_likelihood(kind, search)
        if rough_chi_squared(_observed(kind, found.point)[0], kind.sample) < _SUSPECT:
            return found
    return maximum_likelihood(kind, -1)


def _observed(kind: Kind, point: Floats) -> tuple[Observed, Floats]:
    """The fitted law with its range and outliers, and each observation's log-likelihood."""
    likelihood, values = kind.penalised.likelihood, kind.coordinates.parameters(point)
    of_law = likelihood.of_law(values.vector[None], kind.sample, tolerance=0)
    (logs,), (fraction,) = likelihood.selection.with_outliers(of_law, kind.sample)
    law = Law(kind.family, values.arguments)
    return Observed(law, likelihood.selection._replace(fraction=fraction)), logs


def _without_needless_outliers(kind: Kind, found: Found) -> tuple[Kind, Found]:
    """On a clean sample, a free fraction of outliers would only widen the errors.

    But a range that cuts off the law's tails can hide outliers, and the errors must allow for that.
    """
    (observed, logs), sample = _observed(kind, found.point), kind.sample
    as_outliers = np.log(observed.fraction) + observed.selection.as_outliers(sample)
    is_sure = np.any((as_outliers > logs - _ALL_BUT_SURE) & (sample.weights > 0))
    # On a small sample, a law can shrink onto a few close values and leave the rest to outliers.
    size = sample.weights.sum()
    is_shrunk = size * (1 - observed.fraction) < FEWEST_EVENTS
    if (is_sure and not is_shrunk) or size * (1 - np.ptp(observed.kept)) > FEWEST_EVENTS:
        return kind, found
    plain = replace(kind, penalised=kind.penalised.without_outliers())
    other, finer = _search(plain), kind.compressed
    gain = plain.penalised.costs(other.point[None], finer) - kind.penalised.costs(
        found.point[None], finer
    )
    return (plain, other) if gain < _SURE_OF_OUTLIERS * (1 + is_shrunk) else (kind, found)


def _finished(found: Found, cost: Callable[[Floats], float], request: Request) -> Found:
    if request.optimizer is not None:
        point = _hand_over(request.optimizer, cost, request.coordinates, found.point, request.data)
        if not np.isfinite(cost(point)):
            raise FitError(_NO_RESULT)
        found = found._replace(point=point, converged=cost(point) < cost(found.point) + 0.5)
    if not found.converged:
        warn_caller("`fit` did not converge: fix more shapes, or give guesses", RuntimeWarning)
    return found


def _hand_over(
    optimizer: Callable[..., Any],
    cost: Callable[[Floats], float],
    coordinates: Coordinates,
    point: Floats,
    data: Any,
) -> Floats:
    """Run a user's optimiser, which sees the free parameters themselves, as in SciPy."""

    def as_point(values: Floats) -> Floats:
        parameters = coordinates.fixed.vector
        parameters[coordinates.free] = values
        return coordinates.point(parameters)

    start = coordinates.vector(point)[coordinates.free]
    return as_point(
        optimizer(lambda values, *_: cost(as_point(values)), start, args=(data,), disp=0)
    )
