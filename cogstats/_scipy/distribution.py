"""The `rv_continuous` subclass that serves every algorithm."""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._algorithms import Algorithm
from .._arrays import Array, as_float, as_positive, blocks, common_shape
from .any_noise import DEFAULT_SAMPLES, AnyNoise, FrozenAnyNoise, StripLaws
from .fit import Fitting
from .frozen import Frozen
from .model import Model
from .strips import as_noise, as_strips, columns, mixing_matrix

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


class _ShapeInfo(NamedTuple):
    """What `scipy.stats.fit` and `scipy.stats.make_distribution` read of a shape."""

    name: str
    integrality: bool
    domain: tuple[float, float]
    endpoints: tuple[float, float]
    inclusive: tuple[bool, bool]


class CogDistribution(Fitting):
    """The distribution of a centre of gravity under Gaussian noise."""

    def __init__(self, model: Model, **options: Any) -> None:
        self._model = model
        super().__init__(**options | {"shapes": ", ".join(model.shape_names)})

    def _construct_doc(self, *_: Any) -> None:
        summary, _blank, rest = inspect.cleandoc(self.__doc__ or "").partition("\n\n")
        self.__doc__ = summary + _SHARED_DOC.format(name=self.name, shapes=self.shapes) + rest

    def __repr__(self) -> str:
        return f"<{self.name} distribution>"

    def _updated_ctor_param(self) -> dict[str, Any]:
        return super()._updated_ctor_param() | {"model": self._model}

    def _shape_info(self) -> list[_ShapeInfo]:
        infos = []
        for name in self._model.shape_names:
            ends = (-np.inf if name.startswith("a") else 0.0, np.inf)
            domain = (np.nextafter(ends[0], np.inf), np.finfo(float).max)
            infos.append(_ShapeInfo(name, False, domain, ends, (False, False)))
        return infos

    def _rvs(self, *args: Any, size: Any = None, random_state: Any = None, **kwds: Any) -> Array:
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
        model = self._model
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
    ) -> FrozenAnyNoise:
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
        return FrozenAnyNoise(AnyNoise(strips, name=self.name), loc=loc[()], scale=scale[()])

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
