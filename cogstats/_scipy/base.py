"""The base of every distribution here: SciPy's inherited methods, behind our conversion."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

from numpy.typing import ArrayLike
from scipy.stats import rv_continuous

from .._conversion import as_float, as_size, is_histogram
from .private import ScipyFrozen, drop_generic_methods

_NOT_ARRAYS = ("size", "random_state")


def refuse_histograms(method: str, *arguments: Any) -> None:
    """As an array, a histogram is its counts, which would pass for centroids."""
    if any(map(is_histogram, arguments)):
        raise TypeError(f"`{method}` takes no histogram. `fit`, `estimate` and `plot_fit` do")


def _converting(name: str, *leading: str) -> Callable[..., Any]:
    """SciPy's method, which takes the `leading` arrays, and then shapes, loc and scale."""
    inherited = getattr(rv_continuous, name)

    @wraps(inherited)
    def method(self: Any, *args: Any, **kwds: Any) -> Any:
        names = [*leading, *(self.shapes.split(", ") if self.shapes else ()), "loc", "scale"]
        refuse_histograms(name, *args, *kwds.values())
        arrays = [as_float(*pair)[()] for pair in zip(args, names, strict=False)]
        for key in kwds.keys() - _NOT_ARRAYS:
            kwds[key] = as_float(kwds[key], key)[()]
        others = args[len(names) :]
        if name == "rvs" and (size := others[0] if others else kwds.get("size")) is not None:
            as_size(size)
        return inherited(self, *arrays, *others, **kwds)

    return method


class FrozenBase(ScipyFrozen):
    def log_likelihood(self, x: ArrayLike) -> Any:
        """Return `logpdf`, but for a value on a point mass the logarithm of that mass."""
        return self.dist.log_likelihood(x, *self.args, **self.kwds)


class Base(rv_continuous):
    """SciPy would read a masked element's hidden value, and a quantity's bare number.

    `CentroidDistribution` has a `pdf`, a `cdf` and their kin of its own, which do not come here.
    """

    pdf, logpdf, cdf, logcdf, sf, logsf = (
        _converting(name, "x") for name in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf")
    )
    ppf, isf = _converting("ppf", "q"), _converting("isf", "q")
    rvs, median, entropy, support = map(_converting, ("rvs", "median", "entropy", "support"))
    interval = _converting("interval", "confidence")
    nnlf = _converting("nnlf", "theta", "x")
    fit_loc_scale = _converting("fit_loc_scale", "data")

    def log_likelihood(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return what each value adds to a log-likelihood. All arguments broadcast.

        It is `logpdf`, but for a value on a point mass it is the logarithm of that mass. So it is
        right for every distribution here, whereas a sum of `logpdf` is biased under a threshold.
        """
        return self.logpdf(x, *args, **kwds)

    def _attach_methods(self) -> None:
        super()._attach_methods()
        drop_generic_methods(self)

    def vecentropy(self, *shapes: Any) -> Any:
        """SciPy's older name for `entropy`."""
        return self._entropy(*shapes)

    def generic_moment(self, order: int, *shapes: Any) -> Any:
        """SciPy's older name for `moment`."""
        return self.moment(order, *shapes)
