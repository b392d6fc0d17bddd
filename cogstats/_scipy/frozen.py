"""Freezing."""

from typing import Any

from scipy import stats

from .model import Model

# SciPy exports no name for this class, yet its own functions test for it.
ScipyFrozen: Any = type(stats.uniform())


class Frozen(ScipyFrozen):
    """A distribution with its shapes (`args`), `loc` and `scale` (`kwds`) fixed, as in SciPy."""

    def __init__(
        self, dist: Any, model: Model, args: tuple[Any, ...], kwds: dict[str, Any]
    ) -> None:
        dist._parse_args(*args, **kwds)
        self.args, self.kwds = args, kwds
        self.a, self.b = dist.a, dist.b
        # SciPy would spend half a millisecond here on constructing a new parent.
        self.dist = object.__new__(type(dist))
        vars(self.dist).update(vars(dist), _model=model)
        self.dist.random_state = dist._ctor_param["seed"]

    def __repr__(self) -> str:
        return f"<frozen {self.dist.name} distribution>"
