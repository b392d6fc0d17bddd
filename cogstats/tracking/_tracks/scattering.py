"""The size of multiple scattering."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import common_shape
from ..._conversion import as_float
from ..._warnings import warn_caller

_MOST_RADIATION_LENGTHS = 100


def scattering_angle(
    thickness: ArrayLike, momentum: ArrayLike, *, beta: ArrayLike = 1, charge: ArrayLike = 1
) -> Any:
    """Return the RMS scattering angle in one projection, in radians, by Highland's formula.

    It is the `scattering` of `fit_tracks` if positions and z have one unit. Otherwise multiply it
    by the unit of z over that of the positions: by 1,000 for millimetres and micrometres.

    Parameters
    ----------
    thickness : array_like
        The material that the track crosses, in radiation lengths. 300 um of silicon are 0.0032.
    momentum : array_like
        In MeV/c, so 5 GeV/c is 5000.
    beta : array_like, optional
        The particle's speed over that of light.
    charge : array_like, optional
        In elementary charges.

    Notes
    -----
    The angle is ``13.6 / (beta * momentum) * q * sqrt(t) * (1 + 0.038 * log(t * q**2 / beta**2))``
    for a thickness t and a charge q. All arguments broadcast, and a NaN gives NaN.
    This form is that of Lynch and Dahl, Nucl. Instrum. Methods B 58 (1991) 6.

    Examples
    --------
    >>> from cogstats.tracking import scattering_angle
    >>> print(f"{scattering_angle(0.0032, 5000):.2e}")
    1.20e-04
    """
    given = {"thickness": thickness, "momentum": momentum, "beta": beta, "charge": charge}
    arrays = {name: as_float(value, name) for name, value in given.items()}
    common_shape(**{name: array.shape for name, array in arrays.items()})
    thickness, momentum, beta, charge = arrays.values()
    for name, bad, expected in [
        ("thickness", (thickness < 0) | np.isinf(thickness), "finite and not negative"),
        ("momentum", momentum <= 0, "positive"),
        ("beta", (beta <= 0) | (beta > 1), "above 0 and at most 1"),
    ]:
        if bad.any():
            raise ValueError(f"`{name}` must be {expected}, got {arrays[name][bad].flat[0]}")
    if (thickness > _MOST_RADIATION_LENGTHS).any():
        warn_caller("`thickness` is in radiation lengths, and the formula holds only up to 100.")
    effective = thickness * (charge / beta) ** 2
    with np.errstate(divide="ignore"):
        correction = np.maximum(1 + 0.038 * np.log(effective), 0)
    return (13.6 / momentum * np.sqrt(effective) * correction)[()]
