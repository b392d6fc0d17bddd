"""The methods that reduce a distribution to a number: moments, entropy and `expect`."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array, as_float
from .._gaussian import moments as integrals
from .._gaussian.expectation import expectation
from .model import are_valid, stack
from .pointwise import Pointwise

MAX_ORDER = 32


class MomentWarning(RuntimeWarning):
    """A moment or an expectation is NaN because the distribution's tails decide its value.

    Examples
    --------
    >>> import warnings
    >>> from cogstats import MomentWarning, cog5
    >>> faint = cog5.from_strips([0, 1, 3, 1, 0], noise=1)
    >>> with warnings.catch_warnings(action="ignore", category=MomentWarning):
    ...     print(faint.var())
    nan
    """


def warn_caller(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however many of SciPy's frames and ours lie in between."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("cogstats.", "scipy.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_tails(what: str) -> None:
    warn_caller(
        f"{what} is NaN: the 1/x**2 tails decide its value, or the peak is narrower than 1e-10 "
        "pitches. Use `median` and `interval`, or `expect` with the limits `lb` and `ub`.",
        MomentWarning,
    )


class Summaries(Pointwise):
    def _shapes(self, args: tuple[Any, ...], kwds: dict[str, Any]) -> list[Array]:
        return self._model.convert(self._parse_args(*args, **kwds)[0])

    def _argcheck(self, *args: Any, **kwds: Any) -> Array:
        shapes = self._shapes(args, kwds)
        self._model.broadcast_shape(shapes)
        return are_valid(*stack(shapes))

    def _central_moments(self, order: int, shapes: list[Array]) -> Array:
        """Rows 1, mean, variance, ... with one warning if a valid cluster lacks the last."""
        rows = self._model.summarise(
            lambda cluster: integrals.central_moments(cluster, order), order + 1, shapes
        )
        if np.any(np.isnan(rows[-1]) & ~np.isnan(rows[0])):
            warn_of_tails("A moment")
        return rows

    def _stats(self, *args: Any, moments: str = "mv", **kwds: Any) -> tuple[Any, ...]:
        order = max(("mvsk".find(letter) + 1 for letter in moments), default=1)
        rows = self._central_moments(max(order, 1), self._shapes(args, kwds))
        return (
            rows[1],
            rows[2] if order > 1 else None,
            rows[3] / rows[2] ** 1.5 if order > 2 else None,
            rows[4] / rows[2] ** 2 - 3 if order > 3 else None,
        )

    def moment(self, order: int, *args: Any, **kwds: Any) -> Any:
        """Return the non-central moment of the given order, from 0 to 32.

        It is NaN, with a `MomentWarning`, where the tails decide its value.
        """
        if not (0 <= order <= MAX_ORDER and order == int(order)):
            raise ValueError(f"`order` must be a whole number from 0 to {MAX_ORDER}, got {order}")
        order = int(order)
        shapes, loc, scale = self._parse_args(*args, **kwds)
        loc, scale = as_float(loc, "loc"), as_float(scale, "scale")
        valid = self._argcheck(*shapes) & (scale > 0) & ~np.isnan(loc)
        if order == 0:
            return np.where(valid, 1.0, np.nan)[()]
        central = self._central_moments(order, self._model.convert(shapes))
        with np.errstate(all="ignore"):
            mean = loc + scale * central[1]
            total = mean**order + sum(
                math.comb(order, n) * central[n] * scale**n * mean ** (order - n)
                for n in range(2, order + 1)
            )
        return np.where(valid, total, np.nan)[()]

    def _munp(self, n: int, *args: Any, **kwds: Any) -> Any:
        return self.moment(n, *args, **kwds)

    def entropy(self, *args: Any, **kwds: Any) -> Any:
        """Return the differential entropy, which exists for every cluster."""
        shapes, loc, scale = self._parse_args(*args, **kwds)
        loc, scale = as_float(loc, "loc"), as_float(scale, "scale")
        (values,) = self._model.summarise(integrals.entropy, 1, shapes)
        valid = (scale > 0) & ~np.isnan(loc)
        return (values + np.log(np.where(valid, scale, np.nan)))[()]

    _entropy = entropy

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        args: tuple[Any, ...] = (),
        loc: float = 0,
        scale: float = 1,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> Any:
        """Return the expectation of ``func(x)`` between `lb` and `ub`, for one cluster.

        The arguments are those of `scipy.stats.rv_continuous.expect`. Where the integral
        diverges at an infinite limit, the rule for moments applies: it is cut 100 pitches
        from the median, and is NaN with a `MomentWarning` if the cut matters.
        """
        shapes = self._shapes(args, {})
        named = {"loc": loc, "scale": scale}
        named |= {"lb": -np.inf if lb is None else lb, "ub": np.inf if ub is None else ub}
        numbers = [as_float(value, name) for name, value in named.items()]
        if any(value.size != 1 for value in shapes + numbers):
            raise ValueError("`expect` takes one cluster: shapes and limits must be numbers")
        loc, scale, low, high = (value.item() for value in numbers)
        with np.errstate(all="ignore"):
            cluster, valid = self._model.cluster(shapes)
        if not (valid and scale > 0) or np.isnan([loc, low, high]).any():
            return np.float64(np.nan)

        def in_pitches(z: float) -> float:
            return loc + scale * z if func is None else func(loc + scale * z)

        ends = sorted([(low - loc) / scale, (high - loc) / scale])
        value = expectation(in_pitches, cluster, *ends, conditional=conditional, options=kwds)
        if value is None:
            warn_of_tails("The expectation")
            return np.float64(np.nan)
        return np.array(value if conditional or low <= high else -value)[()]
