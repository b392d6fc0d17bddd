"""`Estimate`, the result of a fit with its errors."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._conversion import as_float
from .arguments import Request, read_fixed_errors
from .checks import check_masses_stay
from .information import expectation
from .plot import draw_fit
from .report import summary
from .smooth_test import p_value
from .solution import Solution, fit_job, solve
from .uncertainty import uncertainty

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def estimate(dist: Any, request: Request, fixed_errors: Any) -> Estimate:
    if request.method != "MLE":
        raise ValueError("`estimate` needs method='MLE'. For the method of moments, use `fit`")
    fixed_shifts = read_fixed_errors(fixed_errors, request.family.shape_names, request.fixed)
    with fit_job(request):
        return Estimate(solve(dist, request), fixed_shifts)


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
        The fitted law.
    log_likelihood : float
        Of the sample under that law.
    pvalue : float
        The chance of a worse fit if the law is right, allowing for the fitting. It is NaN if
        nothing is left to test, as for a histogram with no more bins than the fit can match.

    Examples
    --------
    >>> from cogstats import cog2
    >>> data = cog2.rvs(60, 100, 0, 4, 4, 4, size=5000, random_state=1)
    >>> result = cog2.estimate(data, fs1=4, fs2=4, fs3=4)
    >>> print(f"{result.params.a1:.1f} {result.errors.a1:.1f} {result.errors.a3}")
    59.1 0.6 inf
    """

    __module__ = "cogstats"

    def __init__(self, solution: Solution, fixed_shifts: Floats) -> None:
        problem, sample, found, values = solution
        if fixed_shifts[:, -2:].any():
            check_masses_stay(sample, "`loc` and `scale` can have no `fixed_errors`")
        expected = expectation(problem, values, sample, problem.free | fixed_shifts.any(axis=0))
        self.distribution, self.pvalue = expected.law, p_value(problem, sample, expected)
        self._uncertainty = uncertainty(problem, expected, fixed_shifts, sample, found.passed)
        errors, effects = self._uncertainty.of_linear(np.eye(values.size))
        names = (*problem.family.shape_names, "loc", "scale")
        self.params, self.errors = named(names, values.tolist()), named(names, errors.tolist())
        self.covariance = _covariance(errors, effects)
        self.log_likelihood = problem.log_likelihood(found.point, sample)
        self._values, self._intervals = sample.values.copy(), sample.intervals
        self._counts = sample.weights[sample.values.size :].astype(int)
        self._table = summary(solution, self._uncertainty, self.pvalue, self.log_likelihood)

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
        >>> result = cog5.estimate(data, fs1=4, fs2=4, fs3=4, fs4=4, fs5=4)
        >>> total, error = result.propagate(lambda p: p.a1 + p.a2 + p.a3 + p.a4 + p.a5)
        >>> print(result.errors.a2, f"{total:.1f} {error:.1f}")
        inf 136.0 1.4
        """
        if not callable(function):
            raise TypeError(
                f"`function` must be one such as `lambda p: p.a1 - p.a3`, got {function!r:.60}"
            )

        def of_array(values: Floats) -> Floats:
            return as_float(function(self.params._make(values.tolist())), "function(params)")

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

        The arguments and the result are those of `cogstats.plotting.plot_fit`. A censored
        observation is shown at a place in its interval that is drawn from the fitted law.
        """
        law, values = self.distribution, self._values
        if self._counts.size:
            low, high = law.cdf(self._intervals).repeat(self._counts, axis=1)
            levels = low + (high - low) * np.random.default_rng(0).random(low.size)
            values = np.append(values, law.ppf(levels))
        return draw_fit(law, self.params.loc, self.params.scale, values, ax, bins, log)

    def __repr__(self) -> str:
        return self._table.as_text()

    def _repr_html_(self) -> str:
        return self._table.as_html()


def _covariance(errors: Floats, effects: Floats) -> Floats:
    undetermined, varies = np.isinf(errors), errors > 0
    unknown = np.outer(undetermined, varies) | np.outer(varies, undetermined)
    covariance = np.where(unknown, np.nan, effects.T @ effects)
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
