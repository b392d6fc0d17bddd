"""A distribution with its arguments fixed."""

from typing import Any

from .._laws.family import Family
from .private import ScipyFrozen, parse_arguments, quick_copy


class Frozen(ScipyFrozen):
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
