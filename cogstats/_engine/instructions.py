"""LLVM's types, constants, variables and loops, for `lanes` and `compiled`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from llvmlite import ir

# The points in a vector. They fill several registers, which the processor works on in parallel.
WIDTH = 16
DOUBLE, INTEGER, INT32 = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
FLOATS, INTEGERS, INT32S, TRUTHS = (
    ir.VectorType(element, WIDTH) for element in (DOUBLE, INTEGER, INT32, ir.IntType(1))
)
POINTER = ir.PointerType()  # it is opaque: each access names the type that it reads


def constant(number: float) -> Any:
    """A vector that holds `number` in every lane."""
    return _constant(float(number).hex())  # as floats, 0.0 and -0.0 would share a cache entry


@lru_cache(maxsize=1024)  # formatting constants is the slowest part of tracing a formula
def _constant(digits: str) -> Any:
    return ir.Constant(FLOATS, float.fromhex(digits))


def splat(builder: Any, scalar: Any) -> Any:
    """A vector that holds the float `scalar` in every lane."""
    empty = ir.Constant(FLOATS, None)
    return builder.shuffle_vector(
        builder.insert_element(empty, scalar, INTEGER(0)), empty, INT32S(None)
    )


def embedded(builder: Any, numbers: Sequence[float]) -> Any:
    """A pointer to these numbers, which become part of the code."""
    module, array = builder.module, ir.Constant(ir.ArrayType(DOUBLE, len(numbers)), list(numbers))
    place = ir.GlobalVariable(module, array.type, module.get_unique_name("numbers"))
    place.initializer, place.global_constant, place.linkage = array, True, "internal"
    return builder.bitcast(place, POINTER)


def element(builder: Any, pointer: Any, index: Any, kind: Any = DOUBLE) -> Any:
    """``pointer[index]``, in an array of this `kind`."""
    return builder.load(builder.gep(pointer, [index], source_etype=kind), typ=kind)


def variable(builder: Any, start: Any, block: Any = None) -> Any:
    """A variable that a loop or a branch can change. It is set to `start` here, or in `block`."""
    with builder.goto_entry_block():
        place = builder.alloca(start.type)
    with builder.goto_block(block or builder.block):
        builder.store(start, place)
    return place


@contextmanager
def for_range(builder: Any, stop: Any, step: int = 1) -> Iterator[Any]:
    """Loop over ``range(0, stop, step)``, at least once. The ``with`` block writes the body."""
    counter = variable(builder, INTEGER(0))
    body, after = builder.append_basic_block("body"), builder.append_basic_block("after")
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.load(counter)
    yield index
    following = builder.add(index, INTEGER(step))
    builder.store(following, counter)
    builder.cbranch(builder.icmp_signed("<", following, stop), body, after)
    builder.position_at_end(after)
