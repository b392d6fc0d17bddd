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
from ..parameters import Parameters
from ..search import ABOUT_AS_GOOD, CLEAR_LEAD, Optima
from .smooth_test import rough_chi_squared

# Each test raises a false alarm about this often.
_RARE = 1e-4
# Whole counts fail the smooth test. They do no harm while its rough chi-squared is under what
# chance gives once in a million times, plus so much for each event.
_BY_CHANCE, _HARMLESS = 43.0, 0.01
# In sigmas. By chance, the commonest of thousands of values lead their neighbours by about three.
_PILED_UP = 4.0
# So many events at each end of the sample tell what weight those beyond would have had.
_OUTERMOST = 10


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


def warn_of_misfit(
    kind: Kind, fitted: Parameters, observed: Observed, logs: Floats, pvalue: float
) -> None:
    """`logs` are the log-likelihoods of the sample's observations."""
    sample = kind.sample
    if sample.weights.sum() < FEWEST_EVENTS:
        return
    causes = [*_signs_of_selection(kind, observed, logs), *_signs_of_counting(sample, pvalue)]
    is_rejected, has_whole_counts = pvalue < _RARE, is_of_whole_counts(kind)
    if is_rejected and has_whole_counts:
        harmless = _BY_CHANCE + _HARMLESS * sample.weights.sum()
        is_rejected = rough_chi_squared(observed, sample) > harmless
    causes += kind.signs_of_rounding(fitted, is_rejected, has_whole_counts)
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


def _signs_of_selection(kind: Kind, observed: Observed, logs: Floats) -> Iterator[str]:
    sample = kind.sample
    # An event with a large weight is as surprising as any one event. So count events, not weights.
    squares = sample.weights if sample.squares is None else sample.squares
    events = np.nan_to_num(sample.weights**2 / squares)
    cut_at = _abrupt_end(sample, observed, events)
    if not kind.has_outliers:
        with_outliers = observed.selection._replace(fraction=None).with_outliers
        (mixed,), (fraction,) = with_outliers(logs[None], sample)
        chance_of_outlier = fraction * np.exp(observed.selection.as_outliers(sample) - mixed)
        # A flat floor also helps a sample that was cut, but then no value is surely an outlier.
        is_outlier = chance_of_outlier > (0.9 if cut_at is None else 0.9999)
        count, weight = is_outlier @ events, is_outlier @ sample.weights
        if count and (mixed - logs) @ sample.weights > -math.log(_RARE) * weight / count:
            yield (
                f"The fitted distribution leaves {max(count, 1):,.0f} of the values unexplained, "
                "and even one such outlier can spoil a fit: give `outliers=True`."
            )
    if observed.fraction > MOST_OUTLIERS - 1e-6:
        yield "The share of outliers is at its limit, and the fit is biased: narrow the `range`."
    if np.ptp(observed.kept) < 2 * kind.penalised.likelihood.least_in_range:
        yield "The `range` holds too little of the distribution, and the fit is biased: widen it."
    if cut_at is not None:
        yield (
            f"The sample ends abruptly at {cut_at:.6g}: if it was cut, give the limits as `range`. "
            "Otherwise another algorithm, or another noise, has made it."
        )


def _abrupt_end(sample: Sample, observed: Observed, events: Floats) -> float | None:
    """The end of the sample beyond which the fit expects too many events, if there is one."""
    if sample.intervals.size and not sample.is_histogram:
        return None
    lows, highs = sample.intervals if sample.is_histogram else (sample.values, sample.values)
    seen = np.flatnonzero(events)
    seen = seen[np.argsort(lows[seen])] if sample.squares is not None else seen
    ends = np.array([lows[seen].min(), highs[seen].max()])
    outermost = np.array([seen[:_OUTERMOST], seen[-_OUTERMOST:]])
    weight_of_one = sample.weights[outermost].sum(axis=1) / events[outermost].sum(axis=1)
    share_beyond = np.abs(observed.levels(sample.at(ends)).diagonal() - [0, 1])
    missing = share_beyond * sample.weights.sum() / np.maximum(weight_of_one, 1)
    # To see none of them has the probability exp(-missing).
    return ends[missing.argmax()] if missing.max() > -math.log(_RARE / 2) else None


def _signs_of_counting(sample: Sample, pvalue: float) -> Iterator[str]:
    """Counts that were given as weights look like far fewer events, which agree far too well."""
    if sample.squares is None or sample.intervals.size or np.ptp(sample.weights) == 0:
        return
    steps = np.diff(np.sort(sample.values))
    is_a_grid = np.allclose((steps / steps.min()).round(), steps / steps.min(), rtol=0, atol=1e-3)
    if steps.min() > 0 and (is_a_grid or (sample.has_whole_weights and pvalue > 0.999)):
        yield (
            "The `weights` look like counts. Each value is taken as one event, so the errors are "
            "far too large: give a histogram as (counts, edges), or repeat each value."
        )


def _are_ratios_of_counts(x: Floats) -> bool:
    """Rounded decimals are simple fractions too, but they share one denominator."""
    fractions = [Fraction(value).limit_denominator(1000) for value in x.tolist()]
    are_simple = np.allclose(x, np.array(fractions, dtype=float), rtol=0, atol=2e-7)
    return are_simple and x.size > 5 and math.lcm(*(one.denominator for one in fractions)) > 1000
