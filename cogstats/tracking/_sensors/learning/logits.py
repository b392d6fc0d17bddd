"""Fitting the weights of a mixture, which change with the charge."""

import numpy as np
from scipy import optimize, special

from ...._arrays import Floats


def fit_logits(
    features: Floats, likelihoods: Floats, start: Floats, prior: tuple[Floats, Floats], steps: int
) -> Floats:
    """Return the logits under which the mixture of each row of `likelihoods` is likeliest.

    The `prior` is a Gaussian over the flattened logits: their centre, and its precision matrix.
    """
    centre, precision = prior
    features, likelihoods = np.ascontiguousarray(features.T), np.ascontiguousarray(likelihoods.T)

    def cost(flat: Floats) -> tuple[float, Floats]:
        weights = special.softmax(flat.reshape(start.shape).T @ features, axis=0)
        joint = weights * likelihoods
        total, prior_slope = joint.sum(axis=0) + 1e-300, precision @ (flat - centre.ravel())
        gradient = (features @ (weights - joint / total).T).ravel() + prior_slope
        return 0.5 * prior_slope @ (flat - centre.ravel()) - np.log(total).sum(), gradient

    options = {"maxiter": steps, "maxcor": 30, "ftol": 1e-9}
    result = optimize.minimize(cost, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return result.x.reshape(start.shape)


def roughness(size: int, order: int) -> Floats:
    """The matrix of the sum of squared differences of this order."""
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences
