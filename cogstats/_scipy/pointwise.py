"""The methods that map points to values: density, cdf, quantile and their relatives.

SciPy's public methods copy every shape to the length of x before they call a hook, which
costs more than the density itself. Ours keep their semantics and go to the mathematics directly.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.stats import rv_continuous

from .._arrays import Floats
from .._laws.family import Cluster, Family, Method, Task
from .base import Base
from .private import parse_arguments


def _pdf(family: Family, x: Floats, cluster: Cluster, loc: Floats, scale: Floats) -> Floats:
    return family.density(family.in_pitches(x, loc, scale), cluster) / scale


def _logpdf(family: Family, x: Floats, cluster: Cluster, loc: Floats, scale: Floats) -> Floats:
    return family.log_density(family.in_pitches(x, loc, scale), cluster) - np.log(scale)


def rough_logpdf(family: Family, x: Floats, parameters: Sequence[Any], tolerance: float) -> Floats:
    """The log-likelihood to an absolute `tolerance`. `parameters` are the shapes, loc and scale."""

    def method(family: Family, x: Floats, cluster: Cluster, loc: Floats, scale: Floats) -> Floats:
        return family.log_likelihood(family.in_pitches(x, loc, scale), cluster, scale, tolerance)

    *shapes, loc, scale = parameters
    return family.evaluate(method, x, shapes, loc, scale, tables=False)


def _probability(*, upper: bool, log: bool) -> Method:
    def function(family: Family, x: Floats, cluster: Cluster, loc: Floats, scale: Floats) -> Floats:
        in_pitches = np.asarray(family.in_pitches(x, loc, scale))
        return family.probability(in_pitches, cluster, upper=upper, log=log)

    return function


def _quantile(*, upper: bool) -> Method:
    def function(family: Family, q: Floats, cluster: Cluster, loc: Floats, scale: Floats) -> Floats:
        return family.quantile(np.asarray(q), cluster, upper=upper) * scale + loc

    return function


def _method(name: str, function: Method, task: Task) -> Callable[..., Any]:
    def of_x(self: "Pointwise", x: Any, *args: Any, **kwds: Any) -> Any:
        tables = self._family.tabulates_density or task != "density"
        arguments = parse_arguments(self, args, kwds)
        return self._family.evaluate(function, x, *arguments, tables=tables, task=task)

    def of_q(self: "Pointwise", q: Any, *args: Any, **kwds: Any) -> Any:
        return of_x(self, q, *args, **kwds)

    method = of_q if task == "quantile" else of_x
    method.__name__ = method.__qualname__ = name
    method.__doc__ = getattr(rv_continuous, name).__doc__
    return method


class Pointwise(Base):
    """Each hook is its public method, called without `loc` and `scale`."""

    _family: Family

    pdf = _pdf = _method("pdf", _pdf, "density")
    logpdf = _logpdf = _method("logpdf", _logpdf, "density")
    cdf = _cdf = _method("cdf", _probability(upper=False, log=False), "probability")
    sf = _sf = _method("sf", _probability(upper=True, log=False), "probability")
    logcdf = _logcdf = _method("logcdf", _probability(upper=False, log=True), "probability")
    logsf = _logsf = _method("logsf", _probability(upper=True, log=True), "probability")
    ppf = _ppf = _method("ppf", _quantile(upper=False), "quantile")
    isf = _isf = _method("isf", _quantile(upper=True), "quantile")
