"""Every use of a name that SciPy keeps private, other than the hooks that subclasses override."""

from types import MethodType
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._arrays import Floats

# SciPy exports no name for this class, yet its own functions test for it.
ScipyFrozen: Any = type(stats.uniform())


class ShapeInfo(NamedTuple):
    """What `scipy.stats.fit` and `scipy.stats.make_distribution` read of a shape."""

    name: str
    integrality: bool
    domain: tuple[float, float]
    endpoints: tuple[float, float]
    inclusive: tuple[bool, bool]


def parse_arguments(dist: Any, args: Any, kwds: dict[str, Any]) -> tuple[tuple[Any, ...], Any, Any]:
    """Return the shapes, loc and scale, however they were passed."""
    return dist._parse_args(*args, **kwds)


def parse_with_moments(dist: Any, args: Any, kwds: dict[str, Any]) -> tuple[Any, Any, Any, str]:
    """The same for `stats`, with its `moments` as well."""
    return dist._parse_args_stats(*args, **kwds)


def quick_copy(dist: Any, **changes: Any) -> Any:
    """A distribution like `dist`, without the half millisecond that SciPy's constructor takes.

    As in SciPy's freezing, it has its own methods, and the random state that `dist` began with.
    """
    copy = object.__new__(type(dist))
    attributes = vars(copy)
    attributes.update(vars(dist), **changes)
    for name in "_parse_args", "_parse_args_stats", "_parse_args_rvs":
        attributes[name] = MethodType(attributes[name].__func__, copy)
    copy.random_state = dist._ctor_param["seed"]
    return copy


def drop_generic_methods(dist: Any) -> None:
    """Remove the vectorised methods that SciPy binds to each instance, and a copy would share."""
    for name in "_ppfvec", "_cdfvec", "vecentropy", "generic_moment":
        vars(dist).pop(name, None)


def censored_parts(data: Any) -> tuple[Floats, Floats]:
    """Return the exact values of `CensoredData`, and a row (low, high) for each other one."""
    below = np.column_stack([np.full(data._left.size, -np.inf), data._left])
    above = np.column_stack([data._right, np.full(data._right.size, np.inf)])
    return data._uncensored.astype(float), np.vstack([below, above, data._interval])
