"""The `rv_continuous` subclass behind `cog3`, `cog4`, `cog5` and every other algorithm.

Its `_pdf`, `_cdf` and `_rvs` say what is computed, and where. The mathematics is in `_laws`.
"""

import inspect
import itertools
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import CensoredData, rv_continuous

from .._arrays import Floats, Mask, blocks, common_shape
from .._conversion import as_float, as_positive, as_size, check_same_unit
from .._fit.arguments import Request, read_request
from .._fit.result.estimate import Estimate
from .._fit.solution import fit
from .._laws.family import Family, Formula, Task
from .._laws.tails import Integrand
from .._strips import as_noise, as_strips, columns
from .base import FrozenBase, refuse_histograms
from .private import ShapeInfo, censored_parts, parse_arguments, quick_copy
from .summaries import Summaries, is_valid_place

_HOW_TO_CALL = """

Call it as any distribution of `scipy.stats`: ``{0.name}.pdf(x, {0.shapes}, loc=0, scale=1)``.
Each ``a`` is a strip's noiseless signal and each ``s`` its Gaussian noise, in any one unit.
`loc` is the centre of the reference strip and `scale` the pitch. All arguments broadcast.
``from_strips`` takes the strips from left to right, and ``estimate`` is ``fit`` with errors.

"""
_DENSITY = r"""If branch :math:`b` of the algorithm has the value :math:`N_b / D_b`, the density is

.. math:: p(x) = \sum_b f_{W_b}(0)\, \mathrm{E}\big[\,|D_b|\, 1_b \mid W_b = 0\,\big].

Here :math:`f_{W_b}` is the normal density of :math:`W_b = N_b - x D_b`, and :math:`1_b` is 1 for
the readings that take this branch. The expectation is computed without approximation.

References
----------
The paper is G. Landi and G. E. Landi, `arXiv:2011.14474 <https://arxiv.org/abs/2011.14474>`__.

"""

# Our methods do not all go through these hooks, so a subclass's would be ignored by some.
_BYPASSED: tuple[str, ...] = ("_pdf", "_logpdf", "_cdf", "_logcdf", "_sf", "_logsf", "_ppf", "_isf")
_BYPASSED += ("_argcheck", "_get_support", "_munp", "_entropy")


class Frozen(FrozenBase):
    """A distribution with its shapes (`args`), `loc` and `scale` (`kwds`) fixed, as in SciPy."""

    def __init__(
        self, dist: Any, family: Family, args: tuple[Any, ...], kwds: dict[str, Any]
    ) -> None:
        parse_arguments(dist, args, kwds)
        self.args, self.kwds = args, kwds
        self.a, self.b = dist.a, dist.b
        self.dist = quick_copy(dist, _family=family)

    def __repr__(self) -> str:
        return f"<frozen {self.dist.name} distribution>"


class CentroidDistribution(Summaries):
    """A subclass adds `from_strips` and `centroid`, whose arguments and rules are its own."""

    _FROZEN = Frozen

    def __init__(self, family: Family, **options: Any) -> None:
        name = options.get("name")
        if name is not None and not (isinstance(name, str) and name):
            error = ValueError if isinstance(name, str) else TypeError
            raise error(f"`name` must be a string that is not empty, got {name!r:.60}")
        self._family = family
        support = dict(zip("ab", family.support, strict=True))
        super().__init__(**support | options | {"shapes": ", ".join(family.shape_names)})
        cls = type(self)
        own = [h for h in _BYPASSED if getattr(cls, h) is not getattr(CentroidDistribution, h)]
        if own:
            raise TypeError(
                f"{cls.__name__} overrides {', '.join(own)}, which the other methods would "
                "ignore. Subclass scipy.stats.rv_continuous, and call this distribution from there"
            )
        if (self.a, self.b) != family.support or not np.isnan(self.badvalue):
            raise ValueError(
                "`a`, `b` and `badvalue` cannot be changed. For a part of the line, use "
                "`expect` with `lb`, `ub` and `conditional=True`"
            )

    def _pdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """The density, in closed form.

        A branch of the algorithm has the value N / D if S > 0, where N, D and S are sums of
        readings. Given W = N - x D = 0, let h and k be the means of D and S over their standard
        deviations, r their correlation, and q = sqrt(1 - r^2). The branch then adds

            f_W(0) sigma_D [h (2 Phi2(h, k; r) - Phi(k)) + r phi(k) erf((h - r k) / (q sqrt 2))
                            + 2 phi(h) Phi((k - r h) / q)].

        examples/exact_density.py, which the manual shows under "The paper", has it in twenty plain
        lines. `_laws.gaussian.density.density` keeps its digits: the bracket is `exact._weight`,
        and for a bright cluster just h Phi(k) + r phi(k), in `density._short_term`. With a
        threshold, `_laws.thresholded.law.log_density` takes their place.
        """
        return self._evaluate("density", self._family.density, x, args, kwds)

    def _cdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """The integral of `_pdf` from minus infinity to x, with any point masses up to x.

        `_laws.gaussian.cumulative.log_probability` takes it from bivariate normal probabilities
        where those are accurate, and integrates numerically elsewhere. With a threshold,
        `_laws.thresholded.law.Tail` inverts the characteristic function of N - x D.
        """
        below = partial(self._family.probability, upper=False, log=False)
        return self._evaluate("probability", below, x, args, kwds)

    def _rvs(self, *args: Any, size: Any = None, random_state: Any = None, **kwds: Any) -> Floats:
        """A simulation: each strip reads a + s Z, for a normal Z, and the algorithm is applied.

        That is `simulate` in `_laws.gaussian.family`, or in `_laws.thresholded.family`.
        """
        shapes = self._shapes(args, kwds)
        if size is None:
            size = self._family.broadcast_shape(shapes)
        return self._family.simulate(shapes, as_size(size), random_state)

    def _evaluate(self, task: Task, formula: Formula, x: ArrayLike, args: Any, kwds: Any) -> Any:
        return self._family.evaluate(task, formula, x, parse_arguments(self, args, kwds))

    # SciPy's public methods copy every shape to the length of x before they call a hook, which
    # costs more than the density itself. So our hooks take `loc` and `scale` too, and do it all.

    def pdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the probability density at `x`, for the shapes, `loc` and `scale` that follow."""
        return self._pdf(x, *args, **kwds)

    def cdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the probability of a centroid of at most `x`."""
        return self._cdf(x, *args, **kwds)

    def rvs(self, *args: Any, size: Any = None, random_state: Any = None, **kwds: Any) -> Any:
        """Return simulated centroids. The parameters have to broadcast to `size`, as in SciPy."""
        if len(args) > self.numargs + 2:
            args, size = args[:-1], args[-1]
        given, loc, scale = parse_arguments(self, args, kwds)
        shapes, loc, scale = (
            self._family.convert(given),
            as_float(loc, "loc"),
            as_float(scale, "scale"),
        )
        hits = self._family.broadcast_shape(shapes, loc=loc, scale=scale)
        size = (*itertools.dropwhile(lambda n: n == 1, hits),) if size is None else as_size(size)
        whole = common_shape(size=size, parameters=hits) if hits else size
        if whole != (1,) * (len(whole) - len(size)) + size:
            raise ValueError(f"`size` {size} does not match the parameters' shape {hits}")
        if not (self._family.has_law(shapes) & (scale >= 0)).all():
            raise ValueError(
                f"Domain error in arguments of {self.name}: the signals must be finite, the noises "
                "positive and `scale` not negative, and a cluster must be able to have a centroid"
            )
        values = self._rvs(*shapes, size=whole, random_state=self._generator(random_state))
        return (loc + scale * values).reshape(size)[()]

    def _generator(self, seed: Any) -> Any:
        """What SciPy makes of a seed, which it tells only through this property."""
        holder = object.__new__(rv_continuous)
        holder.random_state = self.random_state if seed is None else seed
        return holder.random_state

    def logpdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the logarithm of `pdf`, which stays accurate where that underflows."""
        return self._evaluate("log-density", self._family.log_density, x, args, kwds)

    def sf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the probability of a centroid above `x`, accurately even where it is tiny."""
        above = partial(self._family.probability, upper=True, log=False)
        return self._evaluate("probability", above, x, args, kwds)

    def logcdf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the logarithm of `cdf`."""
        log_below = partial(self._family.probability, upper=False, log=True)
        return self._evaluate("probability", log_below, x, args, kwds)

    def logsf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the logarithm of `sf`."""
        log_above = partial(self._family.probability, upper=True, log=True)
        return self._evaluate("probability", log_above, x, args, kwds)

    def ppf(self, q: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the least x at which `cdf` reaches `q`."""
        return self._evaluate(
            "quantile", partial(self._family.quantile, upper=False), q, args, kwds
        )

    def isf(self, q: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the inverse of `sf` at `q`."""
        return self._evaluate("quantile", partial(self._family.quantile, upper=True), q, args, kwds)

    _logpdf, _sf, _logcdf, _logsf, _ppf, _isf = logpdf, sf, logcdf, logsf, ppf, isf

    def nnlf(self, theta: Any, x: ArrayLike) -> Any:
        """Return minus the log-likelihood of the sample `x`, with any point masses counted.

        `theta` holds the shapes, `loc` and `scale`, each of which broadcasts against `x`.
        """
        refuse_histograms("nnlf", x)
        parameters = list(theta if isinstance(theta, list | tuple) else as_float(theta, "theta"))
        if len(parameters) != self.numargs + 2:
            raise ValueError(f"`theta` must hold {self.shapes}, loc and scale")
        *shapes, loc, scale = parameters
        arguments = shapes, as_float(loc, "loc"), as_float(scale, "scale")
        total = self._family.log_likelihoods(np.atleast_1d(as_float(x, "x")), arguments).sum(0)
        return np.where(np.isnan(total), np.inf, -total)[()]

    def fit(self, data: Any, *args: Any, **kwds: Any) -> tuple[float, ...]:
        """Return the shapes, `loc` and `scale` that best describe a sample of one cluster.

        A sample determines only some of the shapes, and the others are merely plausible.
        `estimate` tells which are which, and gives their errors.

        Parameters
        ----------
        data : array_like, histogram or scipy.stats.CensoredData
            Centroids, whose axes are pooled. A histogram is the pair from `numpy.histogram`, or
            an object of hist, boost-histogram or uproot, and its outer edges are its range.
            A censored interval includes its upper end. If that is the centre of a strip, and
            exact values lie on it too, the interval leaves out that point mass.
        *args : float, optional
            Guesses for the first shapes. None is needed.
        noise : float or array_like, optional
            Fixes all noises: one number, or one for each strip from left to right.
        corr : array_like, shape (strips, strips), optional
            The correlation matrix of the strips' noise, from left to right. Not with a threshold.
        range : (low, high), optional
            The limits to which the sample was cut. Values outside them are dropped, and so are
            bins that do not lie wholly inside. Either limit may be infinite.
        weights : array_like, optional
            A weight for each centroid, such as an efficiency correction. Only ratios matter.
        outliers : bool, optional
            Allow for a share of events that are spread evenly over the range. Without a range
            they cover the sample's own span, or with a threshold that of the strips. For a faint
            cluster, a pitch to each side of the reference strip is tried as well.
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
            If no valid result is found, as when the moments that "MM" needs are NaN.

        Warns
        -----
        UserWarning
            If the result does not describe the data, if outliers, a cut or rounding have spoiled
            it, or if it is a close call between solutions with and without negative signals.
        RuntimeWarning
            If the search does not converge.

        Notes
        -----
        What a sample leaves open is drawn toward equal noises, and toward signals that follow a
        Gaussian half a pitch wide about the sample's median.
        That costs half a unit of log-likelihood when a signal is off by half the cluster's size,
        or a noise by a factor of 1.65.
        A solution with a signal below minus its noise has to gain 8 units, and up to 3 more for
        each such signal. If nothing fixes the unit, the noises have a geometric mean of 1, or
        that of their guesses.

        Examples
        --------
        >>> from cogstats import cog2
        >>> data = cog2.rvs(20, 100, 16, 4, 4, 4, size=5000, random_state=1)
        >>> a1, a2, a3, *_ = cog2.fit(data, noise=4)
        >>> print(round(a1), round(a2), round(a3))
        20 100 16
        """
        return fit(self._request(data, args, kwds))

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
            ``{"noise": 0.1}`` gives all noises one common error. In ``{"s1": 0.1, "s2": 0.1}``
            the two err independently. Any values that err together can share a key, as in
            ``{("s1", "s2"): 0.1}``, which can also take one error for each name.

        Returns
        -------
        Estimate
            Whatever the sample does not determine has an infinite error.

        Examples
        --------
        >>> from cogstats import cog2
        >>> data = cog2.rvs(20, 100, 16, 4, 4, 4, size=5000, random_state=1)
        >>> print(cog2.estimate(data, noise=4))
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
        The signals' scale comes from the peaks' widths: any other blur lowers it.
        """
        request = self._request(data, args, kwds, fixed_errors)
        if request.method != "MLE":
            raise ValueError("`estimate` needs method='MLE'. For the method of moments, use `fit`")

        def freeze(shapes: list[float], loc: float, scale: float) -> Frozen:
            return self._FROZEN(self, request.family, tuple(shapes), {"loc": loc, "scale": scale})

        return Estimate(request, self.name, freeze)

    def _request(
        self, data: Any, args: tuple[Any, ...], kwds: dict[str, Any], fixed_errors: Any = None
    ) -> Request:
        censored = censored_parts(data) if isinstance(data, CensoredData) else None
        corr = kwds.pop("corr", None)
        family = self._family if corr is None else self._correlated(corr)
        return read_request(family, data, censored, args, kwds, fixed_errors)

    def _correlated(self, corr: ArrayLike, strips: int | None = None) -> Family:
        """The family with this correlation of so many strips, or else of as many as it has."""
        raise ValueError(
            "`corr` is not supported with a threshold: the strips' noise must be independent. "
            "Subtract the common mode first, and give `loc` and `scale` by keyword"
        )

    def _construct_doc(self, *_: Any) -> None:
        summary, _blank, rest = inspect.cleandoc(self.__doc__ or "").partition("\n\n")
        rest = rest.replace("Examples\n--------", _DENSITY + "Examples\n--------")
        self.__doc__ = summary + _HOW_TO_CALL.format(self) + rest

    def __repr__(self) -> str:
        return f"<{self.name} distribution>"

    def _updated_ctor_param(self) -> dict[str, Any]:
        return super()._updated_ctor_param() | {"family": self._family}

    def _shape_info(self) -> list[ShapeInfo]:
        infos = []
        for name in self._family.shape_names:
            ends = (-np.inf if name.startswith("a") else 0.0, np.inf)
            domain = ends if name.startswith("a") else (np.nextafter(0, 1), np.inf)
            infos.append(ShapeInfo(name, False, domain, ends, (False, False)))
        return infos

    def _shapes(self, args: tuple[Any, ...], kwds: dict[str, Any]) -> list[Floats]:
        return self._family.convert(parse_arguments(self, args, kwds)[0])

    def _argcheck(self, *args: Any, **kwds: Any) -> Mask:
        shapes = self._shapes(args, kwds)
        self._family.broadcast_shape(shapes)
        return self._family.has_law(shapes)

    def _moments_in_pitches(self, order: int, shapes: tuple[Any, ...]) -> Floats:
        moments = partial(self._family.central_moments, order=order)
        return self._family.summarise(moments, order + 1, shapes)

    def _mean_between(
        self, integrand: Integrand, shapes: list[Floats], breaks: Floats, options: dict[str, Any]
    ) -> tuple[float, float]:
        return self._family.expectation(integrand, self._family.cluster(shapes)[0], breaks, options)

    def entropy(self, *args: Any, **kwds: Any) -> Any:
        """Return the differential entropy. It is NaN for a peak narrower than 1e-10 pitches.

        A point mass of probability p, as thresholded laws have, adds ``-p * log(p)``.
        """
        shapes, loc, scale = parse_arguments(self, args, kwds)
        loc, scale = as_float(loc, "loc"), as_float(scale, "scale")
        values, spread_out = self._family.summarise(self._family.entropy, 2, shapes)
        valid = is_valid_place(loc, scale)
        return (values + spread_out * np.log(np.where(valid, scale, np.nan)))[()]

    _entropy = entropy

    def freeze(self, *args: Any, **kwds: Any) -> Frozen:
        """Return the distribution with its shapes, `loc` and `scale` fixed."""
        return self._FROZEN(self, self._family, args, kwds)

    def _freeze_strips(
        self, family: Family, signals: ArrayLike, noise: ArrayLike, loc: ArrayLike, scale: ArrayLike
    ) -> Any:
        check_same_unit(signals=signals, noise=noise)
        strips = as_strips(signals)
        used = columns(self._family.algorithm, strips.shape[-1], "signals")
        noises = as_noise(noise, strips, used)
        loc, scale = as_float(loc, "loc"), as_positive(scale, "scale")
        common_shape(
            signals=strips.shape[:-1], noise=noises.shape[:-1], loc=loc.shape, scale=scale.shape
        )
        shapes = (*np.moveaxis(strips, -1, 0)[used], *np.moveaxis(noises, -1, 0).copy())
        place = {"loc": loc.copy()[()], "scale": scale.copy()[()]}
        return self._FROZEN(self, family, shapes, place)

    def _centroid(self, signals: ArrayLike) -> Any:
        algorithm = self._family.algorithm
        strips = as_strips(signals)
        used = columns(algorithm, strips.shape[-1], "signals")
        result = np.empty(strips.shape[:-1])
        for index in blocks(result.shape):
            readings = np.moveaxis(strips[index], -1, 0)[used].reshape(len(used), -1)
            known = np.isfinite(readings).all(axis=0)
            values = algorithm.centroids(np.where(known, readings, 0))
            result[index] = np.where(known, values, np.nan).reshape(result[index].shape)
        return result[()]
