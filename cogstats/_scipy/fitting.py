"""`fit` and `estimate`, with SciPy's calling convention and a search of their own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._fit.arguments import Request, read_fixed_errors, read_request
from .._fit.estimate import Estimate
from .._fit.solution import solve
from .._laws.family import Family
from .base import Base


class Fitting(Base):
    _family: Family

    def fit(self, data: Any, *args: Any, **kwds: Any) -> tuple[float, ...]:
        """Return the shapes, `loc` and `scale` that best describe a sample of one cluster.

        Parameters
        ----------
        data : array_like or scipy.stats.CensoredData
            Centroids. A censored interval includes its upper end. If that is the centre of a
            strip, and exact values lie on it too, the interval leaves out that point mass.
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
            The signals, the noises, `loc` and `scale`. `estimate` gives their errors too.

        Raises
        ------
        ValueError
            If the data are empty, constant or not finite, or a fixed value is invalid. With a
            threshold, also if `loc` or `scale` is free although values lie on a point mass.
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
        That costs half a unit of log-likelihood when a signal is off by half the cluster's size,
        or a noise by a factor of 1.65.
        A solution with a signal below minus its noise has to gain 8 units, and up to 3 more for
        each such signal. If nothing fixes the unit, the noises have a geometric mean of 1, or
        that of their guesses.

        Examples
        --------
        >>> from cogstats import cog2
        >>> data = cog2.rvs(20, 100, 16, 4, 4, 4, size=5000, random_state=1)
        >>> a1, a2, a3, *_ = cog2.fit(data, fs1=4, fs2=4, fs3=4)
        >>> print(round(a1), round(a2), round(a3))
        20 100 16
        """
        request = read_request(self._family.shape_names, data, args, kwds)
        with self._fit_job(request):
            return tuple(solve(self, self._family, request).parameters.tolist())

    def estimate(
        self, data: Any, *args: Any, fixed_errors: Mapping[Any, Any] | None = None, **kwds: Any
    ) -> Estimate:
        """Fit a sample of one cluster, and return the parameters with errors and a p-value.

        Parameters
        ----------
        data, *args, **kwds
            As for `fit`, whose values, warnings and exceptions this shares. ``method="MM"`` is
            refused, since the errors are those of the likelihood.
        fixed_errors : dict, optional
            Absolute standard errors of fixed parameters, which add to the errors of the others.
            In ``{"s1": 0.1, "s2": 0.1}`` the two err independently. Values that were measured
            as one number err together, and share a key: ``{("s1", "s2", "s3"): 0.1}``. Such a
            key can also take one error for each name.

        Returns
        -------
        Estimate
            Whatever the sample does not determine has an infinite error.

        Examples
        --------
        >>> from cogstats import cog2
        >>> data = cog2.rvs(20, 100, 16, 4, 4, 4, size=5000, random_state=1)
        >>> print(cog2.estimate(data, fs1=4, fs2=4, fs3=4))
        cog2 fitted to 5,000 centroids
          a1     signal, right               19.99 ± 0.22
          a2     signal, middle               99.6 ± 1.0
          a3     signal, left                15.90 ± 0.21
          s1     noise, right                    4 fixed
          s2     noise, middle                   4 fixed
          s3     noise, left                     4 fixed
          loc    centre of the middle strip      0 fixed
          scale  pitch                           1 fixed
        p-value 0.75, log-likelihood 8771.8
        """
        names = self._family.shape_names
        request = read_request(names, data, args, kwds)
        if request.method != "MLE":
            raise ValueError("`estimate` needs method='MLE'. For the method of moments, use `fit`")
        fixed_shifts = read_fixed_errors(fixed_errors, names, request.fixed)
        with self._fit_job(request):
            return Estimate(solve(self, self._family, request), fixed_shifts)

    @contextmanager
    def _fit_job(self, request: Request) -> Iterator[None]:
        """One engine serves a whole fit and its errors, whose differences need all digits."""
        with (
            np.errstate(all="ignore"),
            self._family.job("fit", int(request.sample.weights.sum()), 1),
        ):
            yield
