"""Noiseless spots, integrated over their pixels, for the tests and benchmarks of `pixels`."""

import numpy as np
from scipy import special


def _turned(x, y, angle):
    return x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)


def _round(x, y):
    return np.exp(-0.5 * (x * x + y * y))


def _airy(x, y):
    radius = 1.37 * np.hypot(x, y) + 1e-9
    return (special.j1(radius) / radius) ** 2


# Of x and y in widths. The first, Airy's and Moffat's are equally wide at half their height.
SHAPES = {
    "round": _round,
    "elliptical": lambda x, y: _round(x / 1.4, y * 1.4),
    "Airy": _airy,
    "Moffat": lambda x, y: (1 + (x * x + y * y) / 4.34) ** -2.5,
    "double": lambda x, y: _round(x - 1.3, y) + 0.6 * _round(x + 1.7, y),
    "ring": lambda x, y: np.exp(-0.5 * ((np.hypot(x, y) - 1.6) / 0.6) ** 2),
}


def light(shape, side, width, offset=(0, 0), angle=0):
    """The pixels of a spot with a fixed brightness, `offset` from the stamp's middle."""
    fine = (np.arange(5 * side) + 0.5) / 5 - side / 2
    x, y = _turned((fine - offset[0]) / width, (fine[:, None] - offset[1]) / width, angle)
    return SHAPES[shape](x, y).reshape(side, 5, side, 5).sum(axis=(1, 3))


def spot(shape, side, width, peak, offset=(0, 0), angle=0):
    """A stamp whose brightest pixel reads `peak`, with the spot `offset` from its middle."""
    pixels = light(shape, side, width, offset, angle)
    return peak * pixels / pixels.max()
