"""A guess at the noiseless spot behind each measured stamp.

The stamp itself is a poor guess: its empty pixels look as if they often crossed the threshold.
So it is replaced by a fitted Gaussian spot, and by as much of the rest as noise cannot explain.
The constants here were chosen on the spots of ``benchmarks/accuracy/spot_errors.py``.
"""

import numpy as np

from .._arrays import Floats
from ._fit import Gaussian, smoothed
from ._stamps import Batch

# A residual comes back where its square is more than this many times what noise would give.
# Noise that comes back smoothed does less harm.
_BEYOND_NOISE, _BEYOND_SMOOTHED_NOISE = 1.7, 1.2


def denoised(batch: Batch, fit: Gaussian) -> Floats:
    """The signals, with the axes (rows, columns, stamps), for a batch in units of its noise."""
    readings, spot = batch.readings, fit.signals
    neighbours = smoothed(batch.known.astype(float))
    noise = batch.noise
    if batch.gain is not None:
        # By its own reading, a pixel that no photon hit would seem free of shot noise.
        noise = batch.noise_at(np.fmax(spot, smoothed(readings) / neighbours))
    weights = batch.known / noise**2

    def share_to_keep(squared_pulls: Floats, beyond: float) -> Floats:
        return np.fmax(0, 1 - beyond * neighbours / smoothed(squared_pulls))

    # Faint wings show only in the smoothed residual, and sharp features only in the raw one.
    total = smoothed(weights) + 1e-300
    wings = smoothed(weights * (readings - spot)) / total
    variance = smoothed(weights, np.sqrt(0.5)) + 1e-300
    squared_pulls = batch.known * (wings * total) ** 2 / variance
    spot = spot + wings * share_to_keep(squared_pulls, _BEYOND_SMOOTHED_NOISE)
    rest = readings - spot
    return spot + rest * share_to_keep(weights * rest**2, _BEYOND_NOISE)
