"""The decorator that lets either engine run a formula."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from .compiler import loop_for
from .jobs import is_compiled, numpy_only
from .primitives import Series, SeriesLayout, Table
from .trees import leaves, map_leaves, rebuilt

Formula = TypeVar("Formula", bound=Callable[..., Any])


def kernel(formula: Formula) -> Formula:
    """Mark an elementwise formula, so that a compiled job runs it as one loop.

    Its arguments are positional, and may be nested in tuples and lists. Floats, arrays, each
    `Table` and each `Series` vary from call to call. Anything else, such as an int or None, is a
    constant: the formula may branch on it, and is compiled once for each of its values.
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
    layout = _layout(args, values, shapes)
    shapes.discard(())
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    with numpy_only():  # a kernel within this one is part of it
        if shape and 0 not in shape and (loop := loop_for(formula, layout, summed)):
            return loop(values, shape)
        return (summed_kernel(formula) if summed else formula)(*args)


def _layout(argument: Any, values: list[Any], shapes: set[tuple[int, ...]]) -> Any:
    """Return the argument with a placeholder for each thing that varies, and collect those."""
    placeholder: Any = float
    if isinstance(argument, np.ndarray):
        shapes.add(argument.shape)
        placeholder = bool if argument.dtype.kind == "b" else float
    elif isinstance(argument, float):
        pass
    elif isinstance(argument, Series):
        placeholder, own_shapes = argument.description or _describe(argument)
        shapes.update(own_shapes)
    elif isinstance(argument, tuple | list):
        return rebuilt(argument, [_layout(item, values, shapes) for item in argument])
    elif isinstance(argument, Table):
        placeholder = argument.layout
    else:
        return argument
    values.append(argument)
    return placeholder


def _describe(series: Series) -> tuple[SeriesLayout, set[tuple[int, ...]]]:
    shapes: set[tuple[int, ...]] = set()
    values: list[Any] = []
    items = {_layout(item, values, shapes) for item in series}
    if len(items) != 1 or not {float, bool}.issuperset(leaves(*items)):
        raise TypeError("a series needs one or more like items, made of floats and arrays")
    series.leaves = values
    series.description = SeriesLayout(*items), shapes
    return series.description
