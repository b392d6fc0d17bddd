"""The one warning for a fit that its data have spoiled, with each cause that they show."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from .._arrays import Floats
from .._warnings import warn_caller
from .observed import Observed
from .problem import Problem
from .sample import Sample

# Each test raises a false alarm about this often.
_RARE = 1e-4
# Whole counts fail the smooth test. They do no harm while its chi-squared is under what chance
# gives once in a million times, plus so much for each event.
_BY_CHANCE, _HARMLESS = 43.0, 0.01


def warn_of_misfit(
    problem: Problem, observed: Observed, sample: Sample, logs: Floats, chi2: float, pvalue: float
) -> None:
    """`logs` are the log-likelihoods of the sample's observations."""
    # A rare event with a large weight is as surprising as one event, and no more.
    heaviest = 1 if sample.squares is None else np.nanmax(sample.squares / sample.weights)
    causes = [*_signs_of_selection(problem, observed, sample, logs, heaviest)]
    is_mild = chi2 < _BY_CHANCE + _HARMLESS * sample.weights.sum()
    is_rejected = pvalue < _RARE and not (is_mild and is_on_a_lattice(sample))
    if sample.masses_at.size:
        causes += _signs_of_rounding(problem, sample, is_rejected)
    if is_rejected:
        causes.insert(0, f"The fit does not describe the data (p = {pvalue:.1g}).")
        causes.append(
            "It may also be that a fixed value is wrong, that many values are outliers "
            "(`outliers=True`), or that they are not of one cluster with fixed signals. "
            "For the centroids of a whole run, use `cogstats.tracking.Sensor.centroids`."
        )
    if causes:
        warn_caller(" ".join(causes))


def is_on_a_lattice(sample: Sample) -> bool:
    """Single precision repeats a few values of a long sample, but never a fifth of them."""
    values = sample.values[~np.isin(sample.values, sample.masses_at)]
    return np.unique(values).size < 0.8 * values.size


def _signs_of_selection(
    problem: Problem, observed: Observed, sample: Sample, logs: Floats, heaviest: float
) -> Iterator[str]:
    ends, beyond = np.zeros((2, 2))
    if not sample.intervals.size:
        ends = np.array([sample.values.min(), sample.values.max()])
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
        value, *others = values[commonest].tolist()
        nearest = places[np.abs(places - value).argmin()]
        is_near = abs(value - nearest) < 0.05 * scale and nearest not in sample.values
        if is_near and counts.max() > 5 + 3 * np.median([0, *counts[commonest[1:]]]):
            yield (
                f"The value {value!r} occurs {counts.max():,} times, beside the strip at "
                f"{nearest:.10g}. If rounding has moved it off that point mass, put it back."
            )
        whole = problem.algorithm.thresholds[problem.algorithm.thresholds % 1 == 0]
        if whole.size and _are_ratios_of_counts((np.array(others) - loc) / scale):
            yield (
                f'The readings look like whole counts, for which "over {whole[0]:g}" is a '
                f"threshold of {whole[0] + 0.5:g}. Add uniform noise of ±0.5 to the readings, and "
                "use that threshold for the centroids and for the fit."
            )
    edges = places[np.isin(places, sample.intervals[0]) & np.isin(places, sample.intervals[1])]
    if is_rejected and edges.size and not sample.is_histogram:
        yield (
            f"Two intervals meet on the point mass at {edges[np.abs(edges - loc).argmin()]:g}. "
            "`CensoredData` counts it in the lower one, and `numpy.histogram` in the upper one. "
            "Give a histogram as (counts, edges)."
        )


def _are_ratios_of_counts(x: Floats) -> bool:
    """Rounded decimals are simple fractions too, but they share one denominator."""
    fractions = [Fraction(value).limit_denominator(1000) for value in x.tolist()]
    are_simple = np.allclose(x, np.array(fractions, dtype=float), rtol=0, atol=2e-7)
    return are_simple and math.lcm(*(one.denominator for one in fractions)) > 1000
