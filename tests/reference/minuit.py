"""The covariance of a fit, from the curvature that iminuit finds at its own minimum."""

import numpy as np
from iminuit import Minuit
from numpy.testing import assert_allclose


def minuit_covariance(cost, result):
    free = np.array(result.errors) > 0
    minuit = Minuit(cost, np.array(result.params))
    minuit.errordef, minuit.fixed = Minuit.LIKELIHOOD, ~free
    minuit.errors = np.where(free, 0.01, 1)
    return np.array(minuit.migrad().hesse().covariance)


def assert_covariances_close(actual, expected, tolerance):
    errors = np.sqrt(np.diag(expected))
    assert_allclose(np.sqrt(np.diag(actual)), errors, rtol=tolerance)
    assert (np.abs(actual - expected) <= 2 * tolerance * np.outer(errors, errors)).all()
