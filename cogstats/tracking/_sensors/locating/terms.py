"""The terms by which a `Correction` may move a hit, in pitches."""

import numpy as np

from ...._arrays import Floats
from .readings import Readings

# A centroid of noise can lie anywhere, and says nothing beyond this distance from the hit.
_FARTHEST = 1.0


def terms_of(
    readings: Readings, fitted: Floats, position: Floats, outline: Floats, misfit: Floats
) -> Floats:
    """A row for each hit, in the order of `correction.TERMS`. `fitted` fills in unknown strips."""
    signals, noise, low, _ = (field.T for field in readings)
    signals = np.maximum(np.where(np.isfinite(signals), signals, fitted), 0)
    # A little less than the limit is taken off, so that the faintest cluster keeps a weight.
    excess = np.maximum(signals - np.fmax(0.9 * low, 2 * noise), 1e-6 * signals)
    places = np.arange(len(signals)) - len(signals) // 2
    weights = signals, signals**2, np.sqrt(signals), excess
    centroids = np.array([places @ own / own.sum(axis=0) for own in weights])
    plain, squared, root, subtracted = np.clip(centroids - position, -_FARTHEST, _FARTHEST)
    # Waves of one and two periods in a pitch take out a bias. Their slopes are at most 1.
    sin, cos = np.sin(2 * np.pi * position) / (2 * np.pi), np.cos(2 * np.pi * position)
    of_misfits = misfit * (outline - position), misfit * squared
    terms = np.array([*of_misfits, plain, squared, root, subtracted, sin, sin * cos])
    return np.where(np.isfinite(terms), terms, 0).T
