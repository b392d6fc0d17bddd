"""`Estimate`, the result of a fit with its errors."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats
from ..._conversion import as_float
from ..._warnings import warn_caller
from ..arguments import Request
from ..data.sample import Sample
from ..inference.uncertainty import error_of_fraction, uncertainty
from ..solution import fit_job, solve
from .plot import draw_fit
from .report import summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Estimate:
    """A fit with its errors, as a distribution's ``estimate`` returns it. Print it for a table.

    Attributes
    ----------
    params : named tuple
        The signals, the noises, `loc` and `scale`, as ``fit`` returns them.
    errors : named tuple
        Their standard errors. A fixed parameter has 0, or what `fixed_errors` gave it. One that
        the sample does not determine has ``inf``, and its value is only a plausible choice.
    covariance : ndarray
        Of `params`. An undetermined parameter has ``inf`` on the diagonal, and NaN for its
        covariance with any other that has an error. Use `propagate` for combinations.
    distribution : frozen distribution
        The fitted cluster's distribution, without range and outliers.
    outlier_fraction : tuple of float
        The share of the events that are outliers, and its error. Without `outliers`, (0, 0).
    log_likelihood : float
        Of the sample. Weights are scaled to add up to the effective number of events.
    pvalue : float
        The chance of a worse fit if the law is right, allowing for the fitting. It is NaN if
        nothing is left to test, as for a histogram with no more bins than the fit can match.

    Examples
    --------
    >>> from cogstats import cog2
    >>> data = cog2.rvs(60, 100, 0, 4, 4, 4, size=5000, random_state=1)
    >>> result = cog2.estimate(data, noise=4)
    >>> print(f"{result.params.a1:.1f} {result.errors.a1:.1f} {result.errors.a3}")
    59.1 0.6 inf
    """

    __module__ = "cogstats"

    def __init__(self, request: Request, name: str, freeze: Callable[..., Any]) -> None:
        """Users do not call this. `freeze` makes a distribution of the parameters."""
        with fit_job(request):
            solution = solve(request)
            kind, optima, values, expected, self.log_likelihood, self.pvalue = solution
            self._uncertainty = uncertainty(kind, optima, expected, request.fixed_shifts)
            self.outlier_fraction = 0.0, 0.0
            if request.has_outliers:
                fraction = round(float(expected.observed.fraction), 11)
                self.outlier_fraction = fraction, error_of_fraction(kind, expected)
            self._table = summary(name, solution, self._uncertainty, self.outlier_fraction)
        self._observed, self._sample = expected.observed, kind.sample
        self.distribution = freeze(*self._observed.law.arguments)
        errors, correlation = self._uncertainty.of_linear(np.eye(values.size))
        names = tuple(kind.coordinates.names.vector.tolist())
        self.params, self.errors = named(names, values.tolist()), named(names, errors.tolist())
        self.covariance = _covariance(errors, correlation)

    def propagate(self, function: Callable[[Any], ArrayLike]) -> tuple[Any, Any]:
        """Return the value and the standard error of any function of the parameters.

        Parameters
        ----------
        function : callable
            Takes a named tuple like `params`, and returns a number or an array. It has to be
            about linear over the errors.

        Returns
        -------
        value, error : float or ndarray
            The error is infinite if the sample does not determine the value. It can be finite
            for a function of parameters that are each undetermined.

        Examples
        --------
        >>> from cogstats import cog5
        >>> data = cog5.from_strips([3, 20, 80, 30, 5], noise=4).rvs(5000, random_state=1)
        >>> result = cog5.estimate(data, noise=4)
        >>> total, error = result.propagate(lambda p: p.a1 + p.a2 + p.a3 + p.a4 + p.a5)
        >>> print(result.errors.a2, f"{total:.1f} {error:.1f}")
        inf 136.0 1.4
        """
        if not callable(function):
            raise TypeError(
                f"`function` must be one such as `lambda p: p.a1 - p.a3`, got {function!r:.60}"
            )

        def of_array(values: Floats) -> Floats:
            # NumPy's doubles, unlike Python's, keep their digits beside a constant in float32.
            result = function(self.params._make(values))
            array = as_float(result, "function(params)")
            if values is self._uncertainty.values and np.asarray(result).dtype in ("f4", "f2"):
                warn_caller("`function` rounds to float32, which spoils the error: use float64")
            return array

        value, error = self._uncertainty.of_function(of_array)
        return (value, error) if value.ndim else (float(value), float(error))

    def plot(
        self,
        ax: Axes | None = None,
        *,
        bins: int | str | ArrayLike | None = None,
        log: bool = False,
    ) -> tuple[Axes, Axes]:
        """Draw the sample's histogram, the fitted density and their residuals.

        The arguments and the result are those of `cogstats.plotting.plot_fit`. The curve includes
        the range and the outliers. A histogram keeps its bins, which `bins` can only join. A
        censored observation is shown at a place in its interval that is drawn from the fit.
        """
        law, sample = self.distribution, self._sample
        if sample.intervals.size and not sample.is_histogram:
            counts = sample.weights[sample.values.size :].astype(int)
            low, high = law.cdf(sample.intervals).repeat(counts, axis=1)
            levels = low + (high - low) * np.random.default_rng(0).random(low.size)
            sample = Sample.exact(np.append(sample.values, law.ppf(levels)))
        in_pitches = (self.params.loc, self.params.scale) == (0, 1)
        return draw_fit(self._observed, sample, law.dist.name, in_pitches, ax, bins, log)

    def __repr__(self) -> str:
        return self._table.as_text()

    def _repr_html_(self) -> str:
        return self._table.as_html()


def _covariance(errors: Floats, correlation: Floats) -> Floats:
    undetermined, varies = np.isinf(errors), errors > 0
    finite = np.where(undetermined, 0, errors)
    unknown = np.outer(undetermined, varies) | np.outer(varies, undetermined)
    covariance = np.where(unknown, np.nan, correlation * np.outer(finite, finite))
    np.fill_diagonal(covariance, errors**2)
    return covariance


def named(names: tuple[str, ...], values: Sequence[float]) -> Any:
    """A named tuple that pickles, although its class is made on demand."""
    return _tuple_class(names)(*values)


@cache
def _tuple_class(names: tuple[str, ...]) -> type:
    def reduce(values: tuple[float, ...]) -> tuple[Any, ...]:
        return named, (names, tuple(values))

    base = namedtuple("Parameters", names)  # type: ignore[misc]
    return type("Parameters", (base,), {"__slots__": (), "__reduce__": reduce})
