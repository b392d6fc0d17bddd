"""The log-likelihood of each observation, with the range and the outliers."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats, blocks
from ..._laws.family import Family
from ..data.sample import Sample
from ..parameters import Parameters
from .selection import Selection


class Likelihood(NamedTuple):
    """Its methods take rows of parameters, and return a column for each observation."""

    family: Family
    selection: Selection
    # For each log-density. Even a million such errors do not move a fit. With 0 it has all digits.
    tolerance: float = 1e-8

    def logs(self, rows: Floats, sample: Sample) -> Floats:
        logs = np.empty((len(rows), sample.weights.size))
        for some in blocks((len(rows),), max(1, 2**19 // sample.weights.size)):
            logs[some] = self.selection.with_outliers(self.of_law(rows[some], sample), sample)[0]
        return logs

    @property
    def least_in_range(self) -> float:
        """The range counts as at least so likely, or a law would gain by all but missing it."""
        return self.family.least_rough_probability**0.5

    def of_law(self, rows: Floats, sample: Sample) -> Floats:
        """Without outliers."""
        family, arguments = self.family, Parameters.of(rows).arguments
        logs = np.empty((len(rows), 0))
        if sample.values.size:
            logs = family.log_likelihoods(sample.values, arguments, self.tolerance)
        if not sample.intervals.size and not self.selection.is_cut:
            return logs
        # Neighbouring bins share an edge. The range is the last interval.
        edges, ends = np.unique_inverse(np.column_stack([sample.intervals, self.selection.limits]))
        cdf = family.evaluate("rough cdf", family.rough_cdf, edges, arguments)
        in_intervals = np.log(np.maximum(cdf[:, ends[1]] - cdf[:, ends[0]], 1e-300))
        in_intervals, in_range = in_intervals[:, :-1], in_intervals[:, -1:]
        # In a gap or a tail the cdf is flat to its accuracy, and the density has to serve.
        least = np.log(family.least_rough_probability)
        is_tiny = (in_intervals < least) & (sample.weights[sample.values.size :] > 0)
        if is_tiny.any() and self.selection.fraction == 0:
            row, column = np.nonzero(is_tiny)
            by_density = self._by_density(sample.intervals.T[column], Parameters.of(rows[row]))
            in_intervals[is_tiny] = np.fmin(by_density, least)
        return np.hstack([logs, in_intervals]) - np.maximum(in_range, np.log(self.least_in_range))

    def _by_density(self, intervals: Floats, laws: Parameters) -> Floats:
        """The log-probability of each row (low, high), were the density exponential between."""
        a_pitch_away = intervals[:, ::-1] + np.sign(intervals) * laws.scale[:, None]
        ends = np.where(np.isinf(intervals), a_pitch_away, intervals)
        widths = np.ptp(ends, axis=1)
        inside = ends + np.outer(widths, [1e-6, -1e-6])  # clear of point masses
        logs = self.family.log_likelihoods(inside, laws.arguments, self.tolerance).clip(-1e300)
        mean = np.maximum(special.exprel(-np.ptp(logs, axis=1)), 1e-6)
        return logs.max(axis=1) + np.log(mean * widths)
