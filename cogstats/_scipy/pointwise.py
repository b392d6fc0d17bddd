"""The methods that map points to values: density, cdf, quantile and their relatives.

SciPy's public methods copy every shape to the length of x before they call a hook, which
costs more than the density itself. Ours keep their semantics and go to the mathematics directly.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import rv_continuous

from .._arrays import Floats
from .._gaussian.bounds import TOLERANCE
from .._gaussian.cumulative import log_probability
from .._gaussian.density import density, log_density
from .._gaussian.geometry import Cluster
from .._gaussian.quantile import quantile
from .base import Base
from .model import Method, Model
from .private import parse_arguments


def _pdf(x: Floats, cluster: Cluster, loc: Floats, scale: Floats) -> Floats:
    return density((x - loc) / scale, cluster) / scale


def _logpdf(
    x: Floats, cluster: Cluster, loc: Floats, scale: Floats, tolerance: float = TOLERANCE
) -> Floats:
    return log_density((x - loc) / scale, cluster, tolerance) - np.log(scale)


def rough_logpdf(model: Model, x: Floats, parameters: Sequence[Any], tolerance: float) -> Floats:
    """The log-density to an absolute `tolerance`. `parameters` are the shapes, loc and scale."""
    *shapes, loc, scale = parameters
    method = partial(_logpdf, tolerance=tolerance)
    return model.evaluate(method, x, shapes, loc, scale, tables=False)


def _probability(*, upper: bool, log: bool) -> Method:
    def function(x: Floats, cluster: Cluster, loc: Floats, scale: Floats) -> Floats:
        values = log_probability(np.asarray((x - loc) / scale), cluster, upper=upper, deep=log)
        return values if log else np.exp(values)

    return function


def _quantile(*, upper: bool) -> Method:
    def function(q: Floats, cluster: Cluster, loc: Floats, scale: Floats) -> Floats:
        return quantile(np.asarray(q), cluster, upper=upper) * scale + loc

    return function


def _method(name: str, function: Method, *, tables: bool = True) -> Callable[..., Any]:
    def of_x(self: "Pointwise", x: Any, *args: Any, **kwds: Any) -> Any:
        return self._model.evaluate(function, x, *parse_arguments(self, args, kwds), tables=tables)

    def of_q(self: "Pointwise", q: Any, *args: Any, **kwds: Any) -> Any:
        return of_x(self, q, *args, **kwds)

    method = of_q if name in ("ppf", "isf") else of_x
    method.__name__ = method.__qualname__ = name
    method.__doc__ = getattr(rv_continuous, name).__doc__
    return method


class Pointwise(Base):
    """Each hook is its public method, called without `loc` and `scale`."""

    _model: Model

    pdf = _pdf = _method("pdf", _pdf, tables=False)
    logpdf = _logpdf = _method("logpdf", _logpdf, tables=False)
    cdf = _cdf = _method("cdf", _probability(upper=False, log=False))
    sf = _sf = _method("sf", _probability(upper=True, log=False))
    logcdf = _logcdf = _method("logcdf", _probability(upper=False, log=True))
    logsf = _logsf = _method("logsf", _probability(upper=True, log=True))
    ppf = _ppf = _method("ppf", _quantile(upper=False))
    isf = _isf = _method("isf", _quantile(upper=True))
