"""`fit`, with SciPy's calling convention and a search of its own."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import FitError

from ..._arrays import Floats
from ..._engine import job
from ..._warnings import warn_caller
from ..base import Base
from ..family import Family
from .arguments import find_optimizer, pop_parameters
from .checks import check_look_alike, check_model, looks_like_pitches
from .moments import Mismatch, match_moments
from .problem import Problem
from .sample import Sample
from .search import Found, maximum_likelihood


class Fitting(Base):
    _model: Family

    def fit(self, data: Any, *args: Any, **kwds: Any) -> tuple[float, ...]:
        """Return the shapes, `loc` and `scale` that best describe a sample of one cluster.

        Parameters
        ----------
        data : array_like or scipy.stats.CensoredData
            Centroids.
        *args : float, optional
            Guesses for the first shapes. None is needed.
        **kwds
            ``fa1``, ``fix_a1`` or ``f0`` fixes the first shape, and so on; ``floc`` and
            ``fscale`` fix `loc` and `scale`. Those two stay at 0 and 1 unless fixed, or given a
            guess as ``loc`` and ``scale``. ``method`` is "MLE" or "MM", which matches up to four
            moments. An ``optimizer``, as SciPy defines it, starts from the built-in one's result.

        Returns
        -------
        tuple of float
            The signals, the noises, `loc` and `scale`.

        Raises
        ------
        ValueError
            If the data are empty, constant or not finite, or a fixed value is invalid.
        scipy.stats.FitError
            If no valid result is found.

        Warns
        -----
        UserWarning
            If the result plainly does not describe the data, as for the centroids of a whole run,
            or if it is a close call between solutions with and without negative signals.
        RuntimeWarning
            If the search does not converge.

        Notes
        -----
        A sample cannot determine every shape. What it leaves open is drawn toward equal noises,
        and toward signals that follow a Gaussian half a pitch wide about the sample's median.
        A solution with a signal below minus its noise is chosen only on clear evidence.
        If nothing fixes the unit, the noises have a geometric mean of 1, or that of their guesses.

        Examples
        --------
        >>> from cogstats import cog2
        >>> data = cog2.rvs(20, 100, 16, 4, 4, 4, size=5000, random_state=1)
        >>> a1, a2, a3, *_ = cog2.fit(data, fs1=4, fs2=4, fs3=4)
        >>> print(round(a1), round(a2), round(a3))
        20 100 16
        """
        method = str(kwds.pop("method", "MLE")).upper()
        if method not in ("MLE", "MM"):
            raise ValueError(f"`method` must be 'MLE' or 'MM', got {method!r}")
        optimizer = find_optimizer(kwds.pop("optimizer", None))
        fixed, guessed = pop_parameters(self._model.shape_names, args, kwds)
        if kwds:
            names = ", ".join(f"f{name}" for name in self._model.shape_names)
            raise TypeError(f"Unknown arguments: {', '.join(kwds)}. To fix shapes, use {names}")
        sample = Sample.read(data)
        if method == "MM" and sample.intervals.size:
            raise ValueError("for censored data, `method` must be 'MLE'")

        # The search visits each observation many times, so compiling pays sooner.
        with np.errstate(all="ignore"), job(4 * int(sample.weights.sum())):
            ordered = sample.filled_in()
            problem = Problem(self, self._model, ordered, fixed, guessed)
            in_pitches = looks_like_pitches(problem)
            if method == "MM":
                mismatch = Mismatch(problem, ordered)
                found = Found(*match_moments(mismatch, sample))
            else:
                found = maximum_likelihood(problem, sample)
            point, converged = found.point, found.converged

            def cost(point: Floats) -> float:
                if method == "MM":
                    return np.nan_to_num(0.5 * np.sum(mismatch(point) ** 2), nan=np.inf)
                return problem.costs(point[None], sample)[0]

            if optimizer is not None:
                start, point = point, _hand_over(optimizer, cost, problem, point, data)
                converged = cost(point) < cost(start) + 0.5
            if not np.isfinite(cost(point)):
                raise FitError("the fit ended at parameters that cannot describe the data")
            result = problem.parameters(point)
            if converged and in_pitches and method == "MLE" and not sample.intervals.size:
                check_model(ordered, self(*result))
            check_look_alike(problem, found)
        if not converged:
            warn_caller("`fit` did not converge: fix more shapes, or give guesses", RuntimeWarning)
        return tuple(result.tolist())


def _hand_over(
    optimizer: Callable[..., Any],
    cost: Callable[[Floats], float],
    problem: Problem,
    point: Floats,
    data: Any,
) -> Floats:
    """Run a user's optimiser, which sees the free parameters themselves, as in SciPy."""

    def as_point(values: Floats) -> Floats:
        parameters = problem.fixed.copy()
        parameters[problem.free] = values
        return problem.point(parameters)

    start = problem.parameters(point)[problem.free]
    return as_point(
        optimizer(lambda values, *_: cost(as_point(values)), start, args=(data,), disp=0)
    )
