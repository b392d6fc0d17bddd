"""Neyman's smooth test: under the right law, each Legendre polynomial of the cdf averages zero."""

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ..._arrays import Floats
from ..data.compression import shortened
from ..data.sample import Sample
from ..kinds.base import Kind
from ..likelihood.observed import Observed
from .information import Expectation, principal_axes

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


def _short(sample: Sample) -> Sample:
    """A compressed sample that has the sample's sums to a small part of their errors."""
    return sample if sample.intervals.size else shortened(sample, 2000)


def rough_chi_squared(observed: Observed, sample: Sample) -> float:
    """With eight polynomials, and no allowance for the fitting."""
    short = _short(sample)
    means = np.average(polynomials(observed.levels(short), 8), 0, short.weights)
    return sample.weights.sum() * np.sum(means**2)


def smooth_test(kind: Kind, expected: Expectation) -> float:
    """Return the p-value, allowing for the fit. That is NaN if nothing is left.

    With B the regression of the polynomials h on the scores s, the sample's sum of h - B s does
    not depend on where exactly the fit ended. It is normal, with that residual's covariance.
    """
    scorer, short = expected.scorer, _short(kind.sample)
    free = kind.coordinates.free[scorer.varied]
    sums = short.weights @ polynomials(expected.observed.levels(short))
    scored = kind.finest
    scores, own, weights = expected.scores[free], scorer(scored)[free], expected.sample.weights
    if kind.has_outliers:
        scores = np.vstack([scores, scorer.of_fraction(expected.sample)])
        own = np.vstack([own, scorer.of_fraction(scored)])
    score = own @ scored.weights
    axes, errors = principal_axes(scores, weights)
    to_errors = axes * errors[:, None]
    # Scores average zero. Where they do not, they rest on events too rare for the expected sample.
    is_resolved = np.abs(to_errors @ scores @ weights) < _MOST_BIAS
    to_errors = to_errors[(errors < _WITHOUT_EFFECT) & is_resolved]
    h, s = polynomials(expected.levels).T, to_errors @ scores
    regression = (h * weights) @ s.T
    residuals = h - regression @ s
    variances, directions = np.linalg.eigh((residuals * weights * expected.variances) @ residuals.T)
    kept = variances > _LEAST_VARIANCE * weights.sum()
    deviations = (sums - regression @ to_errors @ score) @ directions
    chi2 = np.sum(deviations[kept] ** 2 / variances[kept])
    return float(special.chdtrc(kept.sum(), chi2)) if kept.any() else np.nan
