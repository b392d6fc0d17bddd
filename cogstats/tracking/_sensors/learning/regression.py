"""A linear fit that learns only as much as its data show."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from ...._arrays import Floats


class Targets(NamedTuple):
    values: Floats
    precisions: Floats
    least_gain: float  # of log-likelihood, for a fit to be worth having


def ridge_regression(
    design: Any, targets: Targets, band: int, widths: Floats
) -> tuple[Floats, float]:
    """Return the coefficients' mean, and the degrees of freedom that they take from the data.

    Their prior is a Gaussian whose width is 0, or one of `widths`. The data
    weigh these, so a fit with little to find returns about 0. Columns of `design` that are `band`
    or more apart must share no row.
    """
    weighted = sparse.diags_array(targets.precisions) @ design
    normal, pulls = design.T @ weighted, weighted.T @ targets.values
    bands = np.array([np.pad(normal.diagonal(k), (0, k)) for k in range(band)])
    factors = [linalg.cholesky_banded(bands + np.eye(band, 1) / w**2, lower=True) for w in widths]
    fits = np.array([linalg.cho_solve_banded((factor, True), pulls) for factor in factors])
    # Half the log-determinant is what a width costs, and its slope counts the coefficients in use.
    costs = np.log(widths[:, None] * np.array(factors)[:, 0]).sum(axis=1)
    null = np.log(widths.size) + targets.least_gain
    chances = special.softmax(np.append(fits @ pulls / 2 - costs, null))[:-1]
    return chances @ fits, chances @ np.gradient(costs, np.log(widths))
