"""The method of moments."""

from functools import partial

import numpy as np
from scipy import optimize
from scipy.stats import FitError

from .._arrays import Floats
from .kinds.base import Kind
from .likelihood.differences import differences
from .search import rough_optima

# The variances of a Gaussian sample's standardised moments, times its size.
_VARIANCES = np.array([1.0, 2.0, 15.0, 96.0])
# Moments count for this many standard errors, so that they prevail over the prior.
_WEIGHT = 10.0
_STEP = 1e-7  # of the finite differences: the moments have some twelve digits


class Mismatch:
    """How far the first moments, one for each free parameter and at most four, are off."""

    def __init__(self, kind: Kind, ordered: Floats) -> None:
        self.kind, self.mean, self.spread = kind, ordered.mean(), ordered.std()
        self.orders = np.arange(1, min(kind.coordinates.free.sum(), 4) + 1)
        standard = (ordered - self.mean) / self.spread
        self.wanted = np.array([np.mean(standard**order) for order in self.orders])
        self.weights = _WEIGHT * np.sqrt(ordered.size / _VARIANCES[: self.orders.size])

    def __call__(self, points: Floats) -> Floats:
        """The residuals of one point, or of each row of points."""
        values, family = self.kind.coordinates.parameters(points), self.kind.family
        shapes, order = values.shapes.T, self.orders.size
        central = family.summarise(partial(family.central_moments, order=order), order + 1, shapes)
        moments = central[1:].T * np.power.outer(values.scale / self.spread, self.orders)
        moments[..., 0] += (values.loc - self.mean) / self.spread
        misses = self.weights * (moments - self.wanted)
        return np.concatenate([misses, self.kind.penalised.prior_residuals(points)], axis=-1)

    def cost(self, point: Floats) -> float:
        return np.nan_to_num(0.5 * np.sum(self(point) ** 2), nan=np.inf)


def match_moments(mismatch: Mismatch) -> tuple[Floats, bool]:
    """Return the best point near the likelihood's optimum, and whether the search converged."""
    start = rough_optima(mismatch.kind, mismatch.kind.searches[-1]).best
    if not np.isfinite(mismatch(start)).all():
        raise FitError(
            "the method of moments does not apply: the tails of so faint a cluster decide its "
            "moments. Use method='MLE'."
        )

    def finite(point: Floats) -> Floats:
        return np.nan_to_num(mismatch(point), nan=1e6)

    def jacobian(point: Floats) -> Floats:
        steps = _STEP * np.maximum(np.abs(point), 1)
        return differences(finite, point[None], np.diag(steps)[None])[1][0].T / steps

    result = optimize.least_squares(finite, start, jacobian, x_scale="jac", ftol=1e-3, max_nfev=300)
    return result.x, result.success
