"""The one warning for a fit that its data have spoiled, with each cause that they show."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ..._arrays import Floats
from ..._warnings import warn_caller
from ..data.sample import FEWEST_EVENTS, Sample
from ..kinds.base import Kind
from ..likelihood.observed import Observed
from ..likelihood.selection import MOST_OUTLIERS
from ..search import ABOUT_AS_GOOD, CLEAR_LEAD, Optima
from .smooth_test import rough_chi_squared

# Each test raises a false alarm about this often.
_RARE = 1e-4
# Whole counts fail the smooth test. They do no harm while its rough chi-squared is under what
# chance gives once in a million times, plus so much for each event.
_BY_CHANCE, _HARMLESS = 43.0, 0.01
# In sigmas. By chance, the commonest of thousands of values lead their neighbours by about three.
_PILED_UP = 4.0


def looks_like_pitches(kind: Kind) -> bool:
    """Warn, and return False, if the data lie far outside the algorithm's strips."""
    sample, coordinates = kind.sample, kind.coordinates
    low, middle, high = np.quantile(kind.in_pitches, [0.25, 0.5, 0.75])
    # Even pure noise puts half of the centroids within the strips that the algorithm reads.
    limit = kind.family.algorithm.reach + 1
    # But their long tails can stretch a histogram until one bin holds the whole peak.
    if sample.is_histogram and sample.weights.max() > sample.weights.sum() / 3:
        limit += np.ptp(sample.intervals[:, sample.weights.argmax()]) / coordinates.given.scale
    can_move = coordinates.is_free.loc and coordinates.is_free.scale
    if can_move or max(abs(middle), (high - low) / 2) <= limit:
        return True
    warn_caller(
        f"the data do not look like pitches from the reference strip: their quartiles are "
        f"{low:.5g} and {high:.5g}. Give its centre as `floc` and the pitch as `fscale`."
    )
    return False


def warn_of_look_alike(kind: Kind, optima: Optima) -> None:
    """Warn if the lead of a solution with negative signals is neither clear nor mere chance."""
    if (other := optima.look_alike) is None:
        return
    lead = optima.costs[other] * (-1 if optima.is_implausible[other] else 1)
    if ABOUT_AS_GOOD < lead < CLEAR_LEAD + ABOUT_AS_GOOD:
        values = kind.coordinates.describe(kind.coordinates.vector(optima.points[other]))
        warn_caller(
            f"another solution fits about as well: {values}. "
            "Fix a signal that you know to tell them apart."
        )


def warn_of_misfit(kind: Kind, observed: Observed, logs: Floats, pvalue: float) -> None:
    """`logs` are the log-likelihoods of the sample's observations."""
    sample = kind.sample
    if sample.weights.sum() < FEWEST_EVENTS:
        return
    # A rare event with a large weight is as surprising as one event, and no more.
    heaviest = 1 if sample.squares is None else np.nanmax(sample.squares / sample.weights)
    causes = [*_signs_of_selection(kind, observed, sample, logs, heaviest)]
    is_rejected = pvalue < _RARE
    if is_rejected and is_of_whole_counts(kind):
        harmless = _BY_CHANCE + _HARMLESS * sample.weights.sum()
        is_rejected = rough_chi_squared(observed, sample) > harmless
    causes += kind.signs_of_rounding(is_rejected, is_of_whole_counts(kind))
    if is_rejected:
        causes.insert(0, f"The fit does not describe the data (p = {pvalue:.1g}).")
        outliers = "many values are outliers (`outliers=True`)"
        if kind.has_outliers:
            outliers = "the outliers are not spread evenly (narrow the `range`)"
        causes.append(
            f"It may also be that a fixed value is wrong, that {outliers}, "
            "or that the values are not of one cluster with fixed signals. "
            "For the centroids of a whole run, use `cogstats.tracking.Sensor.centroids`."
        )
    if causes:
        warn_caller(" ".join(causes))


def is_of_whole_counts(kind: Kind) -> bool:
    """Centroids that were merely rounded repeat too, so ties alone do not tell."""
    sample, (_, _, loc, scale) = kind.sample, kind.coordinates.given
    values, counts = np.unique_counts(sample.values[~sample.is_on_mass(sample.values)])
    commonest = 1 + np.argsort(-counts[1:-1])[:12]
    # Ratios of whole numbers pile up on simple fractions, which shows even after rounding.
    beside = np.maximum(counts[commonest - 1], counts[commonest + 1])
    is_piled_up = counts[commonest] - beside > _PILED_UP * np.sqrt(beside + 1)
    return bool(is_piled_up.sum() >= 6) or _are_ratios_of_counts((values[commonest] - loc) / scale)


def _signs_of_selection(
    kind: Kind, observed: Observed, sample: Sample, logs: Floats, heaviest: float
) -> Iterator[str]:
    ends, beyond = np.zeros((2, 2))
    if sample.is_histogram or not sample.intervals.size:
        seen = sample.intervals[:, sample.weights > 0] if sample.is_histogram else sample.values
        ends = np.array([seen.min(), seen.max()])
        beyond = np.abs(observed.levels(sample.at(ends)).diagonal() - [0, 1])
    # No event was seen beyond an end, which has the probability exp(-expected events).
    is_cut = beyond.max() * sample.weights.sum() > -math.log(_RARE / 2) * heaviest
    if not kind.has_outliers:
        selection = observed.selection._replace(fraction=None)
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


def _are_ratios_of_counts(x: Floats) -> bool:
    """Rounded decimals are simple fractions too, but they share one denominator."""
    fractions = [Fraction(value).limit_denominator(1000) for value in x.tolist()]
    are_simple = np.allclose(x, np.array(fractions, dtype=float), rtol=0, atol=2e-7)
    return are_simple and x.size > 5 and math.lcm(*(one.denominator for one in fractions)) > 1000
