"""The centre of the charge, for a read-out that says only which strips fired.

No reading there measures the charge Q, so it is integrated over the whole spectrum. With the centre
at u, thresholds t_j and noises s_j, a pattern has the probability

    P(u) = mean over Q of prod_j Phi(+-(Q f_j(u) - t_j) / s_j),

with the upper sign for a strip that fired.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...._arrays import Floats
from ...._batches import in_batches
from ..._hits.mixture import Mixture
from ..model.fluctuations import ChargeModel
from .readings import Readings

# A step is 0.016 pitches for a narrow cloud, so it adds 0.005 to an error.
_STEPS = 128
# The levels of the spectrum, which crowd toward its tails, where the rare patterns come from.
_LEVELS = special.expit(np.linspace(-5, 5, 21))
_WEIGHTS = _LEVELS * (1 - _LEVELS) / np.sum(_LEVELS * (1 - _LEVELS))
# Stray charge can make any pattern. It is taken to make each one with this probability.
_STRAY_PATTERNS = 0.003
_PATTERNS_AT_ONCE = 32  # they take 700 kB for each strip


class Patterns(NamedTuple):
    """Arrays of (clusters, strips)."""

    sides: Floats  # 1 for a strip that fired, -1 for a quiet one, and 0 for an unknown one
    thresholds: Floats
    noise: Floats

    @classmethod
    def of(cls, readings: Readings) -> "Patterns":
        signals, noise, low, _ = readings
        known = np.isfinite(signals + noise + low)
        fields = np.where(signals < low, -1.0, 1.0), low, noise
        return cls(*(np.where(known, f, other) for f, other in zip(fields, (0, 0, 1), strict=True)))


def probabilities(model: ChargeModel, patterns: Patterns, impacts: Floats) -> Floats:
    """P(u), as (impacts, patterns)."""
    strips = patterns.sides.shape[1]
    signals = model.spectrum.ppf(_LEVELS)[:, None, None] * model.profile.window(impacts, strips)

    def of_batch(rows: slice) -> Floats:
        sides, thresholds, noise = (field[rows, None, None] for field in patterns)
        chances = special.ndtr(sides * (signals - thresholds) / noise)
        return _WEIGHTS @ chances.prod(axis=-1, where=sides != 0)

    return in_batches(of_batch, len(patterns.sides), _PATTERNS_AT_ONCE).T


def posterior(model: ChargeModel, readings: Readings) -> tuple[Mixture, Floats, Floats, Floats]:
    """Return nodes with a column for each cluster, and its charge, misfit and excess variance."""
    # Most clusters repeat a few patterns.
    distinct, rows = np.unique(np.hstack(Patterns.of(readings)), axis=0, return_inverse=True)
    patterns, rows = Patterns(*np.hsplit(distinct, 3)), rows.ravel()
    impacts, step = np.linspace(*model.profile.seed_range(), _STEPS, retstep=True)
    explained = probabilities(model, patterns, impacts) * step

    # Otherwise the particle is about anywhere on the strips that fired.
    fired, strips = patterns.sides > 0, patterns.sides.shape[1]
    size, places = np.maximum(fired.sum(axis=1), 1), np.arange(strips) - strips // 2
    stray = np.exp(-6 * ((impacts[:, None] - fired @ places / size) / size) ** 2)
    masses = explained + _STRAY_PATTERNS * stray / stray.sum(axis=0)
    total = masses.sum(axis=0)
    nodes = np.broadcast_arrays((masses / total)[:, rows], impacts[:, None], step**2 / 12)

    # The straggling changes with the charge, of which the size of the cluster is the only sign.
    charge = model.spectrum.median * size / _usual_size(model, patterns.thresholds[:, strips // 2])
    misfit, excess_variance = _STRAY_PATTERNS / total, size**2 / 12
    return Mixture(*nodes), charge[rows], misfit[rows], excess_variance[rows]


def _usual_size(model: ChargeModel, thresholds: Floats) -> Floats:
    """How many strips the median charge fires: the width of the response at the threshold."""
    offsets, shares = model.profile
    over = shares.size - np.searchsorted(np.sort(shares), thresholds / model.spectrum.median)
    return np.maximum(over * (offsets[1] - offsets[0]), 1)
