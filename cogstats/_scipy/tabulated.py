"""A SciPy distribution without shapes, whose density is integrated once and then interpolated."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, blocks
from .._conversion import as_float
from .._laws.curve import Curve
from .._laws.tails import CUTS, Integrand, mean_of, moments_within_cuts, steady_moments
from .base import FrozenBase
from .summaries import Summaries


class Source(Protocol):
    """What a tabulated distribution describes, in pitches."""

    @property
    def curve(self) -> Curve: ...

    def sample(self, count: int, generator: Any) -> Floats: ...


class Tabulated(Summaries):
    def __init__(self, source: Source, **options: Any) -> None:
        self._source = source
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return super()._updated_ctor_param() | {"source": self._source}

    def _shape_info(self) -> list[Any]:
        return []

    @np.errstate(all="ignore")
    def _logpdf(self, x: Floats) -> Floats:
        return self._source.curve.log_density(x)

    @np.errstate(under="ignore")
    def _pdf(self, x: Floats) -> Floats:
        return np.exp(self._logpdf(x))

    @np.errstate(all="ignore")
    def _cdf(self, x: Floats) -> Floats:
        return self._source.curve.tail(x, upper=False)

    @np.errstate(all="ignore")
    def _sf(self, x: Floats) -> Floats:
        return self._source.curve.tail(x, upper=True)

    @np.errstate(all="ignore")
    def _ppf(self, q: Floats) -> Floats:
        return self._source.curve.quantile(q, upper=False)

    @np.errstate(all="ignore")
    def _isf(self, q: Floats) -> Floats:
        return self._source.curve.quantile(q, upper=True)

    def _rvs(self, size: Any = None, random_state: Any = None) -> Floats:
        result = np.empty(size or ())
        for index in blocks(result.shape, 2**16):
            block = result[index]
            result[index] = self._source.sample(block.size, random_state).reshape(block.shape)
        return result

    @np.errstate(all="ignore")
    def _moments_in_pitches(self, order: int, shapes: tuple[Any, ...]) -> Floats:
        median = self._ppf(np.array([0.5]))
        nodes = self._source.curve.nodes(-np.inf, np.inf, median + CUTS)
        return steady_moments(*moments_within_cuts(nodes, median, order))[: order + 1, 0]

    def _mean_between(
        self, integrand: Integrand, shapes: list[Floats], breaks: Floats, options: dict[str, Any]
    ) -> tuple[float, float]:
        function, low, high, _ = integrand
        middle = np.clip(self._ppf(np.array([0.5])), low, high)
        nodes = self._source.curve.nodes(low, high, np.append(middle + CUTS, breaks))
        if not nodes.mass.size:
            return 0.0, 0.0

        def over_panel(panel: int) -> float:
            return nodes.mass[panel] @ [function(x) for x in nodes.x[panel]]

        return mean_of(integrand, nodes, middle[0], over_panel), nodes.mass.sum()

    @np.errstate(all="ignore")
    def _entropy(self) -> float:
        nodes = self._source.curve.nodes(-np.inf, np.inf, np.empty(0))
        return -np.sum(nodes.mass * np.nan_to_num(self._logpdf(nodes.x), neginf=0))

    @np.errstate(all="ignore")
    def pdf_error(self, x: Floats) -> Floats:
        return self._source.curve.error(x)


class FrozenTabulated(FrozenBase):
    def pdf_error(self, x: ArrayLike) -> Any:
        """Return an estimated bound on the absolute error of ``pdf(x)``."""
        loc, scale = self.kwds["loc"], self.kwds["scale"]
        return (self.dist.pdf_error((as_float(x, "x") - loc) / scale) / scale)[()]
