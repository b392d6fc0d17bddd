"""The `rv_continuous` subclass that serves every algorithm, put together from three parts.

`Pointwise` has the density, the cdf and the quantile, `Summaries` the moments and `expect`, and
`Fitting` has `fit`. None of them needs another. All derive from `Base`, which converts the
arguments of the methods that come from SciPy.
"""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._algorithms import Algorithm
from .._arrays import Floats, Mask, blocks, common_shape
from .._conversion import as_float, as_positive
from .._gaussian.expectation import expectation
from .._gaussian.moments import central_moments, entropy
from .._tails import Integrand
from .any_noise import DEFAULT_SAMPLES, StripLaws
from .fit import Fitting
from .frozen import Frozen
from .model import Model, are_valid, stack
from .pointwise import Pointwise
from .private import ShapeInfo, parse_arguments
from .strips import as_noise, as_strips, columns, mixing_matrix
from .summaries import Summaries
from .tabulated import FrozenTabulated, Tabulated

_SHARED_DOC = """

Call it as any distribution of `scipy.stats`, for example
``{name}.pdf(x, {shapes}, loc=0, scale=1)``.
Each ``a`` is a strip's noiseless signal and each ``s`` its Gaussian noise, in any one unit.
`loc` is the centre of the reference strip and `scale` the pitch. All arguments broadcast.

SciPy's methods are ``pdf``, ``logpdf``, ``cdf``, ``logcdf``, ``sf``, ``logsf``, ``ppf``,
``isf``, ``rvs``, ``fit``, ``median``, ``interval``, ``mean``, ``var``, ``std``, ``stats``,
``moment``, ``entropy`` and ``expect``. Three more take strips from left to right:
``from_strips``, ``from_strip_distributions`` and ``centroid``.

"""


# SciPy's methods call these hooks. Ours go to the model, and would ignore a subclass's.
_BYPASSED: tuple[str, ...] = ("_pdf", "_logpdf", "_cdf", "_logcdf", "_sf", "_logsf", "_ppf", "_isf")
_BYPASSED += ("_argcheck", "_get_support", "_munp", "_entropy")


class CogDistribution(Pointwise, Summaries, Fitting):
    """The distribution of a centre of gravity under Gaussian noise."""

    def __init__(self, model: Model, **options: Any) -> None:
        self._model = model
        super().__init__(**options | {"shapes": ", ".join(model.shape_names)})
        own = [h for h in _BYPASSED if getattr(type(self), h) is not getattr(CogDistribution, h)]
        if own:
            raise TypeError(
                f"{type(self).__name__} overrides {', '.join(own)}, which the other methods would "
                "ignore. Subclass scipy.stats.rv_continuous, and call this distribution from there"
            )
        if (self.a, self.b) != (-np.inf, np.inf) or not np.isnan(self.badvalue):
            raise ValueError(
                "`a`, `b` and `badvalue` cannot be changed. For a part of the line, use "
                "scipy.stats.truncate"
            )

    def _construct_doc(self, *_: Any) -> None:
        summary, _blank, rest = inspect.cleandoc(self.__doc__ or "").partition("\n\n")
        self.__doc__ = summary + _SHARED_DOC.format(name=self.name, shapes=self.shapes) + rest

    def __repr__(self) -> str:
        return f"<{self.name} distribution>"

    def _updated_ctor_param(self) -> dict[str, Any]:
        return super()._updated_ctor_param() | {"model": self._model}

    def _shape_info(self) -> list[ShapeInfo]:
        infos = []
        for name in self._model.shape_names:
            ends = (-np.inf if name.startswith("a") else 0.0, np.inf)
            domain = ends if name.startswith("a") else (np.nextafter(0, 1), np.inf)
            infos.append(ShapeInfo(name, False, domain, ends, (False, False)))
        return infos

    def _shapes(self, args: tuple[Any, ...], kwds: dict[str, Any]) -> list[Floats]:
        return self._model.convert(parse_arguments(self, args, kwds)[0])

    def _argcheck(self, *args: Any, **kwds: Any) -> Mask:
        shapes = self._shapes(args, kwds)
        self._model.broadcast_shape(shapes)
        return are_valid(*stack(shapes))

    def _moments_in_pitches(self, order: int, shapes: tuple[Any, ...]) -> Floats:
        return self._model.summarise(partial(central_moments, order=order), order + 1, shapes)

    def _mean_between(
        self, integrand: Integrand, shapes: list[Floats], breaks: Floats, options: dict[str, Any]
    ) -> tuple[float, float]:
        return expectation(integrand, self._model.cluster(shapes)[0], breaks, options)

    def entropy(self, *args: Any, **kwds: Any) -> Any:
        """Return the differential entropy. It is NaN for a peak narrower than 1e-10 pitches."""
        shapes, loc, scale = parse_arguments(self, args, kwds)
        loc, scale = as_float(loc, "loc"), as_float(scale, "scale")
        (values,) = self._model.summarise(entropy, 1, shapes)
        valid = (scale > 0) & ~np.isnan(loc)
        return (values + np.log(np.where(valid, scale, np.nan)))[()]

    _entropy = entropy

    def _rvs(self, *args: Any, size: Any = None, random_state: Any = None, **kwds: Any) -> Floats:
        shapes = self._shapes(args, kwds)
        if size is None:
            size = self._model.broadcast_shape(shapes)
        return self._model.simulate(shapes, tuple(map(int, np.atleast_1d(size))), random_state)

    def freeze(self, *args: Any, **kwds: Any) -> Frozen:
        """Return the distribution with its shapes, `loc` and `scale` fixed."""
        return Frozen(self, self._model, args, kwds)

    def from_strips(
        self,
        signals: ArrayLike,
        noise: ArrayLike,
        corr: ArrayLike | None = None,
        loc: ArrayLike = 0,
        scale: ArrayLike = 1,
    ) -> Frozen:
        """Return the frozen distribution of strips given from left to right.

        Parameters
        ----------
        signals : array_like, shape (..., strips)
            Noiseless signals: an odd number, centred on the reference strip. Leading axes
            are hits. Strips that the algorithm does not read are ignored.
        noise : array_like
            Each strip's standard deviation. It broadcasts against `signals`.
        corr : array_like, shape (strips, strips), optional
            The noise correlation matrix, shared by all hits. By default strips are independent.
        loc, scale : array_like, optional
            The centre of the reference strip, and the pitch.

        Returns
        -------
        frozen distribution
            A hit with a NaN or masked signal gets NaN from its methods.

        Examples
        --------
        >>> from cogstats import cog4
        >>> cluster = cog4.from_strips([2, 12, 120, 12, 2], noise=3.9)
        >>> print(cluster.pdf([0.0, 0.05]).round(3))
        [4.279 4.128]
        """
        strips = as_strips(signals)
        used = columns(self._model.algorithm, strips.shape[-1], "signals")
        noises = as_noise(noise, strips, used)
        loc, scale = as_float(loc, "loc"), as_positive(scale, "scale")
        common_shape(
            signals=strips.shape[:-1], noise=noises.shape[:-1], loc=loc.shape, scale=scale.shape
        )
        model = self._model if self._model.mixing is None else Model(self._model.algorithm)
        if corr is not None:
            model = Model(model.algorithm, mixing_matrix(corr, strips.shape[-1], used))
        shapes = (*np.moveaxis(strips, -1, 0)[used], *np.moveaxis(noises, -1, 0).copy())
        return Frozen(self, model, shapes, {"loc": loc.copy()[()], "scale": scale.copy()[()]})

    def from_strip_distributions(
        self,
        distributions: Sequence[Any],
        loc: ArrayLike = 0,
        scale: ArrayLike = 1,
        *,
        samples: int = DEFAULT_SAMPLES,
    ) -> FrozenTabulated:
        """Return the frozen distribution for independent strips with any laws.

        Parameters
        ----------
        distributions : sequence of frozen continuous distributions
            The law of each strip's reading, signal included, from left to right: an odd
            number, centred on the reference strip. Unread strips are ignored.
        loc, scale : array_like, optional
            The centre of the reference strip, and the pitch.
        samples : int, optional
            The effort: quasi-Monte Carlo points for each value, from 2**8 to 2**22.

        Returns
        -------
        frozen distribution
            Its further method ``pdf_error(x)`` estimates a bound on the error of ``pdf(x)``.

        Notes
        -----
        The first call that needs the density integrates it at a few hundred points, which
        takes seconds; later calls interpolate. The same arguments give the same values.
        The accuracy is relative to the peak: where the density is below about 1e-6 of that,
        it can be far too small, and ``logpdf`` can be ``-inf``.

        Examples
        --------
        >>> from scipy.stats import laplace
        >>> from cogstats import cog2
        >>> cluster = cog2.from_strip_distributions([laplace(a, 3) for a in (12, 120, 20)])
        >>> print(cluster.pdf(0.14).round(1), cluster.pdf_error(0.14) < 0.02)
        21.2 True
        """
        strips = StripLaws(self._model.algorithm, distributions, samples)
        loc, scale = as_float(loc, "loc").copy(), as_positive(scale, "scale").copy()
        return FrozenTabulated(Tabulated(strips, name=self.name), loc=loc[()], scale=scale[()])

    def centroid(self, signals: ArrayLike) -> Any:
        """Apply the algorithm to readings.

        Parameters
        ----------
        signals : array_like, shape (..., strips)
            Readings from left to right: an odd number, centred on the reference strip.

        Returns
        -------
        ndarray, shape (...)
            Positions in pitches from the centre of the reference strip.

        Notes
        -----
        No event is dropped. A tie goes to the window centred on the reference strip if that is
        one of the tied choices, and otherwise to the right; for `make_cog`, to the first branch
        listed. A window whose readings sum to zero gives its own middle. A hit is NaN only
        if a strip that the algorithm reads is NaN, infinite or masked.

        Examples
        --------
        >>> from cogstats import cog2
        >>> print(cog2.centroid([[5, 75, 25], [25, 75, 25], [-3, 0, 0]]))
        [0.25 0.25 0.5 ]
        """
        algorithm: Algorithm = self._model.algorithm
        strips = as_strips(signals)
        used = columns(algorithm, strips.shape[-1], "signals")
        result = np.empty(strips.shape[:-1])
        for index in blocks(result.shape):
            readings = np.moveaxis(strips[index], -1, 0)[used].reshape(len(used), -1)
            largest = np.abs(readings).max(axis=0)
            known = np.isfinite(largest)
            # A power of two keeps the sums from overflowing, and ties and zero sums exact.
            with np.errstate(under="ignore"):
                readings = np.ldexp(np.where(known, readings, 0), -np.frexp(largest)[1])
            values = np.where(known, algorithm.apply(readings), np.nan)
            result[index] = values.reshape(result[index].shape)
        return result[()]


def model_of(dist: CogDistribution, name: str = "algorithm") -> Model:
    """The algorithm and the correlation behind a distribution that a user passed as `name`."""
    if not isinstance(dist, CogDistribution):
        raise TypeError(f"`{name}` must be a distribution such as cog2, got {dist!r:.60}")
    return dist._model
