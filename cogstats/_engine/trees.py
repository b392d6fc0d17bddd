"""Nested tuples and lists, taken apart into their leaves and put together again."""

from collections.abc import Callable
from typing import Any

_NESTED = (tuple, list)


def map_leaves(function: Callable[[Any], Any], tree: Any) -> Any:
    """Return `tree` with `function` applied to everything in it that is no tuple or list."""
    if not isinstance(tree, _NESTED):
        return function(tree)
    mapped = [
        map_leaves(function, item) if isinstance(item, _NESTED) else function(item) for item in tree
    ]
    return rebuilt(tree, mapped)


def rebuilt(tree: Any, items: list[Any]) -> Any:
    """A tuple of these items, of the same class as `tree` if that is one."""
    return tuple.__new__(type(tree), items) if isinstance(tree, tuple) else tuple(items)


def leaves(tree: Any) -> list[Any]:
    found: list[Any] = []
    map_leaves(found.append, tree)
    return found
