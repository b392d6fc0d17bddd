"""Whether a stamp holds more than one spot: a hot pixel, a cosmic ray, a neighbour or padding.

The constants were set on ``benchmarks/accuracy/spot_window.py`` and on three measured series.
"""

import numpy as np
from scipy import special

from .._arrays import Floats, Mask
from .._engine import clip, kernel
from ._fit import Gaussian, smoothed, squared_distance
from ._stamps import Batch, in_a_row

_FALSE_ALARMS = 0.001  # the share of stamps in which noise alone passes each limit
# A real spot differs from its Gaussian by up to this share of its peak. From so many widths out,
# the difference falls as Airy's rings do, with the cube of the distance.
_LEEWAY, _REACH = 0.1, 3.6
# Further shares at the top, for the cusp of a Moffat spot. Shot noise turns the fit away from that.
_CUSP, _CUSP_BY_SHOT = 0.06, 0.2


def is_misfit(batch: Batch, fit: Gaussian) -> Mask:
    """The batch is in units of its least noise."""
    pixels = map(in_a_row, (batch.readings, batch.known, batch.variance_of_sky, fit.signals))
    spot = fit.height, tuple(fit.centre), tuple(fit.curvature)
    pulls = _pulls(tuple(pixels), batch.shot, batch.columns, *spot).reshape(batch.known.shape)
    # A faint neighbour stands out only in the sum over a few pixels, whose variance is at most pi.
    worst = np.fmax(np.abs(pulls).max(axis=(0, 1)), smoothed(pulls).max(axis=(0, 1)) / np.pi**0.5)
    limit = -special.ndtri(_FALSE_ALARMS / (2 * batch.size.prod()))
    return (worst > limit) | _is_padded(batch, fit)


@kernel
def _pulls(
    pixels: tuple[Floats, ...],
    shot: Floats | float,
    places: tuple[Floats, ...],
    height: Floats,
    centre: tuple[Floats, ...],
    curvature: tuple[Floats, ...],
) -> Floats:
    """What is left of each residual beyond a real spot's shape, in noises."""
    reading, known, sky, spot = pixels
    residual = known * (reading - spot)
    far = squared_distance(places[0] - centre[0], places[1] - centre[1], curvature) / _REACH**2
    shape, by_shot = spot / height, shot * height / (sky + shot * height)
    cusp = (_CUSP + by_shot * _CUSP_BY_SHOT) * (shape * shape) ** 2
    # The fit's few rounds leave more of a spot under a pixel wide, if it lies on a pixel's corner.
    unfinished = clip(0.2 * (curvature[0] + curvature[2] - 1.85), 0.0, 0.3) * np.sqrt(shape)
    leeway = height * (_LEEWAY / (1 + far * np.sqrt(np.abs(far))) + unfinished)
    forgiven = clip(residual, -leeway, leeway + height * cusp)
    # A count of a few photons has a long tail, for which it gets half a photon more.
    return (residual - forgiven) / (np.sqrt(sky + shot * (spot + leeway)) + 0.5 * shot)


def _is_padded(batch: Batch, fit: Gaussian) -> Mask:
    """A row or column of zeros amid noise has no readings. It matters if the spot reaches it."""
    is_zero = batch.readings == 0
    is_blank = is_zero.all(axis=0) | is_zero.all(axis=1, keepdims=True)
    is_lost = is_blank & batch.known & (fit.signals > 0.01 * batch.noise)
    # Where zeros are common, as among whole counts, a line of them can be chance.
    zeros, negatives = is_zero & batch.known & ~is_blank, batch.readings < 0
    return is_lost.any(axis=(0, 1)) & (zeros.sum(axis=(0, 1)) < negatives.sum(axis=(0, 1)))
