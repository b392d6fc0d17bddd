"""The methods that reduce a distribution to a number: moments and `expect`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Floats, Mask
from .._conversion import as_float, as_number
from .._laws.tails import INNER_CUT, MAX_ORDER, Integrand, TailsDecide
from .._warnings import warn_caller
from .base import Base
from .private import parse_arguments, parse_with_moments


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


def _warn_of_tails(what: str) -> None:
    warn_caller(
        f"{what} is NaN: the 1/x**2 tails decide its value, or the peak is narrower than 1e-10 "
        "pitches. Use `median` and `interval`, or `expect` with the limits `lb` and `ub`.",
        MomentWarning,
    )


def is_valid_place(loc: Floats, scale: Floats) -> Mask:
    """SciPy's rule for summaries, which lets `loc` and `scale` be infinite."""
    return (scale > 0) & ~np.isnan(loc)


class _NotFinite(ArithmeticError):
    """The function given to `expect` has no finite value at this x."""


class Summaries(Base):
    """A subclass supplies the two integrals. The conventions and the warnings are here."""

    _has_masses = False

    def _moments_in_pitches(self, order: int, shapes: tuple[Any, ...]) -> Floats:
        """Rows 1, mean, second central moment... up to `order`, by the rule in `_laws.tails`."""
        raise NotImplementedError

    def _mean_between(
        self, integrand: Integrand, shapes: list[Floats], breaks: Floats, options: dict[str, Any]
    ) -> tuple[float, float]:
        """The function's mean between its limits, and the probability between them."""
        raise NotImplementedError

    def _central_moments(self, order: int, shapes: tuple[Any, ...]) -> Floats:
        """`_moments_in_pitches`, with one warning if a valid cluster lacks the last."""
        rows = self._moments_in_pitches(order, shapes)
        if np.any(np.isnan(rows[-1]) & ~np.isnan(rows[0])):
            _warn_of_tails("A moment")
        return rows

    def _stats(self, *args: Any, moments: str = "mv", **kwds: Any) -> tuple[Any, ...]:
        order = max(("mvsk".find(letter) + 1 for letter in moments), default=1)
        rows = self._central_moments(max(order, 1), parse_arguments(self, args, kwds)[0])
        return (
            rows[1],
            rows[2] if order > 1 else None,
            rows[3] / rows[2] ** 1.5 if order > 2 else None,
            rows[4] / rows[2] ** 2 - 3 if order > 3 else None,
        )

    @np.errstate(all="ignore")
    def stats(self, *args: Any, **kwds: Any) -> Any:
        """Return those of the mean, variance, skewness and excess kurtosis that `moments` names.

        They are NaN, with a `MomentWarning`, where the tails decide their values.
        """
        # SciPy's own would repeat each cluster for each `loc` and `scale`.
        shapes, loc, scale, moments = parse_with_moments(self, args, kwds)
        loc, scale = as_float(loc, "loc"), as_float(scale, "scale")
        invalid = np.where(is_valid_place(loc, scale), 0, np.nan)
        rows = zip("mvsk", self._stats(*shapes, moments=moments), strict=True)
        units = {"m": (loc, scale), "v": (0, scale**2), "s": (0, 1), "k": (0, 1)}
        found = [units[k][0] + units[k][1] * row + invalid for k, row in rows if k in moments]
        return found[0] if len(found) == 1 else tuple(found)

    def moment(self, order: int, *args: Any, **kwds: Any) -> Any:
        """Return the non-central moment of the given order, from 0 to 32.

        It is NaN, with a `MomentWarning`, where the tails decide its value.
        """
        if as_number(order, "order") not in range(MAX_ORDER + 1):
            raise ValueError(f"`order` must be a whole number from 0 to {MAX_ORDER}, got {order}")
        order = int(order)
        shapes, loc, scale = parse_arguments(self, args, kwds)
        loc, scale = as_float(loc, "loc"), as_float(scale, "scale")
        valid = self._argcheck(*shapes) & is_valid_place(loc, scale)
        if order == 0:
            return np.where(valid, 1.0, np.nan)[()]
        central = self._central_moments(order, shapes)
        with np.errstate(all="ignore"):
            mean = loc + scale * central[1]
            total = mean**order + sum(
                math.comb(order, n) * central[n] * scale**n * mean ** (order - n)
                for n in range(2, order + 1)
            )
        return np.where(valid, total, np.nan)[()]

    def _munp(self, n: int, *args: Any, **kwds: Any) -> Any:
        return self.moment(n, *args, **kwds)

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

        The arguments are those of `scipy.stats.rv_continuous.expect`. If the function grows like
        a power of x toward an infinite limit, the rule for the moment of that order applies: the
        density is cut 100 pitches from its median and renormalised, and the result is NaN with a
        `MomentWarning` if the cut matters.
        """
        if len(args) != self.numargs:
            raise TypeError(
                f"`args` must hold the {self.numargs} shapes, got {len(args)} values. "
                "Give `loc` and `scale` by keyword"
            )
        named = {"loc": loc, "scale": scale}
        named |= {"lb": -np.inf if lb is None else lb, "ub": np.inf if ub is None else ub}
        shapes = [as_float(shape, "args") for shape in args]
        numbers = [as_float(value, name) for name, value in named.items()]
        if any(value.size != 1 for value in shapes + numbers):
            raise ValueError("`expect` takes one cluster: shapes and limits must be numbers")
        loc, scale, low, high = (value.item() for value in numbers)
        valid = np.all(self._argcheck(*shapes)) and 0 < scale < np.inf and np.isfinite(loc)
        if not valid or np.isnan([low, high]).any():
            return np.float64(np.nan)
        if low == high and not self._has_masses:
            return np.float64(np.nan if conditional else 0)
        function = _with_weight(func or float, kwds)
        breaks = kwds.pop("points", None)
        breaks = (as_float(() if breaks is None else breaks, "points").ravel() - loc) / scale
        far = 1e4 * (1 + abs(loc) / scale)

        def in_pitches(z: float) -> float:
            value = function(loc + scale * z)
            # Only far out can an overflow be the fault of the tails.
            if abs(z) < (far if np.isnan(value) else INNER_CUT) and not np.isfinite(value):
                raise _NotFinite(loc + scale * z)
            return value

        start, end = sorted([(low - loc) / scale, (high - loc) / scale])
        try:
            with np.errstate(all="ignore"):
                integrand = Integrand(in_pitches, start, end, far)
                mean, probability = self._mean_between(integrand, shapes, breaks, kwds)
                if conditional:
                    return np.array(mean if probability or not self._has_masses else np.nan)[()]
                return np.array(mean * (probability if low <= high else -probability))[()]
        except TailsDecide:
            _warn_of_tails("The expectation")
        except _NotFinite as problem:
            warn_caller(
                f"The expectation is NaN: the function is not finite at x = {problem.args[0]:.6g}, "
                "which the distribution reaches. Give the limits `lb` and `ub`.",
                RuntimeWarning,
            )
        return np.float64(np.nan)


def _with_weight(function: Callable[[float], float], options: dict[str, Any]) -> Any:
    """Take the weight out of the options of `quad`, which integrates over another variable."""
    weight, frequency = options.pop("weight", None), options.pop("wvar", None)
    if weight is None:
        return function
    if weight not in ("cos", "sin"):
        raise ValueError(f"`weight` must be 'cos' or 'sin', got {weight!r}. Put it into `func`")
    wave, frequency = getattr(np, weight), as_number(frequency, "wvar")
    return lambda x: function(x) * wave(frequency * x)
