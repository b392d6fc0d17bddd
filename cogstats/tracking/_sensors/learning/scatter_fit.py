"""Learning how much the readings really scatter about the response, from clusters alone."""

import numpy as np
from scipy import optimize

from ...._arrays import Floats
from ...._records import select
from ..locating.best_fit import Path
from ..locating.readings import Readings
from ..locating.scatter import Linearised
from ..model.fluctuations import LUMPS, STRAYS, ChargeModel, fluctuation

_ENOUGH = 1000  # clusters. They give the noise to 3%
# The stated noise and a fixed width stay, unless others gain this much log-likelihood for each
# cluster. The sensors of tests/simulation/silicon.py gain at most 0.025.
_CLEAR_GAIN = 0.035
# Of the logarithm of the noise's factor, and the spread of the width.
_STARTS = np.column_stack(
    [np.log([0.3, 0.6, 0.6, 1, 1.6, 1.6, 4]), [0.05, 0, 0.1, 0.1, 0, 0.1, 0.05]]
)


def with_scatter(model: ChargeModel, readings: Readings) -> ChargeModel:
    """The model with the likeliest `noise_factor` and `width_spread`, if they gain clearly."""
    rows = np.random.default_rng(0).permutation(len(readings.signals))[:_ENOUGH]
    readings = select(readings, rows, 1)
    scaled = readings._replace(noise=model.noise_factor * readings.noise)
    about = Linearised.of(model, scaled, Path.of(model.profile, readings.signals.shape[1]))
    classes = zip(LUMPS, STRAYS, strict=True)
    fluctuations = [fluctuation(about.charge, about.shares, *own) for own in classes]

    def cost(point: Floats) -> float:
        variances = (np.exp(point[0]) * readings.noise) ** 2
        logs = np.array([about.fitted(variances + own, point[1])[1] for own in fluctuations])
        likelihoods, weights = np.exp(logs - logs.max(axis=0)), np.full(len(logs), 1 / len(logs))
        for _ in range(30):  # expectation-maximisation of the classes' weights
            weights *= np.mean(likelihoods / (weights @ likelihoods), axis=1)
        prior = 0.5 * point[0] ** 2 / _ENOUGH  # it decides if too few strips are measured
        return prior - np.mean(np.log(weights @ likelihoods) + logs.max(axis=0))

    as_stated, stated = cost(np.zeros(2)), model._replace(noise_factor=1.0, width_spread=0.0)
    costs = np.array([cost(start) for start in _STARTS])
    if costs.min() > as_stated - _CLEAR_GAIN / 3:
        return stated
    simplex = _STARTS[costs.argmin()] + np.array([[0, 0], [0.3, 0], [0, 0.04]])
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": 1e-3}
    best = optimize.minimize(cost, simplex[0], method="Nelder-Mead", options=options)
    # Too large a noise can stand in for a varying width, so that is also judged on its own.
    if max(as_stated, cost(best.x * [1, 0])) < best.fun + _CLEAR_GAIN:
        return stated
    return model._replace(noise_factor=float(np.exp(best.x[0])), width_spread=abs(float(best.x[1])))
