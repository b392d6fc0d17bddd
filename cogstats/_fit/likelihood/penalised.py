"""The penalised likelihood: a weak prior for a plain cluster decides what the data leave open."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..data.sample import Sample
from ..parameters import Coordinates, Parameters
from .differences import differences
from .likelihood import Likelihood

# The plain cluster is a Gaussian of this width, in pitches, about the sample's median.
_PLAIN_WIDTH = 0.5
# The prior costs half a unit of log-likelihood when a signal is off by this fraction of the
# cluster, or a noise by this much in its logarithm.
SLACK = 0.5
# Negative outer signals swap two peaks and can fit about as well as the real ones. So a signal
# below minus its noise costs up to this much log-likelihood, which clear evidence overrules.
_NEGATIVE_COST = 3.0
# In `Coordinates.sizes`. It is small even against the noise of a cluster of 1e5 noises.
_STEP = 1e-8


def plain_cluster(positions: tuple[int, ...], median: float) -> Floats:
    """The signals that the prior favours, as a vector of length 1."""
    offsets = np.array(positions) - np.clip(median, min(positions), max(positions))
    plain = np.exp(-0.5 * (offsets / _PLAIN_WIDTH) ** 2)
    return plain / np.linalg.norm(plain)


class PenalisedLikelihood(NamedTuple):
    """Its methods take rows of points of the search space. A cost is minus its logarithm."""

    likelihood: Likelihood
    coordinates: Coordinates
    plain: Floats

    def roughly(self) -> "PenalisedLikelihood":
        """With densities that are just good enough to find the optima, and cheaper."""
        return self._replace(likelihood=self.likelihood._replace(tolerance=1e-3))

    def prior_residuals(self, points: Floats) -> Floats:
        """Residuals whose half sum of squares is the cost of the prior."""
        coordinates = self.coordinates
        signals, noises, loc, scale = Parameters.of(coordinates.scaled(coordinates.vector(points)))
        level = np.log(noises).mean(axis=-1, keepdims=True)
        size = np.sqrt((signals**2).sum(axis=-1, keepdims=True) + np.exp(2 * level))
        offsets = [signals / size - self.plain, np.log(noises) - level]
        offsets += [level * coordinates.unit_is_free, np.arcsinh(loc)[..., None]]
        offsets += [np.log(scale)[..., None]]
        negative = np.sqrt(2 * _NEGATIVE_COST) * np.tanh(np.maximum(-signals / noises - 1, 0))
        return np.concatenate([*(offset / SLACK for offset in offsets), negative], axis=-1)

    def costs(self, points: Floats, sample: Sample) -> Floats:
        """They are infinite where the parameters are invalid."""
        costs = 0.5 * (self.prior_residuals(points) ** 2).sum(axis=-1)
        costs -= self.likelihood.logs(self.coordinates.vector(points), sample) @ sample.weights
        return np.where(np.isnan(costs), np.inf, costs)

    def derivatives(self, points: Floats, basis: Floats, sample: Sample) -> tuple[Floats, Floats]:
        """The cost's gradient, and the outer product of scores that estimates its Hessian.

        Both are along the rows of each point's `basis`.
        """
        residuals, prior = differences(self.prior_residuals, points, _STEP * basis)
        _, scores = differences(
            lambda rows: self.likelihood.logs(self.coordinates.vector(rows), sample),
            points,
            _STEP * basis,
        )
        prior, scores = prior / _STEP, scores / _STEP
        gradient = np.einsum("pik,pk->pi", prior, residuals) - scores @ sample.weights
        information = (scores * sample.weights) @ scores.mT + prior @ prior.mT
        return gradient, np.where(np.isfinite(information), information, 0)
