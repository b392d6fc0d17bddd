"""The one warning for a fit that its data have spoiled, with each cause that they show."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from .._arrays import Floats
from .._warnings import warn_caller
from .observed import MOST_OUTLIERS, Observed
from .problem import Problem
from .sample import FEWEST_EVENTS, Sample
from .smooth_test import rough_chi_squared

# Each test raises a false alarm about this often.
_RARE = 1e-4
# Whole counts fail the smooth test. They do no harm while its rough chi-squared is under what
# chance gives once in a million times, plus so much for each event.
_BY_CHANCE, _HARMLESS = 43.0, 0.01
# In sigmas. By chance, the commonest of thousands of values lead their neighbours by about three.
_PILED_UP = 4.0


def warn_of_misfit(
    problem: Problem, observed: Observed, sample: Sample, logs: Floats, pvalue: float
) -> None:
    """`logs` are the log-likelihoods of the sample's observations."""
    if sample.weights.sum() < FEWEST_EVENTS:
        return
    # A rare event with a large weight is as surprising as one event, and no more.
    heaviest = 1 if sample.squares is None else np.nanmax(sample.squares / sample.weights)
    causes = [*_signs_of_selection(problem, observed, sample, logs, heaviest)]
    is_rejected = pvalue < _RARE
    if is_rejected and is_of_whole_counts(problem, sample):
        harmless = _BY_CHANCE + _HARMLESS * sample.weights.sum()
        is_rejected = rough_chi_squared(observed, sample) > harmless
    if sample.masses_at.size:
        causes += _signs_of_rounding(problem, sample, is_rejected)
    if is_rejected:
        causes.insert(0, f"The fit does not describe the data (p = {pvalue:.1g}).")
        outliers = "many values are outliers (`outliers=True`)"
        if problem.selection.fraction is None:
            outliers = "the outliers are not spread evenly (narrow the `range`)"
        causes.append(
            f"It may also be that a fixed value is wrong, that {outliers}, "
            "or that the values are not of one cluster with fixed signals. "
            "For the centroids of a whole run, use `cogstats.tracking.Sensor.centroids`."
        )
    if causes:
        warn_caller(" ".join(causes))


def is_of_whole_counts(problem: Problem, sample: Sample) -> bool:
    """Centroids that were merely rounded repeat too, so ties alone do not tell."""
    values, counts = np.unique_counts(sample.values[~np.isin(sample.values, sample.masses_at)])
    commonest = 1 + np.argsort(-counts[1:-1])[:12]
    # Ratios of whole numbers pile up on simple fractions, which shows even after rounding.
    beside = np.maximum(counts[commonest - 1], counts[commonest + 1])
    is_piled_up = counts[commonest] - beside > _PILED_UP * np.sqrt(beside + 1)
    loc, scale = problem.given[-2:]
    return bool(is_piled_up.sum() >= 6) or _are_ratios_of_counts((values[commonest] - loc) / scale)


def _signs_of_selection(
    problem: Problem, observed: Observed, sample: Sample, logs: Floats, heaviest: float
) -> Iterator[str]:
    ends, beyond = np.zeros((2, 2))
    if sample.is_histogram or not sample.intervals.size:
        seen = sample.intervals[:, sample.weights > 0] if sample.is_histogram else sample.values
        ends = np.array([seen.min(), seen.max()])
        beyond = np.abs(observed.levels(Sample.exact(ends)).diagonal() - [0, 1])
    # No event was seen beyond an end, which has the probability exp(-expected events).
    is_cut = beyond.max() * sample.weights.sum() > -math.log(_RARE / 2) * heaviest
    if problem.selection.fraction == 0:
        selection = problem.selection._replace(fraction=None)
        (mixed,), (fraction,) = selection.with_outliers(logs[None], sample)
        chances = fraction * np.exp(selection.as_outliers(sample) - mixed)
        # A flat floor also helps a sample that was cut, but then no value is surely an outlier.
        is_outlier = chances > (0.9999 if is_cut else 0.9)
        count = is_outlier @ sample.weights
        if count and (mixed - logs) @ sample.weights > -math.log(_RARE) * heaviest:
            yield (
                f"The fitted distribution leaves {max(count, 1):,.0f} of the values unexplained, "
                "and even one such outlier can spoil a fit: give `outliers=True`."
            )
    if observed.fraction > MOST_OUTLIERS - 1e-6:
        yield "The share of outliers is at its limit, and the fit is biased: narrow the `range`."
    if is_cut:
        yield (
            f"The sample ends abruptly at {ends[beyond.argmax()]:.6g}: if it was cut, give the "
            "limits as `range`."
        )


def _signs_of_rounding(problem: Problem, sample: Sample, is_rejected: bool) -> Iterator[str]:
    """For a law with point masses, which small changes of the data can move or miscount."""
    (loc, scale), places = problem.given[-2:], sample.masses_at
    values, counts = np.unique_counts(sample.values[~np.isin(sample.values, places)])
    if values.size:
        commonest = np.argsort(-counts)[:12]
        value = values[commonest[0]].item()
        nearest = places[np.abs(places - value).argmin()]
        is_near = abs(value - nearest) < 0.05 * scale and nearest not in sample.values
        if is_near and counts.max() > 5 + 3 * np.median([0, *counts[commonest[1:]]]):
            yield (
                f"The value {value!r} occurs {counts.max():,} times, beside the strip at "
                f"{nearest:.10g}. If rounding has moved it off that point mass, put it back."
            )
        whole = problem.algorithm.thresholds[problem.algorithm.thresholds % 1 == 0]
        if whole.size and is_of_whole_counts(problem, sample):
            yield (
                f'The readings look like whole counts, for which "over {whole[0]:g}" is a '
                f"threshold of {whole[0] + 0.5:g}. Add uniform noise of ±0.5 to the readings, and "
                "use that threshold for the centroids and for the fit."
            )
    distances = np.abs(sample.intervals[..., None] - places).min(axis=1, initial=np.inf)
    edges = places[(distances < 1e-6 * scale).all(axis=0)]
    if is_rejected and edges.size:
        yield f"Two intervals meet on the point mass at {edges[np.abs(edges - loc).argmin()]:g}."
        yield (
            "Rounding can put its events into the wrong bin: keep the edges off the strips."
            if sample.is_histogram
            else "`CensoredData` counts it in the lower one, and `numpy.histogram` in the upper "
            "one. Give a histogram as (counts, edges)."
        )


def _are_ratios_of_counts(x: Floats) -> bool:
    """Rounded decimals are simple fractions too, but they share one denominator."""
    fractions = [Fraction(value).limit_denominator(1000) for value in x.tolist()]
    are_simple = np.allclose(x, np.array(fractions, dtype=float), rtol=0, atol=2e-7)
    return are_simple and x.size > 5 and math.lcm(*(one.denominator for one in fractions)) > 1000
