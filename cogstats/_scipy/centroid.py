"""The `rv_continuous` subclass that serves every family of laws, put together from three parts.

`Pointwise` has the density, the cdf and the quantile, `Summaries` the moments and `expect`, and
`Fitting` has `fit`. None of them needs another. All derive from `Base`, which converts the
arguments of the methods that come from SciPy.
"""

import inspect
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Mask, blocks, common_shape
from .._conversion import as_float, as_positive
from .._laws.family import Family
from .._laws.tails import Integrand
from .._strips import as_noise, as_strips, columns
from .fitting import Fitting
from .frozen import Frozen
from .pointwise import Pointwise
from .private import ShapeInfo, parse_arguments
from .summaries import Summaries

_SHARED_DOC = """

Call it as any distribution of `scipy.stats`, for example
``{name}.pdf(x, {shapes}, loc=0, scale=1)``.
Each ``a`` is a strip's noiseless signal and each ``s`` its Gaussian noise, in any one unit.
`loc` is the centre of the reference strip and `scale` the pitch. All arguments broadcast.

SciPy's methods are ``pdf``, ``logpdf``, ``cdf``, ``logcdf``, ``sf``, ``logsf``, ``ppf``,
``isf``, ``rvs``, ``fit``, ``median``, ``interval``, ``mean``, ``var``, ``std``, ``stats``,
``moment``, ``entropy`` and ``expect``. ``estimate`` is ``fit`` with errors.
{own_methods}

"""

# SciPy's methods call these hooks. Ours go to the model, and would ignore a subclass's.
_BYPASSED: tuple[str, ...] = ("_pdf", "_logpdf", "_cdf", "_logcdf", "_sf", "_logsf", "_ppf", "_isf")
_BYPASSED += ("_argcheck", "_get_support", "_munp", "_entropy")


class CentroidDistribution(Pointwise, Summaries, Fitting):
    """A subclass adds `from_strips` and `centroid`, whose arguments and rules are its own."""

    _OWN_METHODS = ""  # a sentence for the docstring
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

    def _construct_doc(self, *_: Any) -> None:
        summary, _blank, rest = inspect.cleandoc(self.__doc__ or "").partition("\n\n")
        shared = _SHARED_DOC.format(
            name=self.name, shapes=self.shapes, own_methods=self._OWN_METHODS
        )
        self.__doc__ = summary + shared + rest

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
        valid = (scale > 0) & ~np.isnan(loc)
        return (values + spread_out * np.log(np.where(valid, scale, np.nan)))[()]

    _entropy = entropy

    def _rvs(self, *args: Any, size: Any = None, random_state: Any = None, **kwds: Any) -> Floats:
        shapes = self._shapes(args, kwds)
        if size is None:
            size = self._family.broadcast_shape(shapes)
        return self._family.simulate(shapes, tuple(map(int, np.atleast_1d(size))), random_state)

    def freeze(self, *args: Any, **kwds: Any) -> Frozen:
        """Return the distribution with its shapes, `loc` and `scale` fixed."""
        return self._FROZEN(self, self._family, args, kwds)

    def _freeze_strips(
        self, family: Family, signals: ArrayLike, noise: ArrayLike, loc: ArrayLike, scale: ArrayLike
    ) -> Any:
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
