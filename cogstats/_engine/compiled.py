"""A formula as a compiled loop over arrays."""

import ctypes
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir

from .._arrays import Floats
from .instructions import DOUBLE, FLOATS, INTEGER, POINTER, WIDTH, element, for_range
from .lanes import Lanes, TracedSeries, TracedTable
from .machine_code import ENTRY, function_of
from .primitives import Series, SeriesLayout, Table, TableLayout
from .trees import leaves, map_leaves

# The loop's only argument is an array of integers, with a record of three for each of these:
#   the grid, first   its rows, its columns, 0
#   an array          its address, and its strides along rows and columns, counted in floats
#   a table           its address, its rows, 0
#   a series          the address of the records of its items' arrays, its length, 0
_RECORD = 3


class Loop:
    """A formula compiled for one `layout`: its arguments, with `float` or `bool` for each array.

    The points form a grid. The outer loop takes `WIDTH` columns at a time and the inner loop goes
    down the rows, so an argument that all rows or columns share is not copied or fetched again.
    """

    def __init__(self, formula: Callable[..., Any], layout: Any, summed: bool) -> None:
        self.summed = summed
        module = ir.Module()
        signature = ir.FunctionType(ir.VoidType(), [POINTER])
        function = ir.Function(module, signature, ENTRY)
        function.attributes.add("nounwind")
        builder = ir.IRBuilder(function.append_basic_block("entry"))
        self.results = _write_loop(builder, formula, layout, summed)
        builder.ret_void()
        self.outputs = len(leaves(self.results))
        self.machine_code = function_of(str(module))

    def __call__(self, values: list[Any], shape: tuple[int, ...]) -> Any:
        rows = shape[0] if self.summed or (len(shape) == 2 and shape[1] >= 4 * WIDTH) else 1
        columns = math.prod(shape) // rows
        width = max(columns, WIDTH)
        outputs = [np.empty((1 if self.summed else rows, width)) for _ in range(self.outputs)]
        grid = _Grid(shape, rows, columns)
        records = [rows, width, 0, *grid.records(values)]
        for output in outputs:
            records += grid.address(output), 0 if self.summed else width, 1
        self.machine_code(grid.address(np.array(records, dtype=np.int64)))
        if columns < WIDTH:
            outputs = [output[:, :columns] for output in outputs]
        found = (output.reshape(shape[self.summed :]) for output in outputs)
        return map_leaves(lambda kind: next(found).astype(kind, copy=False), self.results)


class _Grid:
    """Lays out the arguments of one call, and keeps them alive while the loop runs."""

    def __init__(self, shape: tuple[int, ...], rows: int, columns: int) -> None:
        self.shape, self.rows, self.columns = shape, rows, columns
        self.kept: list[Any] = []
        # The row stride for each shape that needs no copy: one shared row, or the whole grid.
        shared = {shape[1:]: 0, (1, *shape[1:]): 0} if rows > 1 else {}
        self.row_steps = shared | {shape: columns} if columns >= WIDTH else {}

    def address(self, array: Any) -> int:
        self.kept.append(array)
        if array.flags.writeable:  # three times as fast as `array.ctypes`
            return ctypes.addressof(ctypes.c_char.from_buffer(array))
        return array.ctypes.data

    def records(self, values: list[Any]) -> list[int]:
        records: list[int] = []
        numbers, places = [], []
        for value in values:
            if isinstance(value, np.ndarray) and value.size > 1:
                array = np.ascontiguousarray(value, dtype=np.float64)
                row_step, column_step = self.row_steps.get(array.shape), 1
                if row_step is None:
                    array, row_step, column_step = self.expanded(array)
                records += self.address(array), row_step, column_step
            elif isinstance(value, Table):
                records += self.address(value.rows), len(value.rows), 0
            elif isinstance(value, Series):
                own = np.array(self.records(value.leaves), dtype=np.int64)
                records += self.address(own), len(value), 0
            else:
                numbers.append(value if isinstance(value, float) else value.item())
                places.append(len(records))
                records += 0, 0, 0
        if numbers:  # each scalar is repeated to fill a vector, and has strides of 0
            first = self.address(np.array(numbers, dtype=np.float64).repeat(WIDTH))
            for i, place in enumerate(places):
                records[place] = first + 8 * WIDTH * i
        return records

    def expanded(self, array: Floats) -> tuple[Floats, int, int]:
        """Broadcast and pad an array until the loop can read it. Return it and its two strides."""
        shape, rows, columns = self.shape, self.rows, self.columns
        is_shared = rows > 1 and array.shape in (shape[1:], (1, *shape[1:]))
        if rows > 1 and array.shape == (rows, 1) and len(shape) == 2:
            return array.repeat(WIDTH, axis=1), WIDTH, 0
        if not is_shared and array.shape != shape:
            array = np.broadcast_to(array, shape).copy()
        if columns < WIDTH:
            array = array.reshape(-1, columns).take(np.arange(WIDTH), axis=1, mode="clip")
        return array, 0 if is_shared else max(columns, WIDTH), 1


def _write_loop(builder: Any, formula: Callable[..., Any], layout: Any, summed: bool) -> Any:
    """Write the loop. Return the formula's result, with `float` or `bool` for each array."""
    entry = builder.block
    records = _records(builder, builder.function.args[0])
    start = builder.append_basic_block("start")
    builder.branch(start)

    def next_record() -> list[Any]:
        with builder.goto_block(entry):  # it is read once, before the loop
            return next(records)

    rows, columns, _ = next_record()
    builder.position_at_end(start)
    last = builder.sub(columns, INTEGER(WIDTH))
    with for_range(builder, columns, WIDTH) as column, for_range(builder, rows) as row:
        # The last vector overlaps the one before it, so that it stays within the row.
        column = builder.select(builder.icmp_signed("<", column, last), column, last)

        def place_of(record: list[Any]) -> Any:
            address, row_step, column_step = record
            offset = builder.add(builder.mul(row, row_step), builder.mul(column, column_step))
            return builder.gep(builder.inttoptr(address, POINTER), [offset], source_etype=DOUBLE)

        def traced(leaf: Any, record: Callable[[], list[Any]] = next_record) -> Any:
            if leaf is float or leaf is bool:
                lanes = Lanes(builder, builder.load(place_of(record()), align=8, typ=FLOATS))
                return lanes if leaf is float else lanes != 0
            if isinstance(leaf, TableLayout):
                address, count, _ = record()
                return TracedTable(builder, address, count, leaf.columns)
            if isinstance(leaf, SeriesLayout):
                address, count, _ = record()
                return TracedSeries(builder, count, lambda index: item(leaf.item, address, index))
            return leaf

        def item(layout: Any, address: Any, index: Any) -> Any:
            first = builder.mul(index, INTEGER(_RECORD * len(leaves(layout))))
            own = builder.gep(builder.inttoptr(address, POINTER), [first], source_etype=INTEGER)
            unread = _records(builder, own)
            return map_leaves(lambda leaf: traced(leaf, lambda: next(unread)), layout)

        def store(result: Any) -> type:
            lanes, place = Lanes(builder, None).as_lanes(result), place_of(next_record())
            value = lanes.floats(lanes)
            if summed:
                total = builder.fadd(value, builder.load(place, align=8, typ=FLOATS))
                value = builder.select(builder.icmp_signed("==", row, INTEGER(0)), value, total)
            builder.store(value, place, align=8)
            return bool if lanes.is_truth and not summed else float

        return map_leaves(store, formula(*map_leaves(traced, layout)))


def _records(builder: Any, pointer: Any) -> Iterator[list[Any]]:
    first = 0
    while True:
        yield [element(builder, pointer, INTEGER(first + i), INTEGER) for i in range(_RECORD)]
        first += _RECORD
