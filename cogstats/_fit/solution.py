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
from .parameters import Parameters
from .search import Optima, find_optima

# The `rough_chi_squared` of a right law exceeds this less than once in a hundred times.
_SUSPECT = 20.0
# Outliers have to gain this much log-likelihood, three sigmas, if the range shows the law's tails.
_SURE_OF_OUTLIERS = 4.5
_ALL_BUT_SURE = 1e-9  # an event with a smaller chance to belong to the law settles that at once
_NO_RESULT = "the fit ended at parameters that cannot describe the data"


class Solution(NamedTuple):
    kind: Kind
    optima: Optima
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
    optima, sample = _search(kind), kind.sample
    if request.has_outliers:
        kind, optima = _with_apt_outliers(kind, optima)

    def cost(point: Floats) -> float:
        return kind.penalised.costs(point[None], sample)[0]

    optima = optima.with_best(*_finished(optima.best, optima.has_converged, cost, request))
    observed, logs = _observed(kind, optima.best)
    log_likelihood, parameters = float(logs @ sample.weights), kind.coordinates.vector(optima.best)
    if not np.isfinite(log_likelihood):
        raise FitError(_NO_RESULT)
    varied = kind.coordinates.free | request.fixed_shifts.any(axis=0)
    expected = expectation(observed, parameters, sample, varied)
    pvalue = smooth_test(kind, expected)
    if in_pitches:
        warn_of_misfit(kind, Parameters.of(parameters), observed, logs, pvalue)
    warn_of_look_alike(kind, optima)
    return Solution(kind, optima, parameters, expected, log_likelihood, pvalue)


def _by_moments(request: Request) -> Floats:
    kind = _kind_of(request)
    in_pitches = looks_like_pitches(kind)
    mismatch = Mismatch(kind, typical(kind.sample))
    point, _ = _finished(*match_moments(mismatch), mismatch.cost, request)
    if in_pitches:
        warn_of_misfit(
            kind, kind.coordinates.parameters(point), *_observed(kind, point), pvalue=np.nan
        )
    return kind.coordinates.vector(point)


def _kind_of(request: Request) -> Kind:
    family, coordinates = request.family, request.coordinates
    sample = checked_sample(request) if has_masses(family) else request.sample
    in_pitches = (typical(sample) - coordinates.given.loc) / coordinates.given.scale
    likelihood = Likelihood(family, Selection.of(sample, request.has_outliers))
    plain = plain_cluster(family.algorithm.positions, float(np.median(in_pitches)))
    penalised = PenalisedLikelihood(likelihood, coordinates, plain)
    return (Thresholded if has_masses(family) else Smooth)(penalised, sample, in_pitches)


def _search(kind: Kind) -> Optima:
    """Go on to a longer search if a shorter one fits badly."""
    *shorter, longest = kind.searches
    # A range or outliers can hide what is wrong with a law, so those take the longest at once.
    for rounds in shorter if kind.penalised.likelihood.selection.is_plain else ():
        optima = find_optima(kind, rounds)
        if rough_chi_squared(_observed(kind, optima.best)[0], kind.sample) < _SUSPECT:
            return optima
    return find_optima(kind, longest)


def _observed(kind: Kind, point: Floats) -> tuple[Observed, Floats]:
    """The fitted law with its range and outliers, and each observation's log-likelihood."""
    likelihood, values = kind.penalised.likelihood, kind.coordinates.parameters(point)
    of_law = likelihood._replace(tolerance=0).of_law(values.vector[None], kind.sample)
    (logs,), (fraction,) = likelihood.selection.with_outliers(of_law, kind.sample)
    law = Law(kind.family, values.arguments)
    return Observed(law, likelihood.selection._replace(fraction=fraction)), logs


def _with_apt_outliers(kind: Kind, optima: Optima) -> tuple[Kind, Optima]:
    """Fit again with outliers only near the reference strip, or with none, if that is as good."""
    (observed, logs), sample = _observed(kind, optima.best), kind.sample
    selection, size = kind.penalised.likelihood.selection, sample.weights.sum()

    def refitted(**changes: Any) -> tuple[Kind, Optima, float]:
        likelihood = kind.penalised.likelihood._replace(selection=selection._replace(**changes))
        other = replace(kind, penalised=kind.penalised._replace(likelihood=likelihood))
        found, compressed = _search(other), kind.compressed
        lag = other.penalised.costs(found.best[None], compressed)
        return other, found, (lag - kind.penalised.costs(optima.best[None], compressed)).item()

    # A faint cluster's own tails stretch the sample's span beyond that of its outliers. Those then
    # look like a wider peak, and the errors must allow for that even if nothing shows them.
    _, _, loc, scale = kind.coordinates.given
    near = selection.span.clip(loc - scale, loc + scale)
    if not selection.is_cut and 1 < size * (1 - np.ptp(observed.law.cdf(near))) < size / 2:
        other, found, lag = refitted(span=near)
        if lag < _SURE_OF_OUTLIERS:
            return other, found

    # On a clean sample, a free fraction of outliers would only widen the errors. But a range that
    # cuts off the law's tails can hide outliers, and the errors must allow for that.
    as_outliers = np.log(observed.fraction) + selection.as_outliers(sample)
    is_sure = np.any((as_outliers > logs - _ALL_BUT_SURE) & (sample.weights > 0))
    # On a small sample, a law can shrink onto a few close values and leave the rest to outliers.
    is_shrunk = size * (1 - observed.fraction) < FEWEST_EVENTS
    if (is_sure and not is_shrunk) or size * (1 - np.ptp(observed.kept)) > FEWEST_EVENTS:
        return kind, optima
    other, found, lag = refitted(fraction=0)
    return (other, found) if lag < _SURE_OF_OUTLIERS * (1 + is_shrunk) else (kind, optima)


def _finished(
    point: Floats, has_converged: bool, cost: Callable[[Floats], float], request: Request
) -> tuple[Floats, bool]:
    """Run a user's optimiser, if any. As in SciPy, it sees the free parameters themselves."""
    coordinates = request.coordinates

    def as_point(values: Floats) -> Floats:
        parameters = coordinates.fixed.vector
        parameters[coordinates.free] = values
        return coordinates.point(parameters)

    if request.optimizer is not None:
        start, least = coordinates.vector(point)[coordinates.free], cost(point)
        options = {"args": (request.data,), "disp": 0}
        point = as_point(request.optimizer(lambda x, *_: cost(as_point(x)), start, **options))
        if not np.isfinite(cost(point)):
            raise FitError(_NO_RESULT)
        has_converged = cost(point) < least + 0.5
    if not has_converged:
        warn_caller("`fit` did not converge: fix more shapes, or give guesses", RuntimeWarning)
    return point, has_converged
