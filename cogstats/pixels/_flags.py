"""Which measured spots not to trust."""

import enum
import operator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._engine import summed_kernel
from ._fit import Gaussian, widths
from ._stamps import Batch, in_a_row
from ._windowed import Centroid

# The best Gaussian in a stamp of pure noise is less significant than this, nearly always.
_CLEAR_OF_NOISE = 5.0
# Shares of the fitted peak. The first is that of a border 1.5 widths from the spot. The second
# bounds the spot's core.
_ON_BORDER, _IN_CORE = 0.3, 0.1
# In pixels. A fitted width includes the pixel's own 0.29, and under this one it is mostly that.
_LEAST_WIDTH = 0.45


class SpotFlag(enum.IntFlag):
    """The bits of `Spots.flags`. Each is a reason why a position may be off by more than its error.

    Examples
    --------
    >>> import numpy as np
    >>> from cogstats.pixels import SpotFlag, measure_spots
    >>> spot = measure_spots(np.pad([[500]], 3), noise=2, window="auto")
    >>> print(SpotFlag(spot.flags).name, spot.flags & SpotFlag.EDGE)
    UNRESOLVED 0
    """

    #: The spot reaches the stamp's border, or rows or columns that are missing there.
    EDGE = 1
    #: The spot or its window is too narrow for the pixels, or what counts is one row or column.
    UNRESOLVED = 2
    #: A pixel that holds a part of the spot is left out.
    MASKED = 4
    #: No spot stands clear of the noise, the window did not settle, or there is no centroid.
    FAINT = 8
    #: The stamp is not one spot: it has a hot pixel, a cosmic ray, a neighbour, or padding.
    MISFIT = 16

    @classmethod
    def _missing_(cls, value: Any) -> Any:
        return super()._missing_(operator.index(value))  # `enum` refuses NumPy's integers


class _Axis(NamedTuple):
    places: Floats
    position: Floats
    first: Floats  # of the rows or columns that have a reading
    last: Floats


def flags_of(
    batch: Batch, fit: Gaussian, weights: Floats, found: Centroid, window: Floats | float
) -> NDArray[np.int64]:
    """`weights` are in proportion to the readings that count, with the axes (pixels, stamps).

    `window` is the width that the user has fixed, or else infinite.
    """
    used: list[Any] = [batch.known.any(axis=0), batch.known.any(axis=1)]
    axes = [
        _Axis(places, position, has.argmax(axis=0), len(has) - 1 - has[::-1].argmax(axis=0))
        for places, position, has in zip(batch.columns, found.position, used, strict=True)
    ]
    readings, noise, known, spot = map(
        in_a_row, (batch.readings, batch.noise, batch.known, fit.signals)
    )
    (on_border, in_core, flux, total), (outermost, next_in), *moments = _sums(
        readings, noise, known, spot, weights, found.shares, spot.max(axis=0), axes
    )
    pull, light, variance, hidden, spread = np.abs(moments).swapaxes(0, 1)
    sigma, short = np.sqrt(found.covariance[[0, 1], [0, 1]]), widths(fit.curvature)[1]
    # Light beyond the border would pull about as hard as that on it, unless the spot falls steeply.
    beyond = np.fmin((2 * outermost / next_in) ** 2, 1)
    is_cut = (beyond * pull > 3 * sigma) & (light > 3 * np.sqrt(variance))
    # The bias from the pixels' grid falls with the spot's Fourier transform at their spacing.
    # A fixed window narrows the spot, and the position then has to move further to make up.
    narrowing = 1 + (short / window) ** 2
    is_locked = 5 * narrowing * np.exp(-2 * (np.pi * short) ** 2 / narrowing) > sigma
    # One live column leaves a position open by 0.29 pixels, which a small sigma would hide.
    is_line = (spread < 0.02 * total) & (sigma < 0.1)
    is_clear = (fit.significance > _CLEAR_OF_NOISE) & found.settled & np.isfinite(sigma).all(axis=0)
    if batch.threshold is not None:  # or else the pixels that count may all be noise
        is_clear &= (fit.signals > batch.threshold + batch.noise).any(axis=(0, 1))
    reasons = {
        SpotFlag.EDGE: (on_border > 0) | is_cut.any(axis=0),
        SpotFlag.UNRESOLVED: (short < _LEAST_WIDTH) | (is_locked | is_line).any(axis=0),
        SpotFlag.MASKED: (in_core > 0) | (hidden > sigma * flux).any(axis=0),
        SpotFlag.FAINT: ~is_clear,
    }
    return np.sum([flag * holds for flag, holds in reasons.items()], axis=0, dtype=np.int64)


@summed_kernel
def _sums(
    readings: Floats,
    noise: Floats,
    known: Any,
    spot: Floats,
    weights: Floats,
    shares: Floats,
    peak: Floats,
    axes: list[_Axis],
) -> tuple[tuple[Floats, ...], ...]:
    """Counts and totals, the light in the two outer rings, and moments along x and along y."""
    depth = np.minimum(*(np.minimum(a.places - a.first, a.last - a.places) for a in axes))
    border = depth == 0
    # Pipelines also mark a bad pixel by a huge noise.
    hidden = spot * ((~known | (noise > 10 * peak + 100)) & (depth >= 0))
    size = np.abs(weights)
    totals = border & (spot > _ON_BORDER * peak), hidden > _IN_CORE * peak, spot, size
    moments = []
    for arm in (a.places - a.position for a in axes):
        lever = border * known * arm
        of_border = lever * shares, lever * readings, (lever * noise) ** 2
        moments.append((*of_border, hidden * arm, size * arm * arm))
    return totals, (border * readings, (depth == 1) * readings), *moments
