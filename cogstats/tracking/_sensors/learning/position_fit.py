"""Learning the position that fits the references best: a `Correction`, and each channel's gain."""

import numpy as np
from scipy import sparse

from ...._arrays import Floats
from ..locating.readings import gains_at, strips_of
from ..model.correction import Correction
from ..model.state import MOST_CHANNELS, SensorState
from .layer import Layer, References
from .regression import Targets, ridge_regression

# The widths that the priors may have. A weight of 1 replaces our position by a centroid.
_WIDTHS_OF_WEIGHTS, _WIDTHS_OF_GAINS = np.array([0.1, 0.3, 0.5, 1]), np.geomspace(0.005, 0.3, 12)
_STEP = 0.05  # of a gain. A smaller one would see the cells of the posterior
# A share of the hits' variance. A smaller gain does not repay the harm to their likelihoods' shape.
_LEAST_GAIN = 0.02
# A reference that is so many errors off counts half. A correction is to shorten the tails too,
# whereas one far reference must not set a channel's gain.
_WRONG, _WRONG_FOR_GAINS = 20.0, 4.0


def _misses(state: SensorState, references: References, wrong: float) -> Targets:
    """How far the references are from the hits, and the weight of each in a fit."""
    hits = references.hits(state)
    misses, sigma = references.reference - hits.position, hits.sigma
    # The worst hits have the most to gain, so their own errors count only in part. Measured gas
    # detectors want less of them still, and the best hits of simulated silicon more.
    variances = sigma * np.median(sigma) + references.variance
    weights = 1 / (variances + (misses / wrong) ** 2)
    # Scaled so that the fit judges its own errors rightly, whatever the weights.
    weights *= weights.mean() / np.mean((weights * misses) ** 2)
    own_shares = sigma**2 / (sigma**2 + references.variance)
    return Targets(misses, weights, _LEAST_GAIN / 2 * own_shares.sum())


def fit_weights(state: SensorState, references: References, prior: Correction) -> Correction:
    """Improve the state's correction. Where the references say little, it is the `prior`."""
    misses, terms = _misses(state, references, _WRONG), references.centres.terms
    means = np.average(terms, axis=0, weights=misses.precisions)
    misses.values[:] += (terms - means) @ (state.correction.weights - prior.weights)
    change, _ = ridge_regression(terms - means, misses, means.size, _WIDTHS_OF_WEIGHTS)
    weights, shift = prior.weights + change, prior.shift - means @ change
    return state.correction._replace(weights=weights, shift=float(shift))


def with_gains(layer: Layer, position: Floats, variance: Floats, share: float = 1) -> Layer:
    """Take this `share` of a Gauss-Newton step toward the gains that fit these positions best."""
    state, readings, channels, *_ = layer
    (references, known), width = layer.references(position, variance), readings.signals.shape[1]
    strips, misses = strips_of(channels, width)[known], _misses(state, references, _WRONG_FOR_GAINS)
    if not width <= (count := int(strips.max()) + 1) <= MOST_CHANNELS:
        raise ValueError(
            f"gains need the clusters' channels, from 0 to at most {MOST_CHANNELS - 1}, but the "
            f"highest is {channels[known].max():g}"
        )
    # How far each hit moves with the logarithm of each strip's gain.
    steps = np.exp(_STEP * np.eye(width))
    moved = [Layer.of(state, readings.over(step), channels).hits.position for step in steps]
    slopes = np.nan_to_num(moved - layer.hits.position).T[known] / (state.pitch * _STEP)
    places = np.nonzero(strips >= 0)[0], strips[strips >= 0].astype(int)
    design = sparse.csr_array((slopes[strips >= 0], places), (len(strips), count))
    old = np.log(gains_at(np.ones(0) if state.gains is None else state.gains, np.arange(count)))
    misses.values[:] += design @ old
    # Gains do no harm to a likelihood's shape, so any that the data show are worth having.
    new, used = ridge_regression(design, misses._replace(least_gain=0), width, _WIDTHS_OF_GAINS)
    state = state._replace(gains=np.exp(old + share * (new - old)))
    return Layer.of(state, readings, channels)._replace(leverage=used / len(strips))
