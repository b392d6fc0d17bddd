"""The equations of G. Landi and G. E. Landi, arXiv:2011.14474, with their misprints corrected.

They are here to reproduce the paper; the exact distributions are faster and need no
approximation. Each takes ``x``, signals, noises, ``loc`` and ``scale`` as a ``pdf`` does.
A single term can be negative.

The code keeps the paper's symbols. It writes ``v`` for a noise squared, and ``EX`` for the
product of E and X, which stays finite where the total signal E is zero.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import exp, pi, sqrt
from scipy.special import erf, erfc

from ._arrays import Floats, common_shape
from ._conversion import as_float

__all__ = [
    "cog3_approx",
    "cog3_cauchy",
    "cog3_left_approx",
    "cog3_main",
    "cog3_small",
    "cog4_approx",
    "cog4_cauchy",
    "cog4_main",
    "cog4_window_cauchy",
    "cog4_window_main",
    "cog5_approx",
    "cog5_cauchy",
    "cog5_main",
]

# Beyond this every term falls as 1 / x^2 to rounding, and its powers of x would overflow.
_FAR = 1e30


def _like_pdf(formula: Callable[..., Floats]) -> Callable[..., Any]:
    """Give a formula `loc`, `scale`, independence of the unit, and NaN for invalid arguments."""
    own = [p.replace(annotation=p.empty) for p in inspect.signature(formula).parameters.values()]
    place = [own[0].replace(name="loc", default=0), own[0].replace(name="scale", default=1)]
    signature = inspect.Signature(own + place)

    @functools.wraps(formula)
    def term(*args: Any, **kwargs: Any) -> Any:
        bound = signature.bind(*args, **kwargs)
        bound.apply_defaults()
        arrays = {name: as_float(value, name) for name, value in bound.arguments.items()}
        common_shape(**{name: array.shape for name, array in arrays.items()})
        x, *shapes, loc, scale = arrays.values()
        with np.errstate(all="ignore"):
            noises = shapes[len(shapes) // 2 :]
            unit = functools.reduce(np.maximum, noises)
            shapes = [shape / unit for shape in shapes]
            valid = (functools.reduce(np.minimum, noises, scale) > 0) & np.isfinite(sum(shapes))
            x = (x - loc) / scale
            values = formula(np.clip(x, -_FAR, _FAR), *shapes) / np.maximum(abs(x) / _FAR, 1) ** 2
            return np.where(valid, values / scale, np.nan)[()]

    vars(term)["__signature__"], term.__annotations__ = signature, {}
    return term


def _sigma(x: Floats, v: dict[int, Floats]) -> Floats:
    """The paper's Sigma, for strips keyed by their position."""
    return np.asarray(sum((t - x) ** 2 * v[t] for t in v))


def _window(
    x: Floats, *strips: tuple[Floats, Floats, int]
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """For strips (a, s, position), the pieces that eqs. 6, 9, 15, 16, 21, 27 and 28 share.

    They are the Gaussian factor over sqrt(2 pi Sigma^3), E times H, Sigma, F, and the
    exponential of the Cauchy term.
    """
    v = {t: s**2 for _, s, t in strips}
    E, EX = sum(a for a, _, _ in strips), sum(a * t for a, _, t in strips)
    Sigma = _sigma(x, v)
    F = np.asarray(sum((t - u) ** 2 * v[t] * v[u] for t in v for u in v if t < u))
    EH = np.asarray(sum((t * E - EX) * (t - x) * v[t] for t in v))
    gauss = exp(-((EX - x * E) ** 2) / (2 * Sigma)) / sqrt(2 * pi * Sigma**3)
    return gauss, EH, Sigma, F, exp(-sum((t * E - EX) ** 2 * v[t] for t in v) / (2 * F))


@_like_pdf
def cog3_main(
    x: Floats, a1: Floats, a2: Floats, a3: Floats, s1: Floats, s2: Floats, s3: Floats
) -> Floats:
    """Equation 6: the main term of the three-strip branch seeded on strip 2.

    Examples
    --------
    >>> from cogstats.published import cog3_main
    >>> print(cog3_main(0.44, 66.5, 66.5, 5.17, 3.9, 3.9, 3.9).round(3))
    4.538
    """
    v1, v2, v3 = s1**2, s2**2, s3**2
    gauss, EH, Sigma3, *_ = _window(x, (a1, s1, 1), (a2, s2, 0), (a3, s3, -1))
    H = (
        (a1 * (1 - 2 * x) - a3 * (1 + x)) * x * v2
        + (a3 * (x**2 - 1) + a2 * (1 - 3 * x + 2 * x**2)) * v1
        - (a1 - a2) * (1 + x) ** 2 * v3
    ) / sqrt(2 * _border_variance(x, v1, v2, v3) * Sigma3)
    return gauss * abs(EH) * erfc(-H) / 2


def _border_variance(x: Floats, v1: Floats, v2: Floats, v3: Floats) -> Floats:
    return (1 + x) ** 2 * v3 * (v1 + v2) + (1 - 2 * x) ** 2 * v1 * v2


@_like_pdf
def cog3_small(
    x: Floats, a1: Floats, a2: Floats, a3: Floats, s1: Floats, s2: Floats, s3: Floats
) -> Floats:
    """Equation 8: the small term of the same branch, with four misprints corrected.

    Examples
    --------
    >>> from cogstats.published import cog3_small
    >>> print(cog3_small(0.44, 66.5, 66.5, 5.17, 3.9, 3.9, 3.9).round(3))
    -0.04
    """
    v1, v2, v3 = s1**2, s2**2, s3**2
    B = _border_variance(x, v1, v2, v3)
    exponent = (
        (a1 - a2) ** 2 * (1 + x) ** 2 * v3
        + (a3 - a1 + (2 * a1 + a3) * x) ** 2 * v2
        + (a2 - a3 - (2 * a2 + a3) * x) ** 2 * v1
    ) / (2 * B)
    w1, w2, w3 = (1 + x) * v2 * v3, (1 + x) * v1 * v3, (1 - 2 * x) * v1 * v2
    factor = (w1 - 2 * w2 + w3) / (2 * pi * sqrt(B) * _sigma(x, {1: v1, 0: v2, -1: v3}))
    return (
        exp(-exponent) * factor * erf((a1 * w1 + a2 * w2 + a3 * w3) / (s1 * s2 * s3 * sqrt(2 * B)))
    )


@_like_pdf
def cog3_cauchy(
    x: Floats, a1: Floats, a2: Floats, a3: Floats, s1: Floats, s2: Floats, s3: Floats
) -> Floats:
    """Equation 9: the approximate Cauchy term of the same branch, which survives without a signal.

    Examples
    --------
    >>> from cogstats.published import cog3_cauchy
    >>> print(cog3_cauchy(0, 0, 0, 0, 1, 1, 1).round(3))
    0.195
    """
    v1, v2, v3 = s1**2, s2**2, s3**2
    *_, F, cauchy = _window(x, (a1, s1, 1), (a2, s2, 0), (a3, s3, -1))
    seeded = erfc((a1 * v2 * v3 - 2 * a2 * v1 * v3 + a3 * v1 * v2) / sqrt(2 * v1 * v2 * v3 * F))
    return cauchy * seeded * 9 * v1 * v2 * v3 / (2 * pi * sqrt(F) * _border_variance(x, v1, v2, v3))


@_like_pdf
def cog3_approx(
    x: Floats,
    a1: Floats, a2: Floats, a3: Floats, a4: Floats,
    s1: Floats, s2: Floats, s3: Floats, s4: Floats,
) -> Floats:  # fmt: skip
    """Equation 7: the main terms of both branches at the right border. It approximates `cog3.pdf`.

    Examples
    --------
    >>> from cogstats.published import cog3_approx
    >>> print(cog3_approx(0.44, 66.5, 66.5, 5.17, 5.17, 3.9, 3.9, 3.9, 3.9).round(3))
    4.598
    """
    return cog3_main(x, a1, a2, a3, s1, s2, s3) + cog3_main(1 - x, a2, a1, a4, s2, s1, s4)


@_like_pdf
def cog3_left_approx(
    x: Floats,
    a1: Floats, a2: Floats, a3: Floats, a5: Floats,
    s1: Floats, s2: Floats, s3: Floats, s5: Floats,
) -> Floats:  # fmt: skip
    """Equation 7 at the left border, substituted as after eq. 11. It approximates `cog3_left.pdf`.

    Examples
    --------
    >>> from cogstats.published import cog3_left_approx
    >>> print(cog3_left_approx(-0.44, 5.17, 66.5, 66.5, 5.17, 3.9, 3.9, 3.9, 3.9).round(3))
    4.598
    """
    return cog3_main(-x, a3, a2, a1, s3, s2, s1) + cog3_main(x + 1, a2, a3, a5, s2, s3, s5)


@_like_pdf
def cog4_window_main(
    x: Floats,
    a1: Floats, a2: Floats, a3: Floats, a4: Floats,
    s1: Floats, s2: Floats, s3: Floats, s4: Floats,
) -> Floats:  # fmt: skip
    """Equation 15: the main term of the fixed window of strips 3, 2, 1, 4.

    Examples
    --------
    >>> from cogstats.published import cog4_window_main
    >>> print(cog4_window_main(0, 12, 120, 12, 2, 3.9, 3.9, 3.9, 3.9).round(3))
    5.534
    """
    gauss, EH, Sigma4, F, _ = _window(x, (a1, s1, 1), (a2, s2, 0), (a3, s3, -1), (a4, s4, 2))
    return gauss * EH * erf(EH / sqrt(2 * Sigma4 * F))


@_like_pdf
def cog4_window_cauchy(
    x: Floats,
    a1: Floats, a2: Floats, a3: Floats, a4: Floats,
    s1: Floats, s2: Floats, s3: Floats, s4: Floats,
) -> Floats:  # fmt: skip
    """Equation 16, with one misprint corrected: the Cauchy term that makes eq. 15 exact.

    Examples
    --------
    >>> from cogstats.published import cog4_window_cauchy
    >>> print(cog4_window_cauchy(0, 0, 0, 0, 0, 1, 1, 1, 1).round(3))
    0.237
    """
    *_, Sigma4, F, cauchy = _window(x, (a1, s1, 1), (a2, s2, 0), (a3, s3, -1), (a4, s4, 2))
    return cauchy * sqrt(F) / (pi * Sigma4)


@_like_pdf
def cog4_main(
    x: Floats,
    a1: Floats, a2: Floats, a3: Floats, a4: Floats, a5: Floats,
    s1: Floats, s2: Floats, s3: Floats, s4: Floats, s5: Floats,
) -> Floats:  # fmt: skip
    """Equation 21, with M from eq. 22: the main term of the four-strip branch that takes strip 4.

    Examples
    --------
    >>> from cogstats.published import cog4_main
    >>> print(cog4_main(0, 12, 120, 12, 2, 2, 3.9, 3.9, 3.9, 3.9, 3.9).round(3))
    2.123
    """
    v4, v5 = s4**2, s5**2
    gauss, EH, Sigma4, *_ = _window(x, (a1, s1, 1), (a2, s2, 0), (a3, s3, -1), (a4, s4, 2))
    Sigma3 = _sigma(x, {1: s1**2, 0: s2**2, -1: s3**2})
    M = (-(a4 - a5) * Sigma3 + (2 - x) * (a1 - a3 + 2 * a5 - x * (a1 + a2 + a3 + a5)) * v4) / sqrt(
        2 * Sigma4 * (Sigma4 * v5 + Sigma3 * v4)
    )
    return gauss * EH * erfc(M) / 2


@_like_pdf
def cog4_cauchy(
    x: Floats,
    a1: Floats, a2: Floats, a3: Floats, a4: Floats, a5: Floats,
    s1: Floats, s2: Floats, s3: Floats, s4: Floats, s5: Floats,
) -> Floats:  # fmt: skip
    """Equation 23: the Cauchy-like term of the same branch.

    Examples
    --------
    >>> from cogstats.published import cog4_cauchy
    >>> print(cog4_cauchy(0, 12, 120, 12, 2, 2, 3.9, 3.9, 3.9, 3.9, 3.9).round(3))
    0.016
    """
    v1, v2, v3, v4, v5 = s1**2, s2**2, s3**2, s4**2, s5**2
    Sigma3 = _sigma(x, {1: v1, 0: v2, -1: v3})
    Sigma4 = Sigma3 + (2 - x) ** 2 * v4
    B = Sigma3 * v4 + Sigma4 * v5
    exponent = (
        (a1 - a3 + 2 * a4 - x * (a1 + a2 + a3 + a4)) ** 2 * v5
        + (a1 - a3 + 2 * a5 - x * (a1 + a2 + a3 + a5)) ** 2 * v4
        + (a5 - a4) ** 2 * Sigma3
    ) / (2 * B)
    factor = ((x - 1) * v1 + 2 * x * v2 + 3 * (1 + x) * v3) * v4
    return exp(-exponent) * factor / (2 * pi * Sigma4 * sqrt(B))


@_like_pdf
def cog4_approx(
    x: Floats,
    a1: Floats, a2: Floats, a3: Floats, a4: Floats, a5: Floats,
    s1: Floats, s2: Floats, s3: Floats, s4: Floats, s5: Floats,
) -> Floats:  # fmt: skip
    """Equations 21 and 23 for both branches. It approximates `cog4.pdf`.

    For a faint cluster it turns negative in one tail.

    Examples
    --------
    >>> from cogstats.published import cog4_approx
    >>> print(cog4_approx(0, 12, 120, 12, 2, 2, 3.9, 3.9, 3.9, 3.9, 3.9).round(3))
    4.279
    """
    right = x, a1, a2, a3, a4, a5, s1, s2, s3, s4, s5
    left = -x, a3, a2, a1, a5, a4, s3, s2, s1, s5, s4
    return cog4_main(*right) + cog4_cauchy(*right) + cog4_main(*left) + cog4_cauchy(*left)


@_like_pdf
def cog5_main(
    x: Floats,
    a1: Floats, a2: Floats, a3: Floats, a4: Floats, a5: Floats,
    s1: Floats, s2: Floats, s3: Floats, s4: Floats, s5: Floats,
) -> Floats:  # fmt: skip
    """Equation 27: the main term of the five-strip density.

    Examples
    --------
    >>> from cogstats.published import cog5_main
    >>> print(cog5_main(0, 12, 120, 12, 2, 2, 3.9, 3.9, 3.9, 3.9, 3.9).round(3))
    4.787
    """
    gauss, EH, Sigma5, F5, _ = _window(
        x, (a1, s1, 1), (a2, s2, 0), (a3, s3, -1), (a4, s4, 2), (a5, s5, -2)
    )
    return gauss * EH * erf(EH / sqrt(2 * Sigma5 * F5))


@_like_pdf
def cog5_cauchy(
    x: Floats,
    a1: Floats, a2: Floats, a3: Floats, a4: Floats, a5: Floats,
    s1: Floats, s2: Floats, s3: Floats, s4: Floats, s5: Floats,
) -> Floats:  # fmt: skip
    """Equation 28: the Cauchy term that makes eq. 27 exact.

    Examples
    --------
    >>> from cogstats.published import cog5_cauchy
    >>> print(cog5_cauchy(0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1).round(3))
    0.225
    """
    *_, Sigma5, F5, cauchy = _window(
        x, (a1, s1, 1), (a2, s2, 0), (a3, s3, -1), (a4, s4, 2), (a5, s5, -2)
    )
    return cauchy * sqrt(F5) / (pi * Sigma5)


@_like_pdf
def cog5_approx(
    x: Floats,
    a1: Floats, a2: Floats, a3: Floats, a4: Floats, a5: Floats,
    s1: Floats, s2: Floats, s3: Floats, s4: Floats, s5: Floats,
) -> Floats:  # fmt: skip
    """Equation 27 with A Erf(A) taken as the size of A. It approximates `cog5.pdf`.

    Examples
    --------
    >>> from cogstats.published import cog5_approx
    >>> print(cog5_approx(0, 12, 120, 12, 2, 2, 3.9, 3.9, 3.9, 3.9, 3.9).round(3))
    4.787
    """
    gauss, EH, *_ = _window(x, (a1, s1, 1), (a2, s2, 0), (a3, s3, -1), (a4, s4, 2), (a5, s5, -2))
    return gauss * abs(EH)
