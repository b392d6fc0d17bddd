"""What a formula needs beyond NumPy's arithmetic, in NumPy. `lanes` has the compiled versions."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._arrays import BLOCK, Floats, Mask
from .trees import map_leaves

# On up to this many points, a call into NumPy costs about as much as the work that it does.
FEW_POINTS = 1500


class Traced:
    """The base of what a formula receives in place of an array while it is being compiled."""


def is_traced(value: Any) -> bool:
    return isinstance(value, Traced)


@dataclass(frozen=True)
class Quadrature:
    """The nodes and weights of a quadrature rule, hashable so that a kernel can take them."""

    nodes: tuple[float, ...]
    weights: tuple[float, ...]

    @classmethod
    def legendre(cls, count: int) -> "Quadrature":
        """Gauss's rule from 0 to 1."""
        return cls(*(tuple(row.tolist()) for row in special.roots_sh_legendre(count)))

    @classmethod
    def even_legendre(cls, count: int) -> "Quadrature":
        """The same for an even function, for which `count` nodes do the work of twice as many."""
        return cls(*(tuple(row[count:].tolist()) for row in special.roots_legendre(2 * count)))

    @cached_property
    def rows(self) -> Floats:
        return np.array([self.nodes, self.weights])


@dataclass(frozen=True)
class TableLayout:
    columns: int


class Table:
    """Rows of numbers that all points share, for `lookup`."""

    def __init__(self, rows: Floats) -> None:
        self.rows = np.ascontiguousarray(rows, dtype=float).reshape(len(rows), -1)
        self.layout = TableLayout(self.rows.shape[1])


def lookup(table: Any, row: Floats) -> Sequence[Floats]:
    """Return each column at `row`, rounded down and kept within the table. NaN takes any row."""
    if is_traced(table):
        return table.lookup(row)
    inside = np.fmin(np.fmax(row, 0), len(table.rows) - 1).astype(np.intp)
    return list(np.moveaxis(table.rows.take(inside, axis=0), -1, 0))


class Series(tuple[Any, ...]):
    """Like items, such as the strips of a window, that a kernel goes through with `fold`.

    Each is an array, or a tuple of them. A plain tuple is unrolled, so that compiling takes
    longer the more items it has. A series of any length has one loop.
    """

    # The series' layout and its arrays, cached by the first compiled kernel that receives it.
    description: Any = None
    leaves: list[Any]


@dataclass(frozen=True)
class SeriesLayout:
    item: Any


def lookup_series(table: Any, row: Floats) -> Series:
    """Like `lookup`, for a table that has a column for each item of a series."""
    return table.lookup_series(row) if is_traced(table) else Series(lookup(table, row))


def fold(step: Callable[..., Any], start: Any, *series: Any) -> Any:
    """Repeat ``state = step(state, *items)`` along equally long series, from the `start` on.

    The state is a number or an array, or nested tuples of them.
    """
    if is_traced(series[0]):
        return series[0].fold(step, start, *series)
    state = start
    for items in zip(*series, strict=True):
        state = step(state, *items)
    return state


def polynomial(coefficients: Sequence[Any], x: Any) -> Floats:
    """The polynomial with two or more `coefficients`, constant first."""
    if is_traced(x):
        return x.polynomial(coefficients)
    value = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        value += coefficient
        value *= x
    return value + coefficients[0]


def reciprocals(values: Sequence[Any]) -> list[Floats]:
    """One over each value, for values within 1e-50 and 1e50.

    Compiled code divides once for every five values, and multiplies for the rest.
    """
    if not any(map(is_traced, values)):
        return [1 / value for value in values]
    if len(values) > 5:
        return reciprocals(values[:5]) + reciprocals(values[5:])
    products = list(itertools.accumulate(values, operator.mul))
    inverse, found = 1 / products[-1], []
    for value, before in zip(values[:0:-1], products[-2::-1], strict=True):
        found.append(inverse * before)
        inverse = inverse * value
    return [inverse, *found[::-1]]


def weighted_sum(rule: Quadrature, function: Callable[[Any], Any], like: Any) -> Any:
    """Apply `rule` to a function that returns an array shaped `like` this, or a tuple of them."""
    if is_traced(like):
        return like.weighted_sum(rule, function)
    nodes, weights = rule.rows.reshape(2, -1, *(1,) * np.ndim(like))
    # Few points take all nodes at once. Many take one at a time, and so stay in the cache.
    step = math.ceil(BLOCK / 2 / max(np.size(like), 1))
    total: Any = 0
    for start in range(0, len(nodes), step):
        terms = np.asarray(function(nodes[start : start + step])) * weights[start : start + step]
        total = total + terms.sum(axis=-nodes.ndim)
    return total


def where_needed(needed: Mask, function: Callable[..., Any], *args: Any) -> Floats:
    """Return `function(*args)` where it is `needed`, and elsewhere 0 without computing it."""
    if is_traced(needed):
        return needed.where_needed(lambda: function(*args))  # type: ignore[attr-defined]
    count = np.count_nonzero(needed)
    if count == needed.size:
        return function(*args)
    result = np.zeros(needed.shape)
    if count:
        index = needed.nonzero()

        def chosen(leaf: Any) -> Any:
            if not getattr(leaf, "ndim", 0):
                return leaf
            whole = leaf if leaf.shape == result.shape else np.broadcast_to(leaf, result.shape)
            return whole[index]

        result[index] = function(*map_leaves(chosen, args))
    return result


def called_together(
    function: Callable[..., Floats], *calls: tuple[Floats, ...]
) -> Sequence[Floats]:
    """Return `function(*args)` for the `args` of each call.

    On few points the arguments are stacked for one call, which saves NumPy's fixed costs.
    """
    shapes = {getattr(argument, "shape", None) for args in calls for argument in args}
    if len(shapes) > 1 or None in shapes or calls[0][0].size > FEW_POINTS:
        return [function(*args) for args in calls]
    return list(function(*map(np.array, zip(*calls, strict=True))))


def clip(value: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """`np.clip`, without its fixed cost of several calls."""
    return np.minimum(np.maximum(value, low), high)
