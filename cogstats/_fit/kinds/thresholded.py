"""A law with a threshold, which has a point mass wherever one strip can count alone."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ..._arrays import Floats, Mask
from ..._laws.family import ON_A_MASS, Family
from ..._laws.gaussian.mills import mills
from ..arguments import Request
from ..data.sample import Sample
from ..parameters import Parameters
from .base import Kind
from .thresholded_starts import thresholded_clusters

# A chance to cross a threshold with a larger relative error than this might as well be 0.
_VAGUE = 1 / 3
# In pitches from a strip: where single precision puts its point mass, and a band for comparison.
_BESIDE = (0, 1e-3), (1e-3, 2e-3)


class Thresholded(Kind):
    # A start's own cost says little, but after one step the winner is mostly among the first few.
    searches = (((20, 1), (8, 2), (4, 4), (2, 12)), ((32, 6), (12, 10), (5, 14)))
    fewest_groups = 32
    is_expensive = True
    starting_clusters = thresholded_clusters

    @property
    def _thresholds(self) -> Floats:
        return self.family.algorithm.thresholds[0]

    @property
    def has_sharp_edges(self) -> bool:
        """A free noise can become small, and then cuts the density off at the threshold."""
        return bool(self.coordinates.is_free.noises.any())

    def _balanced(self, counts: Mask) -> Floats:
        """Rows of changes to the signals that `counts` marks, which keep their sum and centroid."""
        sum_and_moment = np.vander(self.family.algorithm.positions, 2)[counts].T
        return linalg.null_space(sum_and_moment).T @ np.eye(counts.size)[counts]

    def ridges(self, best: Parameters) -> Iterator[tuple[Parameters, Floats]]:
        """The strips that mostly count may be far over their thresholds.

        Only their total and centroid matter there. A strip near its threshold can beat that ridge
        by chance, and its small errors would then rule out all of it.
        """
        plain = self.penalised.plain
        counts = (best.signals > self._thresholds + best.noises) & self.coordinates.is_free.signals
        # Two signals are fixed by their total and centroid.
        if counts.sum() > 2:
            balanced = self._balanced(counts)
            plain = plain * best.signals[counts].sum() / plain.sum()
            signals = best.signals + balanced @ (plain - best.signals) @ balanced
            yield best._replace(signals=signals), balanced

    def flat_directions(self, values: Parameters, shifts: Floats) -> tuple[Mask, Floats]:
        """A strip that never counts has no effect, and those that always do act through two sums.

        A few crossings of a threshold limit a signal on one side only, which no error expresses.
        """
        rows, is_free = Parameters.of(shifts), self.coordinates.is_free
        margins = (values.signals - self._thresholds) / values.noises
        errors = np.linalg.norm((rows.signals - margins * rows.noises) / values.noises, axis=0)
        # The chance to cross is Phi(-|margin|). Its relative error is that of the margin over
        # Mills' ratio.
        is_vague = errors > _VAGUE * mills(np.abs(margins))
        is_under = is_vague & (margins <= 0)
        never_counts = Parameters(is_under, is_under, False, False).vector & self.coordinates.free
        return never_counts, self._balanced(is_vague & (margins > 0) & is_free.signals)

    def windows(self, values: Parameters) -> Floats:
        return 1.0 * (values.signals > self._thresholds)[None]

    @property
    def flaw(self) -> str:
        return "a dip" if self.penalised.likelihood.selection.is_cut else super().flaw

    def is_implausible(self, values: Parameters) -> Mask:
        """In a range, a cluster is mimicked instead by one with a dip between two strips."""
        if not self.penalised.likelihood.selection.is_cut:
            return super().is_implausible(values)
        # How far a signal lies under its threshold is hardly measured.
        order = np.argsort(self.family.algorithm.positions)
        signals = np.maximum(values.signals, self._thresholds - 2 * values.noises)[..., order]
        left, right = (np.maximum.accumulate(signals[..., ::to], -1)[..., ::to] for to in (1, -1))
        return np.any(np.minimum(left, right) - signals > values.noises[..., order] / 2, axis=-1)

    def signs_of_rounding(
        self, fitted: Parameters, is_rejected: bool, has_whole_counts: bool
    ) -> Iterator[str]:
        """Small changes of the data can move or miscount a point mass."""
        sample, places, loc, scale = self.sample, self.sample.masses_at, fitted.loc, fitted.scale
        thresholds = self.family.algorithm.thresholds
        if moved := _moved_mass(sample, scale):
            yield moved
        elif has_whole_counts and (whole := thresholds[thresholds % 1 == 0]).size:
            yield (
                f'The readings look like whole counts, for which "over {whole[0]:g}" is a '
                f"threshold of {whole[0] + 0.5:g}. Add uniform noise of ±0.5 to the readings, and "
                "use that threshold for the centroids and for the fit."
            )
        distances = np.abs(sample.intervals[..., None] - places).min(axis=1, initial=np.inf)
        edges = places[(distances < 1e-6 * scale).all(axis=0)]
        if is_rejected and edges.size:
            central = edges[np.abs(edges - loc).argmin()]
            yield f"Two intervals meet on the point mass at {central:g}."
            yield (
                "Rounding can put its events into the wrong bin: keep the edges off the strips."
                if sample.is_histogram
                else "`CensoredData` counts it in the lower one, and `numpy.histogram` in the "
                "upper one. Give a histogram as (counts, edges)."
            )


def _moved_mass(sample: Sample, scale: float) -> str:
    """A warning, if values pile up beside a strip. Otherwise an empty string."""
    values, counts = np.unique_counts(sample.values[~sample.is_on_mass(sample.values)])
    if not values.size:
        return ""
    commonest = np.argsort(-counts)[:12]
    value = values[commonest[0]].item()
    nearest = sample.masses_at[np.abs(sample.masses_at - value).argmin()]
    distances = np.abs(values - nearest) / scale
    # Few decimals move a whole mass to one value.
    is_moved = distances[commonest[0]] < 0.05 and nearest not in sample.values
    is_moved &= counts.max() > 5 + 3 * np.median([0, *counts[commonest[1:]]])
    # Single precision, on strips with different centres, scatters it over some very near ones.
    near, around = (counts[(distances > low) & (distances < high)] for low, high in _BESIDE)
    if not (is_moved or near.sum() > 5 + 3 * max(around.sum(), near.size)):
        return ""
    return (
        f"The value {value!r} occurs {counts.max():,} times, beside the strip at "
        f"{nearest:.10g}. If rounding has moved values off that point mass, put them back."
    )


def has_masses(family: Family) -> bool:
    return bool(family.masses_at)


@np.errstate(all="ignore")
def with_masses(sample: Sample, family: Family, loc: float, scale: float) -> Sample:
    """Note where the law has point masses, and put back what rounding has moved off them.

    An interval includes its upper end, unless that is a mass whose events are given apart.
    """
    places = loc + scale * np.array(family.masses_at)
    hair = 2 * ON_A_MASS * scale + 1e-15 * abs(loc)  # takes an end off a mass, despite rounding
    values, intervals, limits = (
        family.onto_masses(x, loc, scale)[0]
        for x in (sample.values, sample.intervals, sample.limits)
    )
    moved = sample._replace(values=values, intervals=intervals, limits=limits, masses_at=places)
    if sample.is_histogram:
        return _with_edges_off_masses(moved, np.append(sample.intervals[0], sample.limits[1]), hair)
    # A mass on a limit is within the range, unless the cut has taken its events.
    is_within = np.isin(limits, values) | bool(intervals.size)
    limits += hair * np.isin(limits, places) * np.where(is_within, [-1, 0], [1, -1])
    intervals[1] -= hair * np.isin(intervals[1], places[np.isin(places, values)])
    return moved


def _with_edges_off_masses(sample: Sample, given: Floats, hair: float) -> Sample:
    """A bin includes its lower end, and NumPy's last bin its upper one too.

    If the `given` edge misses a mass only by rounding, nobody knows on which side its events are.
    That edge goes, which joins two bins or drops an outer one.
    """
    edges = np.append(sample.intervals[0], sample.limits[1])
    is_on_mass = sample.is_on_mass(edges)
    is_unsure = is_on_mass & ((edges != given) | np.isin(given, sample.unsure_edges))
    is_on_mass[-1] &= sample.has_bins_above
    kept = np.flatnonzero(~is_unsure)
    if kept.size < 3:
        raise ValueError("`data` must have two or more bins whose edges are off the strips")
    edges = (edges - hair * is_on_mass)[kept]

    def joined(bins: Floats) -> Floats:
        return np.add.reduceat(bins[: kept[-1]], kept[:-1])

    return sample._replace(
        intervals=np.array([edges[:-1], edges[1:]]),
        weights=joined(sample.weights),
        squares=None if sample.squares is None else joined(sample.squares),
        limits=edges[[0, -1]],
    )


def checked_sample(request: Request) -> Sample:
    """The sample `with_masses`. Refuse data that a law with point masses cannot have made."""
    given, is_free = request.coordinates.given, request.coordinates.is_free
    sample = with_masses(request.sample, request.family, float(given.loc), float(given.scale))
    if is_free.loc or is_free.scale:
        _check_masses_stay(sample, "cannot be fitted: give them as `floc` and `fscale`")
    else:
        _check_strips(sample, request.has_outliers)
    errors = Parameters.of(request.fixed_shifts)
    if errors.loc.any() or errors.scale.any():
        _check_masses_stay(sample, "can have no `fixed_errors`")
    return sample


def _check_masses_stay(sample: Sample, consequence: str) -> None:
    """A mass that misses its values by a hair has no likelihood, so it cannot be moved."""
    values, counts = np.unique_counts(sample.values)
    if counts.max(initial=0) > 1:
        raise ValueError(
            f"`data` has the value {values[counts.argmax()]} {counts.max()} times. Such a "
            f"point mass is the centre of a strip, so `loc` and `scale` {consequence}"
        )


def _check_strips(sample: Sample, has_outliers: bool) -> None:
    is_held = sample.holds_masses @ np.isfinite(sample.intervals).all(axis=0)
    if (twice := sample.masses_at[is_held & np.isin(sample.masses_at, sample.values)]).size:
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
