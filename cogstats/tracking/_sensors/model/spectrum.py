"""The spectrum of charges, and weights that change along it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, special

from ...._arrays import Floats
from ...._conversion import as_float
from ...._engine import Table

# A spectrum is its quantiles at these logits, from a probability of 6e-6 in each tail.
_LOGITS = np.linspace(-12, 12, 385)
# Mixture weights have a knot at these quantiles. They crowd where hard collisions matter.
_KNOT_LEVELS = np.array([0.02, 0.3, 0.6, 0.8, 0.92, 0.975, 0.997])
KNOTS = _KNOT_LEVELS.size
PRIOR_ROWS = 512  # a row is under 1% of the median charge wide


class Spectrum(NamedTuple):
    """The distribution of a cluster's total charge."""

    quantiles: Floats

    @classmethod
    def of(cls, charge: Any) -> "Spectrum":
        """From a number, a sample or a frozen distribution."""
        quantiles = quantiles_of(charge, "charge")
        median = quantiles[_LOGITS.size // 2]
        if not median > 0:
            raise ValueError(f"`charge` must be positive, but its median is {median}")
        return cls(np.maximum(quantiles, 1e-6 * median))

    def ppf(self, levels: Floats | float) -> Floats:
        return ppf(self.quantiles, levels)

    @property
    def median(self) -> float:
        return float(self.ppf(0.5))

    def knot_weights(self, charge: Floats) -> Floats:
        """The weights that interpolate linearly between the knots, as (charges, knots)."""
        # The small steps keep the knots of a narrow spectrum apart.
        knots = np.log(self.ppf(_KNOT_LEVELS)) + 1e-3 * np.arange(KNOTS)
        return interpolation_weights(np.log(charge), knots).T

    def log_prior(self) -> Table:
        """The log-density of a charge Q, in equal cells of Q / (Q + median).

        It is smoothed and has a floor, so that no charge can overrule the readings. Both
        are set by trial, and benchmarks/accuracy/hits.py judges them.
        """
        charges = self.ppf((np.arange(4000) + 0.5) / 4000)
        counts = np.histogram(charges / (charges + self.median), PRIOR_ROWS, (0, 1))[0]
        density = ndimage.gaussian_filter1d(counts / counts.mean(), 0.025 * PRIOR_ROWS) + 0.03
        return Table(np.log(density * (1 - (np.arange(PRIOR_ROWS) + 0.5) / PRIOR_ROWS) ** 2))


def interpolation_weights(x: Floats, knots: Floats) -> Floats:
    """The weights of linear interpolation, in a row for each knot: inner loops are long."""
    numbers = np.arange(knots.size)
    return np.maximum(1 - np.abs(np.interp(x, knots, numbers) - numbers[:, None]), 0)


def quantiles_of(law: Any, name: str) -> Floats:
    """The quantiles that stand for a number, a sample or a frozen distribution."""
    levels = special.expit(_LOGITS)
    if inverse_cdf := getattr(law, "ppf", None) or getattr(law, "icdf", None):
        try:
            quantiles = as_float(inverse_cdf(levels), name)
        except (TypeError, ValueError):
            quantiles = np.array(np.nan)
    else:
        sample = as_float(law, name)
        sample = sample[~np.isnan(sample)]
        usable = sample.size and np.isfinite(sample).all()
        quantiles = np.quantile(sample, levels) if usable else np.array(np.nan)
    if quantiles.shape != levels.shape or not np.isfinite(quantiles).all():
        raise ValueError(
            f"`{name}` must be a finite number, a sample, or one frozen distribution; "
            f"got {law!r:.60}"
        )
    return quantiles


def ppf(quantiles: Floats, levels: Floats | float) -> Floats:
    return np.interp(special.logit(levels), _LOGITS, quantiles)


def weights_of(features: Floats, logits: Floats) -> Floats:
    """A row of weights for each row of `features`."""
    odds = np.exp(logits.T @ features.T)
    return (odds / odds.sum(axis=0)).T
