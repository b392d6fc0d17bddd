"""The decorator that lets either engine run a formula."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from .jobs import is_compiled, numpy_only
from .primitives import Table
from .trees import map_leaves

Formula = TypeVar("Formula", bound=Callable[..., Any])


def kernel(formula: Formula) -> Formula:
    """Mark an elementwise formula, so that a compiled job runs it as one loop.

    Its arguments are positional, and may be nested in tuples and lists. Floats, float arrays and
    each `Table` vary from call to call. Anything else, such as an int or None, is a constant: the
    formula may branch on it, and is compiled once for each of its values.
    """

    @wraps(formula)
    def run(*args: Any) -> Any:
        return _run_compiled(formula, args, summed=False) if is_compiled() else formula(*args)

    return cast(Formula, run)


def summed_kernel(formula: Formula) -> Formula:
    """Like `kernel`, for arguments that broadcast to rows and columns: it adds up the rows."""

    @wraps(formula)
    def run(*args: Any) -> Any:
        if is_compiled():
            return _run_compiled(formula, args, summed=True)
        return map_leaves(lambda terms: terms.sum(axis=0), formula(*args))

    return cast(Formula, run)


def _run_compiled(formula: Callable[..., Any], args: tuple[Any, ...], *, summed: bool) -> Any:
    values: list[Any] = []
    shapes: set[tuple[int, ...]] = set()

    def placeholder(leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray):
            shapes.add(leaf.shape)
        elif isinstance(leaf, Table):
            values.append(leaf)
            return leaf.layout
        elif not isinstance(leaf, float):
            return leaf
        values.append(leaf)
        return float

    layout = map_leaves(placeholder, args)
    shapes.discard(())
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    if not shape or not math.prod(shape):
        with numpy_only():
            return (summed_kernel(formula) if summed else formula)(*args)
    from .compiled import loop_for

    return loop_for(formula, layout, summed)(values, shape)
