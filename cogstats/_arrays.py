"""Array types, shapes and blocks, shared by every layer."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = tuple[slice, ...]

# A formula's temporaries of this length stay in the cache, and each is just under
# the 128 KiB from which the allocator fetches fresh pages.
BLOCK = 16_000


def sums_by_group(group: Indices, values: Floats, groups: int = 0) -> Floats:
    return np.asarray(np.bincount(group, values, groups), dtype=np.float64)


@np.errstate(under="ignore")
def without_unit(readings: Floats) -> Floats:
    """Scale each column to about 1. A power of two keeps ties and zero sums exact."""
    return np.ldexp(readings, -np.frexp(np.abs(readings).max(axis=0))[1])


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """Broadcast the shapes of named arguments, or raise an error that lists them."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"`{name}` {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"these shapes do not broadcast together: {listed}") from None


def blocks(shape: tuple[int, ...], size: int = BLOCK) -> Iterator[Index]:
    """Yield indices that cover `shape` in C order, in pieces of at most `size` elements."""
    if math.prod(shape) <= size:
        if math.prod(shape):
            yield (slice(None),) * len(shape)
        return
    axis = next(i for i in range(len(shape)) if math.prod(shape[i + 1 :]) <= size)
    step = size // math.prod(shape[axis + 1 :])
    trailing = (slice(None),) * (len(shape) - axis - 1)
    for leading in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            yield (*(slice(i, i + 1) for i in leading), slice(start, start + step), *trailing)


def share_of_block(array: Floats, index: Index) -> Floats:
    """Return what broadcasts to the block `index`, without expanding axes of length one."""
    if array.ndim == 0:
        return array
    own = index[len(index) - array.ndim :]
    return array[tuple(i if n > 1 else slice(None) for i, n in zip(own, array.shape, strict=True))]
