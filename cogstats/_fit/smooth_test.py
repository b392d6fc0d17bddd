"""Neyman's smooth test: under the right law, each Legendre polynomial of the cdf averages zero."""

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from .._arrays import Floats, blocks
from .information import Expectation, principal_axes
from .problem import Problem
from .sample import Sample
from .search import stand_in

_DEGREE = 10
# A direction with a larger error, in sizes, hardly changes the law, and its score is rounding.
_WITHOUT_EFFECT = 3.0
_MOST_BIAS = 1.0  # in standard errors
# The fit takes up all of a polynomial that keeps less than this share of its variance.
_LEAST_VARIANCE = 0.05


def polynomials(ends: Floats, degree: int = _DEGREE) -> Floats:
    """A row of orthonormal polynomials for each observation, averaged between the cdf's `ends`."""
    low, high = ends
    values = legendre.legvander(low + high - 1, degree)
    if (wide := high > low).any():
        nodes, weights = legendre.leggauss(degree // 2 + 1)
        between = (low + high - 1)[wide] + nodes[:, None] * (high - low)[wide]
        values[wide] = np.tensordot(weights / 2, legendre.legvander(between, degree), 1)
    return (values * np.sqrt(2 * np.arange(degree + 1) + 1))[:, 1:]


def p_value(problem: Problem, sample: Sample, expected: Expectation) -> float:
    """The chance of a worse fit, allowing for the fitting. NaN if nothing is left to test.

    With B the regression of the polynomials h on the scores s, the sample's sum of h - B s does
    not depend on where exactly the fit ended. It is normal, with that residual's covariance.
    """
    free, ends = problem.free[expected.scorer.varied], expected.own_levels
    scored = stand_in(sample) if problem.strategy.is_expensive else sample
    score = expected.scorer(scored)[free] @ scored.weights
    sums = sum(sample.weights[i] @ polynomials(ends[:, *i]) for i in blocks(sample.weights.shape))
    scores, weights = expected.scores[free], expected.sample.weights
    axes, errors = principal_axes(scores, weights)
    to_errors = axes * errors[:, None]
    # Scores average zero. Where they do not, they rest on events too rare for the expected sample.
    is_resolved = np.abs(to_errors @ scores @ weights) < _MOST_BIAS
    to_errors = to_errors[(errors < _WITHOUT_EFFECT) & is_resolved]
    h, s = polynomials(expected.levels).T, to_errors @ scores
    regression = (h * weights) @ s.T
    residuals = h - regression @ s
    variances, directions = np.linalg.eigh((residuals * weights) @ residuals.T)
    kept = variances > _LEAST_VARIANCE * weights.sum()
    deviations = (sums - regression @ to_errors @ score) @ directions
    chi2 = np.sum(deviations[kept] ** 2 / variances[kept])
    return float(special.chdtrc(kept.sum(), chi2)) if kept.any() else np.nan
