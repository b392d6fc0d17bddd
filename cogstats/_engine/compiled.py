"""A formula as a loop over arrays, which Numba compiles, caches and runs without the GIL."""

import hashlib
import math
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from .._arrays import Floats
from .jobs import numpy_only
from .lanes import FLOATS, INTEGER, WIDTH, Lanes, TracedTable, splat
from .primitives import Table, TableLayout
from .trees import leaves, map_leaves

_GRID = numba.types.Array(numba.float64, 2, "C")
_compiling = threading.Lock()
_loops_by_name: dict[str, "Loop"] = {}


@cache
def loop_for(formula: Callable[..., Any], layout: Any, summed: bool) -> "Loop":
    with _compiling, numpy_only(), np.errstate(all="ignore"):
        return Loop(formula, layout, summed)


class Loop:
    """One formula for one `layout`: its arguments, with `float` in the place of each array.

    It runs over a grid. Vectors lie along the columns, and each visits all rows before the next
    begins, so an argument that all rows or all columns share is neither copied nor fetched again.
    """

    def __init__(self, formula: Callable[..., Any], layout: Any, summed: bool) -> None:
        self.formula, self.layout, self.summed = formula, layout, summed
        # Code from the cache comes without a trace, so a trial shows what the formula returns.
        self.example = formula(*map_leaves(_trial_value, layout))
        self.outputs = len(leaves(self.example))
        digest = hashlib.sha256(f"{formula.__module__} {layout} {summed}".encode()).hexdigest()
        name = f"{formula.__name__}_{digest[:16]}"
        _loops_by_name[name] = self
        inputs = sum(leaf is float or isinstance(leaf, TableLayout) for leaf in leaves(layout))
        self.machine_code = _compile(name, inputs, self.outputs)

    def __call__(self, values: list[Any], shape: tuple[int, ...]) -> Any:
        size = math.prod(shape)
        rows = shape[0] if self.summed or (len(shape) == 2 and shape[1] >= 4 * WIDTH) else 1
        columns = size // rows
        inputs = tuple(_as_grid(value, shape, rows, columns) for value in values)
        grid = 1 if self.summed else rows, max(columns, WIDTH)
        outputs = tuple(np.empty(grid) for _ in range(self.outputs))
        self.machine_code(rows, inputs, outputs)
        results = (output[:, :columns].reshape(shape[self.summed :]) for output in outputs)
        return map_leaves(
            lambda like: next(results).astype(np.result_type(like), copy=False), self.example
        )

    def write(self, builder: Any, rows: Any, inputs: list[Any], outputs: list[Any]) -> None:
        """Write the instructions, given Numba's records of the arrays."""
        columns = builder.extract_value(outputs[0].shape, 1)
        sources, targets = ([_Cursor(builder, a, columns) for a in s] for s in (inputs, outputs))
        last = builder.sub(columns, INTEGER(WIDTH))
        with (
            cgutils.for_range_slice(builder, INTEGER(0), columns, INTEGER(WIDTH)) as (column, _),
            cgutils.for_range(builder, rows) as row,
        ):
            # The last vector steps back to end with the row, and repeats a few points.
            column = builder.select(builder.icmp_signed("<", column, last), column, last)
            unread = zip(inputs, sources, strict=True)

            def traced(leaf: Any) -> Any:
                if leaf is float:
                    place = next(unread)[1].at(row.index, column)
                    return Lanes(builder, builder.load(place, align=8))
                if isinstance(leaf, TableLayout):
                    array = next(unread)[0]
                    return TracedTable(builder, array.data, array.nitems, leaf.columns)
                return leaf

            results = leaves(self.formula(*map_leaves(traced, self.layout)))
            for result, target in zip(results, targets, strict=True):
                value, place = Lanes(builder, None).floats(result), target.at(row.index, column)
                if self.summed:
                    total = builder.fadd(value, builder.load(place, align=8))
                    is_first = builder.icmp_signed("==", row.index, INTEGER(0))
                    value = builder.select(is_first, value, total)
                builder.store(value, place, align=8)


def _trial_value(leaf: Any) -> Any:
    if isinstance(leaf, TableLayout):
        return Table(np.ones((1, leaf.columns)))
    return np.ones(1) if leaf is float else leaf


def _as_grid(value: Any, shape: tuple[int, ...], rows: int, columns: int) -> Floats:
    """Return one number, or one or all rows of at least `WIDTH` columns."""
    if isinstance(value, Table):
        return value.rows
    array = np.ascontiguousarray(value, dtype=np.float64)
    if array.size == 1:
        return array.reshape(1, 1)
    if rows > 1 and array.shape in (shape[1:], (1, *shape[1:])):
        grid = array.reshape(1, columns)
    elif rows > 1 and array.shape == (rows, 1):
        return array.repeat(WIDTH, axis=1)
    else:
        whole = array if array.shape == shape else np.broadcast_to(array, shape).copy()
        grid = whole.reshape(rows, columns)
    return grid if columns >= WIDTH else grid.take(np.arange(WIDTH), axis=1, mode="clip")


class _Cursor:
    """Finds the vectors of a grid, and stands still along an axis that the grid shares."""

    def __init__(self, builder: Any, array: Any, columns: Any) -> None:
        height, width = cgutils.unpack_tuple(builder, array.shape)
        is_single = builder.icmp_signed("==", array.nitems, INTEGER(1))
        copies = cgutils.alloca_once_value(builder, splat(builder, builder.load(array.data)))
        self.builder = builder
        self.data = builder.select(is_single, builder.bitcast(copies, array.data.type), array.data)
        has_rows = builder.icmp_signed(">", height, INTEGER(1))
        self.row_step = builder.select(has_rows, width, INTEGER(0))
        self.column_step = builder.zext(builder.icmp_signed("==", width, columns), INTEGER)

    def at(self, row: Any, column: Any) -> Any:
        builder = self.builder
        offset = builder.add(builder.mul(row, self.row_step), builder.mul(column, self.column_step))
        return builder.bitcast(builder.gep(self.data, [offset]), FLOATS.as_pointer())


@intrinsic(prefer_literal=True)
def _traced_loop(_context: Any, key: Any, rows: Any, inputs: Any, outputs: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        def records(grids: Any) -> list[Any]:
            record = context.make_array(_GRID)
            return [record(context, builder, grid) for grid in cgutils.unpack_tuple(builder, grids)]

        loop = _loops_by_name[key.literal_value.split()[0]]
        loop.write(builder, args[1], records(args[2]), records(args[3]))
        return context.get_dummy_value()

    return numba.void(key, rows, inputs, outputs), generate


def _compile(name: str, inputs: int, outputs: int) -> Callable[..., None]:
    # Numba's cache watches only this file and what `loop` closes over, so the key has the rest.
    key = f"{name} {_source_digest()}"

    def loop(rows: int, arguments: Any, results: Any) -> None:
        _traced_loop(key, rows, arguments, results)  # type: ignore[call-arg]

    loop.__qualname__ = name
    signature = (numba.int64, *(numba.types.UniTuple(_GRID, count) for count in (inputs, outputs)))
    try:
        return numba.njit(cache=True, nogil=True)(loop).compile(signature)
    except Exception:  # there is no place for a cache, or it is damaged
        return numba.njit(nogil=True)(loop).compile(signature)


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
