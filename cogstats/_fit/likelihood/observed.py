"""The distribution that a fitted law gives the sample, within its range and with its outliers."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._laws.family import Family, Parameters
from ..data.sample import Sample
from .selection import Selection


class Law(NamedTuple):
    """One cluster's law, with the few methods of a frozen distribution that a fit needs."""

    family: Family
    arguments: Parameters

    def pdf(self, x: Floats) -> Floats:
        return self.family.evaluate("density", self.family.density, x, self.arguments)

    def pmf(self, x: Floats) -> Floats:
        return self.family.evaluate("mass", self.family.mass, x, self.arguments)

    def cdf(self, x: Floats) -> Floats:
        below = partial(self.family.probability, upper=False, log=False)
        return self.family.evaluate("probability", below, x, self.arguments)

    def ppf(self, q: Floats) -> Floats:
        inverse = partial(self.family.quantile, upper=False)
        return self.family.evaluate("quantile", inverse, q, self.arguments)


class Observed:
    """A `Law` or a frozen distribution, under a selection whose share of outliers is known."""

    def __init__(self, law: Any, selection: Selection) -> None:
        self.law, self.selection, self.fraction = law, selection, selection.fraction or 0.0
        self.kept = law.cdf(selection.limits) if selection.is_cut else np.array([0.0, 1.0])
        self.factor = (1 - self.fraction) / np.ptp(self.kept)

    def cdf(self, x: Floats) -> Floats:
        own = self.factor * (self.law.cdf(x).clip(*self.kept) - self.kept[0])
        return own + self.fraction * self.selection.outliers_below(x) if self.fraction else own

    def pdf(self, x: Floats) -> Floats:
        own = self._factor_at(x) * self.law.pdf(x)
        return own + self.fraction * self.selection.outlier_density(x) if self.fraction else own

    def pmf(self, x: Floats) -> Floats:
        return self._factor_at(x) * self.law.pmf(x) if x.size else x

    def levels(self, sample: Sample) -> Floats:
        """The cdf at both ends of each observation. They differ for a point mass or an interval."""
        exact, ends = np.split(
            self.cdf(np.append(sample.values, sample.intervals)), [sample.values.size]
        )
        jumps, on_mass = np.zeros(exact.size), sample.is_on_mass(sample.values)
        jumps[on_mass] = self.pmf(sample.values[on_mass])
        return np.hstack([[exact - jumps, exact], ends.reshape(2, -1)])

    def _factor_at(self, x: Floats) -> Floats:
        low, high = self.selection.limits
        return self.factor * ((x >= low) & (x <= high))
