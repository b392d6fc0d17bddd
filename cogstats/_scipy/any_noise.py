"""The distribution of a centroid whose strips have any independent laws."""

import math
import operator
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._algorithms import Algorithm
from .._any_noise.curve import Curve
from .._any_noise.integral import Integral
from .._arrays import Array, as_float, blocks
from .._gaussian.moments import INNER_CUT, OUTER_CUT, STEADY
from .frozen import ScipyFrozen
from .strips import columns
from .summaries import warn_of_tails

DEFAULT_SAMPLES, MIN_SAMPLES, MAX_SAMPLES = 2**18, 2**8, 2**22


class StripLaws:
    """An algorithm with one distribution for each strip that it reads."""

    def __init__(self, algorithm: Algorithm, distributions: Sequence[Any], samples: int) -> None:
        if not isinstance(distributions, Sequence | np.ndarray):
            raise TypeError(f"`distributions` must be a list, got {distributions!r:.60}")
        used = columns(algorithm, len(distributions), "distributions")
        if not MIN_SAMPLES <= operator.index(samples) <= MAX_SAMPLES:
            raise ValueError(
                f"`samples` must be from {MIN_SAMPLES} to {MAX_SAMPLES}, got {samples}"
            )
        self.algorithm, self.samples = algorithm, samples
        self.laws = [_checked(distributions[i], f"`distributions[{i}]`") for i in used]

    @cached_property
    def curve(self) -> Curve:
        # Interpolation should add less error than the integration has.
        tolerance = 1e-4 * math.sqrt(DEFAULT_SAMPLES / self.samples)
        with np.errstate(all="ignore"):
            return Curve(Integral(self.algorithm, self.laws, self.samples), tolerance)


def _checked(law: Any, name: str) -> Any:
    try:
        median = law.ppf(0.5)
        law.pdf(median)
    except (AttributeError, TypeError):
        raise TypeError(
            f"{name} must be a frozen continuous distribution, such as "
            f"scipy.stats.laplace(12, 3), got {law!r:.60}"
        ) from None
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(f"{name} must have valid, scalar parameters: its median is {median}")
    return law


class AnyNoise(stats.rv_continuous):
    def __init__(self, strips: StripLaws, **options: Any) -> None:
        self._strips = strips
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return super()._updated_ctor_param() | {"strips": self._strips}

    @np.errstate(all="ignore")
    def _logpdf(self, x: Array) -> Array:
        return self._strips.curve.log_density(x)

    @np.errstate(under="ignore")
    def _pdf(self, x: Array) -> Array:
        return np.exp(self._logpdf(x))

    @np.errstate(all="ignore")
    def _cdf(self, x: Array) -> Array:
        return self._strips.curve.tail(x, upper=False)

    @np.errstate(all="ignore")
    def _sf(self, x: Array) -> Array:
        return self._strips.curve.tail(x, upper=True)

    @np.errstate(all="ignore")
    def _ppf(self, q: Array) -> Array:
        return self._strips.curve.quantile(q, upper=False)

    @np.errstate(all="ignore")
    def _isf(self, q: Array) -> Array:
        return self._strips.curve.quantile(q, upper=True)

    def _rvs(self, size: Any = None, random_state: Any = None) -> Array:
        result = np.empty(size or ())
        for index in blocks(result.shape, 2**16):
            count = result[index].size
            readings = [law.rvs(size=count, random_state=random_state) for law in self._strips.laws]
            result[index] = self._strips.algorithm.apply(np.array(readings)).reshape(
                result[index].shape
            )
        return result

    def _pieces(self) -> tuple[Array, Array]:
        curve = self._strips.curve
        return curve.position((curve.t[1:] + curve.t[:-1]) / 2), curve.masses[1:-1] / curve.total

    def _munp(self, n: int) -> float:
        x, masses = self._pieces()
        distance = np.abs(x - self._strips.curve.middle)
        inner, outer = (masses * (distance < cut) for cut in (INNER_CUT, OUTER_CUT))
        spreads = [
            np.average((x - np.average(x, weights=w)) ** (n + n % 2), weights=w) if w.any() else 0
            for w in (inner, outer)
        ]
        if abs(spreads[0] - spreads[1]) < STEADY * spreads[1]:
            return np.average(x**n, weights=outer)
        warn_of_tails("A moment")
        return np.nan

    def _entropy(self) -> float:
        x, masses = self._pieces()
        return -masses @ np.nan_to_num(self._logpdf(x), neginf=0)


class FrozenAnyNoise(ScipyFrozen):
    @np.errstate(all="ignore")
    def pdf_error(self, x: ArrayLike) -> Any:
        """Return an estimated bound on the absolute error of ``pdf(x)``."""
        loc, scale = self.kwds["loc"], self.kwds["scale"]
        return (self.dist._strips.curve.error((as_float(x, "x") - loc) / scale) / scale)[()]
