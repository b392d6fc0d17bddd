"""Warnings for data that are not what `fit` takes them for."""

from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._warnings import warn_caller
from .information import levels
from .problem import Problem
from .sample import Sample
from .search import ABOUT_AS_GOOD, CLEAR_LEAD, Found, is_negative
from .smooth_test import polynomials

_DEGREE, _MOST_POINTS = 8, 2000
# A chi-squared with eight degrees of freedom exceeds this once in a million times.
_CHANCE = 43.0
# Allowed for each point on top: whole counts or a slightly wrong noise stay below it.
_HARMLESS = 0.01


def looks_like_pitches(problem: Problem) -> bool:
    """Warn, and return False, if the data lie far outside the algorithm's strips."""
    low, middle, high = np.quantile(problem.in_pitches, [0.25, 0.5, 0.75])
    # Even pure noise puts half of the centroids within the strips that the algorithm reads.
    limit = problem.algorithm.reach + 1
    if problem.free[-2:].all() or max(abs(middle), (high - low) / 2) <= limit:
        return True
    warn_caller(
        f"the data do not look like pitches from the reference strip: their quartiles are "
        f"{low:.3g} and {high:.3g}. Give its centre as `floc` and the pitch as `fscale`."
    )
    return False


def check_model(ordered: Floats, fitted: Any, has_masses: bool) -> None:
    """Warn if the smooth test rejects the fit by far, even with no allowance for the fitting."""
    count = min(ordered.size, _MOST_POINTS)
    quantiles = ordered[((np.arange(count) + 0.5) * ordered.size / count).astype(int)]
    means = polynomials(levels(fitted, Sample.exact(quantiles), has_masses), _DEGREE).mean(axis=0)
    chi2 = ordered.size * np.sum(means**2)
    if chi2 > _CHANCE + _HARMLESS * ordered.size:
        warn_caller(
            f"the fit does not describe the data (chi2 = {chi2:.0f} for {_DEGREE} degrees of "
            "freedom): they are not of one cluster with fixed signals, or a fixed value is wrong. "
            "For the centroids of a whole run, use `cogstats.tracking.Sensor.centroids`."
        )


def check_look_alike(problem: Problem, found: Found) -> None:
    """Warn if the lead of a solution with negative signals is neither clear nor mere chance."""
    if (other := found.look_alike) is None:
        return
    lead = -other.cost if is_negative(problem, other.point) else other.cost
    if ABOUT_AS_GOOD < lead < CLEAR_LEAD + ABOUT_AS_GOOD:
        values = describe_free(problem, problem.parameters(other.point))
        warn_caller(
            f"another solution fits about as well: {values}. "
            "Fix a signal that you know to tell them apart."
        )


def describe_free(problem: Problem, parameters: Floats) -> str:
    """The free parameters, as in "a1 = 20.1, a2 = 100, a3 = -16.3"."""
    values, digits = parameters.copy(), 1 - int(np.floor(np.log10(problem.unit)))
    # Digits far below the noise only distract, and so does the sign of a zero.
    values[problem.signals] = values[problem.signals].round(digits) + 0.0
    names = np.array([*problem.model.shape_names, "loc", "scale"])
    pairs = zip(names[problem.free], values[problem.free], strict=True)
    return ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
