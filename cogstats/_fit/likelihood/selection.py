"""A range that cuts a law off, and outliers that are spread evenly beside it.

If the law has the probability P within the range, and a fraction f of the events are outliers, a
value has the density  (1 - f) p(x) / P + f / (the width of their span).
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..data.sample import Sample

# With no event left to the law, nothing would steer it.
MOST_OUTLIERS = 0.95
_LEAST_ODDS, _MOST_ODDS = 1e-12, MOST_OUTLIERS / (1 - MOST_OUTLIERS)
_MAX_STEPS = 40


class Selection(NamedTuple):
    """The range to which a sample was cut, and the outliers that it holds."""

    limits: Floats  # the range, without its lower end
    span: Floats  # of the outliers
    fraction: float | None = 0.0  # of outliers. None: for each law, whichever fits best

    @classmethod
    def of(cls, sample: Sample, has_outliers: bool = False) -> "Selection":
        """Toward an open end of the range, outliers reach as far as the sample and the strips."""
        span = np.where(np.isfinite(sample.limits), sample.limits, sample.extent)
        return cls(sample.limits, span, None if has_outliers else 0.0)

    @property
    def is_cut(self) -> bool:
        return bool(np.isfinite(self.limits).any())

    @property
    def is_plain(self) -> bool:
        return self.fraction == 0 and not self.is_cut

    def outliers_below(self, x: Floats) -> Floats:
        return (x.clip(*self.span) - self.span[0]) / np.ptp(self.span)

    def outlier_density(self, x: Floats) -> Floats:
        return ((x >= self.span[0]) & (x <= self.span[1])) / np.ptp(self.span)

    def as_outliers(self, sample: Sample) -> Floats:
        """The log-likelihood of each observation, were it an outlier. None is on a point mass."""
        exact = self.outlier_density(sample.values) * ~sample.is_on_mass(sample.values)
        return np.log(np.append(exact, np.diff(self.outliers_below(sample.intervals), axis=0)))

    def with_outliers(self, of_law: Floats, sample: Sample) -> tuple[Floats, Floats]:
        """From rows of the law's log-likelihoods: those with outliers, and each row's fraction."""
        if self.fraction == 0:
            return of_law, np.zeros(len(of_law))
        flat, fraction = self.as_outliers(sample), np.full(len(of_law), self.fraction or 0)
        if self.fraction is None:
            fraction = _best_fraction(np.exp(np.fmin(of_law - flat, 300)), sample.weights)
        own, other = np.log1p(-fraction[:, None]), np.log(fraction[:, None])
        return np.logaddexp(own + of_law, other + flat), fraction


def _best_fraction(ratios: Floats, weights: Floats) -> Floats:
    """For each row of likelihood ratios r, of the law over the outliers.

    The best odds o solve  1 / mean(1 / (o + r)) = 1 + o.  The left side is concave, and nearly
    straight, so Newton's method climbs to the root in a few steps and never passes it.
    """
    shares, odds = weights / weights.sum(), np.full(len(ratios), _LEAST_ODDS)
    for _ in range(_MAX_STEPS):
        inverse = 1 / (ratios + odds[:, None])
        mean, square = inverse @ shares, inverse**2 @ shares
        step = (1 + odds - 1 / mean) / np.maximum(square / mean**2 - 1, 1e-12)
        odds, last = np.clip(odds + step, _LEAST_ODDS, _MOST_ODDS), odds
        if not np.any(np.abs(odds - last) > 1e-8 * odds):  # the next step would be its square
            break
    return odds / (1 + odds)
