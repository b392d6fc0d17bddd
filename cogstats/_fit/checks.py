"""Warnings and errors for data that are not what `fit` takes them for."""

import numpy as np

from .._arrays import Floats
from .._warnings import warn_caller
from .problem import Problem
from .sample import Sample
from .search import ABOUT_AS_GOOD, CLEAR_LEAD, Found, is_implausible


def looks_like_pitches(problem: Problem, sample: Sample) -> bool:
    """Warn, and return False, if the data lie far outside the algorithm's strips."""
    low, middle, high = np.quantile(problem.in_pitches, [0.25, 0.5, 0.75])
    # Even pure noise puts half of the centroids within the strips that the algorithm reads.
    limit = problem.algorithm.reach + 1
    # But their long tails can stretch a histogram until one bin holds the whole peak.
    if sample.is_histogram and sample.weights.max() > sample.weights.sum() / 3:
        limit += np.ptp(sample.intervals[:, sample.weights.argmax()]) / problem.given[-1]
    if problem.free[-2:].all() or max(abs(middle), (high - low) / 2) <= limit:
        return True
    warn_caller(
        f"the data do not look like pitches from the reference strip: their quartiles are "
        f"{low:.5g} and {high:.5g}. Give its centre as `floc` and the pitch as `fscale`."
    )
    return False


def check_masses_stay(sample: Sample, consequence: str) -> None:
    """A mass that misses its values by a hair has no likelihood, so it cannot be moved."""
    values, counts = np.unique_counts(sample.values)
    if sample.masses_at.size and counts.max(initial=0) > 1:
        raise ValueError(
            f"`data` has the value {values[counts.argmax()]} {counts.max()} times. Such a "
            f"point mass is the centre of a strip, so {consequence}"
        )


def check_strips(sample: Sample, can_move: bool, has_outliers: bool) -> None:
    """Refuse data that a law with point masses cannot have made."""
    if can_move:
        check_masses_stay(
            sample, "`loc` and `scale` cannot be fitted: give them as `floc` and `fscale`"
        )
        return
    apart = sample.masses_at[np.isin(sample.masses_at, sample.values)]
    if (twice := apart[sample.holds(apart) @ np.isfinite(sample.intervals).all(axis=0)]).size:
        raise ValueError(
            f"`data` has exact values on the point mass at {twice[0]:g}, and intervals across it. "
            "Count those values in their interval, or let the intervals end there"
        )
    # Only outliers within a given range can lie beyond the outer strips.
    first, last = sample.masses_at[[0, -1]]
    low, high = np.where(np.isfinite(sample.limits) & has_outliers, sample.limits, [first, last])
    ends = np.hstack([[sample.values] * 2, sample.intervals])[:, sample.weights > 0]
    outside = np.maximum(low - ends[1], ends[0] - high)
    if (outside > 0).any():
        raise ValueError(
            f"`data` has the value {ends[0, outside.argmax()]}, outside the strips' "
            f"centres, which run from {first:.10g} to {last:.10g}. Give the reference strip's "
            "centre as `floc` and the pitch as `fscale`, or leave such values out with `range`"
        )


def check_look_alike(problem: Problem, found: Found) -> None:
    """Warn if the lead of a solution with negative signals is neither clear nor mere chance."""
    if (other := found.look_alike) is None:
        return
    lead = -other.cost if is_implausible(problem, other.point) else other.cost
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
    names = np.array([*problem.family.shape_names, "loc", "scale"])
    pairs = zip(names[problem.free], values[problem.free], strict=True)
    return ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
