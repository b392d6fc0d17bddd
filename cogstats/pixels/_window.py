"""The window that suits each stamp's spot.

For a Gaussian spot the best window is the spot itself over each pixel's variance. The rest of this
file keeps that choice safe for real spots. Its constants were chosen on the simulated spots of
``benchmarks/accuracy/spot_window.py``. Readings are in units of the least noise.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._engine import clip, kernel, summed_kernel
from ._fit import LEAST_SHARE, Gaussian, widths, with_widths_within
from ._stamps import Batch, in_a_row

# In pixels. A narrower window makes positions lock to the pixels' centres.
_LEAST_WIDTH = 0.9
# Shot noise flattens the window at most down to this share of the spot's peak.
_FLAT_DOWN_TO = 0.002


class Window(NamedTuple):
    """The weight g / (1 + flatness g), for a Gaussian g. Arrays end in the axis of the stamps."""

    curvature: tuple[Floats, ...]  # of g
    flatness: Floats
    trust: Floats  # a further factor for each pixel, with the axes (pixels, stamps)
    correction: Floats  # the share of the fitted spot's own bias that is taken off
    peakedness: Floats  # how much of `peaked` the spot has beyond the fit
    misfit: Floats  # the variance of the spot's core about the fit, beyond its noise


def peaked(squares: Floats) -> Floats:
    """The first relative change of a round profile that a Gaussian fit cannot take up.

    It is Laguerre's second polynomial of the squared distance in widths. It sharpens the core and
    adds wings, as seeing does, or with the other sign makes the core of an Airy spot.
    """
    return 1 - 2 * squares + squares * squares / 2


def fixed_window(batch: Batch, width: Floats) -> Window:
    """The round window of SExtractor, which neither shot noise nor a noise map changes."""
    zero = np.zeros(width.shape)
    trust = in_a_row(batch.known).astype(float)
    return Window((width**-2, zero, width**-2), zero, trust, zero, zero, zero)


def tuned_window(batch: Batch, fit: Gaussian) -> Window:
    pixels = in_a_row(batch.known), in_a_row(batch.noise**2), in_a_row(fit.signals), batch.shot
    (total, information), core, (area, wings), (match, norm) = _about_the_fit(
        in_a_row(batch.readings), *pixels, fit.height
    )
    sky, shot, misfit = np.array(core) / total
    misfit, wings = np.fmax(misfit, 0), np.fmax(wings / area, 0)
    # A Moffat spot has a peakedness of 0.1. A faint one cannot show that, and is drawn toward 0.
    peakedness = np.clip(match / (norm + 0.05**-2), -0.25, 0.25)
    signal_to_noise, at_peak = fit.height * np.sqrt(information), shot * fit.height
    # Wings that the fit lacks add shot noise, as a sky would.
    flatness = at_peak / (sky + shot * wings + _FLAT_DOWN_TO * at_peak)
    # The fit to a few photons tends to follow a clump, and there a wide window costs little.
    widening = 1 + 40 / signal_to_noise**2 * flatness / (3 + flatness)
    # Only for a Gaussian does the correction undo the bias from the pixels' grid. It shows in
    # other spots once they are bright, and a wider window smooths it away.
    least = _LEAST_WIDTH + np.minimum(
        0.15 * np.log10(1 + misfit / (sky + at_peak)), 0.4 * np.log10(1 + signal_to_noise / 100)
    )
    size = batch.size
    curvature = with_widths_within(fit.curvature / widening, least, np.fmax(size.max() / 3, least))
    # The fit says nothing about a spot within one pixel, or beyond a stamp that shows no flanks.
    long, short = widths(fit.curvature)
    correction = np.interp(short, [0.4, 0.55], [0, 1])
    correction *= np.interp(long / size.max(), [0.22, 0.3], [1, 0])
    # The stamp's border matters to a spot's wings only if they stand well above the noise.
    taper = correction / (1 + (30 / signal_to_noise) ** 2)
    # Half a pixel beyond the nearer border, as a distance from the spot.
    reach = np.minimum(fit.centre + 1, size - fit.centre) + np.where(size > 1, 0, 1)
    trust = _trust(*pixels, sky, misfit, taper, *zip(batch.columns, fit.centre, reach, strict=True))
    return Window(tuple(curvature), flatness, trust, correction, peakedness, misfit)


@summed_kernel
def _about_the_fit(
    readings: Floats, known: Floats, sky: Floats, spot: Floats, shot: Floats | float, height: Floats
) -> tuple[tuple[Floats, ...], ...]:
    """Sums over the spot's core, over a ring about three widths out, and for a fit of `peaked`."""
    shape, residual = spot / height, readings - spot
    precision = known / (sky + shot * (spot + LEAST_SHARE * height))
    weight, change = precision * shape, spot * peaked(-2 * np.log(shape))
    outside = (1 - shape) * (1 - shape)
    ring = known * np.sqrt(np.sqrt(shape)) * (outside * outside) ** 2
    return (
        (weight, weight * shape),
        (weight * sky, weight * shot, weight * (residual * residual - sky - shot * spot)),
        (ring, ring * residual),
        (precision * change * residual, precision * change * change),
    )


@kernel
def _trust(
    known: Floats,
    sky: Floats,
    spot: Floats,
    shot: Floats | float,
    mean_sky: Floats,
    misfit: Floats,
    taper: Floats,
    *axes: tuple[Floats, Floats, Floats],
) -> Floats:
    """A pixel counts less if it is noisy, or if its mirror image in the spot is off the stamp."""
    inside: Floats | float = 1.0
    for place, centre, reach in axes:
        # A smooth step over two pixels is the same on both sides, wherever the pixels lie.
        depth = clip((reach - np.abs(place - centre)) / 2, 0.0, 1.0)
        inside = inside * depth * depth * (3 - 2 * depth)
    # Unequal weights would turn the misfit into a bias, so it evens them out.
    rest = shot * spot + misfit
    return known * (mean_sky + rest) / (sky + rest) * (1 - taper * (1 - inside))
