"""Mills' ratio M(z) = Phi(-z) / phi(z), from which every normal probability here is built."""

import math

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._engine import is_traced, polynomial

# (z + 5) M(z) and (z + 5)^2 (1 - z M(z)) are smooth up to z = infinity. These are their
# polynomials in (z - 5) / (z + 5) from `mpmath.chebyfit`, good to 2e-16 and 5e-15.
# fmt: off
_RATIO = (
    1.9280810471531578, -1.667866595188962, 1.241547061573868, -0.7859110755463757,
    0.41364471573254236, -0.17325473409151876, 0.05212550241608068, -0.007503282768653042,
    -0.001999962021267729, 0.0013658588163496476, -0.00014883274148516504, -0.0001247342626600514,
    4.181331469574555e-05, 9.971148298923085e-06, -6.941700609564945e-06, -8.298689394855559e-07,
    1.0879424939523628e-06, 8.978341548404004e-08, -1.7001344922544334e-07, -1.2572369954898982e-08,
    2.367968496638553e-08, 1.262664393784261e-09, -2.0469609328476833e-09,
)
_EXCESS = (
    3.5959476423421175, -5.8188273135257385, 6.082374411361309, -4.7982231651094045,
    2.934497249094271, -1.3522814191911992, 0.4174014967445373, -0.044026564435518285,
    -0.03029239151116957, 0.015146906621816633, -0.00026506304419306355, -0.0019985398057107604,
    0.00041388443994825827, 0.0002367123277307661, -9.154930008450835e-05, -3.059266505912202e-05,
    1.680394560842423e-05, 4.599206546822131e-06, -2.860466942092461e-06, -6.890570107069847e-07,
    4.1220549598672893e-07, 6.563355015877245e-08, -3.581089906903895e-08,
)
# fmt: on


def scipy_mills(z: Floats) -> Floats:
    """M(z) for any z, outside kernels."""
    return math.sqrt(math.pi / 2) * special.erfcx(z * math.sqrt(0.5))


# Below this range Phi(-z) is 1 to rounding, and above it phi(z) underflows.
MILLS_RANGE = (-8.5, 40.0)
_STEP = 2.0**-12  # a cubic about the nearest entry is then within 5e-14 at worst
_TABLE = scipy_mills(np.arange(MILLS_RANGE[0], MILLS_RANGE[1] + _STEP, _STEP))
# For fewer points than this, one call into SciPy beats many into NumPy.
_FEW_POINTS = 512


def are_few(z: Floats) -> bool:
    return not is_traced(z) and getattr(z, "size", 1) < _FEW_POINTS


def mills(z: Floats) -> Floats:
    """M(z) for z >= 0."""
    if are_few(z):
        return scipy_mills(z)
    inverse = 1 / (z + 5)
    return inverse * polynomial(_RATIO, 1 - 10 * inverse)


def mean_excess(z: Floats) -> Floats:
    """1 - z M(z) for z >= 0, which is E[max(Z - z, 0)] / phi(z), without the cancellation."""
    inverse = 1 / (z + 5)
    return inverse * inverse * polynomial(_EXCESS, 1 - 10 * inverse)


def excess_over(z: Floats, divisor: Floats) -> Floats:
    """`mean_excess`(z / divisor) / divisor, in one division."""
    inverse = 1 / (z + 5 * divisor)
    ratio = inverse * divisor
    return inverse * ratio * polynomial(_EXCESS, 1 - 10 * ratio)


def mills_in_range(z: Floats) -> Floats:
    """M(z) of either sign, within `MILLS_RANGE`.

    The short form of the density spends most of its time here. NumPy is quickest with a table and
    the Taylor series that follows from M' = z M - 1.
    """
    if is_traced(z):
        ratio = mills(np.abs(z))
        return np.where(z < 0, math.sqrt(2 * math.pi) * np.exp(0.5 * z * z) - ratio, ratio)
    if are_few(z):
        return scipy_mills(z)
    row = np.rint(z * (1 / _STEP))
    value = _TABLE.take((row - MILLS_RANGE[0] / _STEP).astype(np.intp), mode="clip")
    nearest = row * _STEP
    first = nearest * value - 1
    second = 0.5 * (nearest * first + value)
    third = (nearest * second + first) * (1 / 3)
    return polynomial((value, first, second, third), z - nearest)
