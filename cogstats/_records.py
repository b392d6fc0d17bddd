"""Records, whose arrays all begin with the same axes: indexing, joining and pickling them."""

from collections.abc import Callable
from typing import Any, get_type_hints

import numpy as np

from ._arrays import Indices
from ._engine import leaves, map_leaves


def _map_arrays(function: Callable[[Any], Any], record: Any) -> Any:
    return map_leaves(lambda f: function(f) if isinstance(f, np.ndarray) else f, record)


def select(record: Any, index: Any, axes: int) -> Any:
    """Apply `index` to the first `axes` axes of each array in `record`, and keep the others."""
    index = index if isinstance(index, tuple) else (index,)
    return _map_arrays(lambda f: np.asarray(f[(*index, *[slice(None)] * (f.ndim - axes))]), record)


def reshaped(record: Any, shape: tuple[int, ...], axes: int) -> Any:
    """Give the first `axes` axes of each array in `record` a new `shape`."""
    return _map_arrays(lambda f: f.reshape((*shape, *f.shape[axes:])), record)


def empty_like(record: Any, count: int) -> Any:
    """A record with room for `count` rows, for `fill`."""
    return _map_arrays(lambda f: np.empty((count, *f.shape[1:]), f.dtype), record)


def fill(whole: Any, rows: slice | Indices, batch: Any) -> None:
    """Copy each array of `batch` into these rows of `whole`."""
    for target, source in zip(leaves(whole), leaves(batch), strict=True):
        if isinstance(target, np.ndarray):
            target[rows] = source


def joined(records: list[Any]) -> Any:
    """One record with the rows of all."""
    fields = zip(*map(leaves, records), strict=True)
    return map_leaves(lambda _: np.concatenate(next(fields)), records[0])


def publish(module: str, *classes: type) -> None:
    """A pickle names its class's module, so give each class the public one, which never moves."""
    for kind in classes:
        kind.__annotations__ = get_type_hints(kind)  # while their names can still be found
        # Its methods go with it, or doctest would skip their examples.
        for member in kind, *(getattr(m, "__func__", m) for m in vars(kind).values()):
            if callable(member):
                member.__module__ = module
