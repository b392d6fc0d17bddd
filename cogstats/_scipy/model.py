"""From SciPy's broadcast arguments to blocks of clusters, and back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from .._algorithms import Algorithm
from .._arrays import BLOCK, Floats, Index, Mask, blocks, common_shape, share_of_block
from .._conversion import as_float
from .._engine import block_size, for_each, job
from .._gaussian.description import describe
from .._gaussian.geometry import Cluster

# The most that a signal or a noise may exceed the least noise by: squares must not overflow.
MAX_RATIO = 1e100
# From this many points a cluster, a table for each is cheaper than treating every point alone.
_POINTS_WORTH_A_TABLE = 2000
# For the choice of the engine, the moments of a cluster count as this many points.
_POINTS_IN_A_SUMMARY = 32
_PLAIN_NUMBERS = frozenset([float, int, np.float64])

# Takes x, the cluster, loc and scale.
Method: TypeAlias = Callable[[Floats, Cluster, Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Model:
    """An algorithm with its strips' noise correlation, as a Cholesky factor."""

    algorithm: Algorithm
    mixing: Floats | None = None

    @property
    def shape_names(self) -> list[str]:
        return [f"{kind}{number}" for kind in "as" for number in self.algorithm.numbers]

    def convert(self, shapes: Sequence[Any]) -> list[Floats]:
        """Return the shapes as float arrays."""
        return [as_float(*pair) for pair in zip(shapes, self.shape_names, strict=True)]

    def broadcast_shape(self, shapes: Sequence[Floats], **others: Floats) -> tuple[int, ...]:
        named = others | dict(zip(self.shape_names, shapes, strict=True))
        return common_shape(**{name: array.shape for name, array in named.items() if array.ndim})

    def cluster(self, shapes: Sequence[Floats]) -> tuple[Cluster, Mask]:
        """Return the clusters, and which are valid. A harmless one stands in for each other."""
        if all(shape.size == 1 for shape in shapes):
            return _one_cluster(self, tuple(shape.item() for shape in shapes))
        return self.describe(*stack(shapes))

    def describe(self, signals: Floats, noises: Floats) -> tuple[Cluster, Mask]:
        # If the extremes of the whole block make a valid hit, every hit is valid.
        signal_range, noise_range = (np.array([a.min(), a.max()]) for a in (signals, noises))
        valid = are_valid(signal_range, noise_range)
        if not (valid and 1e-3 < noise_range[0] <= noise_range[1] < 1e3):
            valid = are_valid(signals, noises)
            if not valid.all():
                signals, noises = np.where(valid, signals, 100.0), np.where(valid, noises, 1.0)
            # A power of two removes the unit without rounding anything.
            unit = np.ldexp(0.5, np.frexp(noises.max(axis=0))[1])
            signals, noises = signals / unit, noises / unit
        return describe(self.algorithm.forms, signals, noises, self.mixing), valid

    @np.errstate(all="ignore")
    def evaluate(
        self, method: Method, x: Any, shapes: Sequence[Any], loc: Any, scale: Any, *, tables: bool
    ) -> Any:
        """Apply `method` with SciPy's broadcasting and its NaN for invalid arguments.

        `tables` says that the method is much faster on one cluster than on several.
        """
        x, loc, scale = as_float(x, "x"), as_float(loc, "loc"), as_float(scale, "scale")
        if not (loc.ndim or scale.ndim) and _PLAIN_NUMBERS.issuperset(map(type, shapes)):
            cluster, valid = _one_cluster(self, tuple(shapes))
            if not (x.ndim or tables):  # one density costs less than choosing an engine
                return np.asarray(_masked(method, x[()], cluster, valid, loc[()], scale[()]))[()]
            result = np.empty(x.shape)

            def of_one_cluster(index: Index) -> None:
                result[index] = _masked(method, x[index], cluster, valid, loc[()], scale[()])

            with job(x.size):
                for_each(of_one_cluster, blocks(x.shape, BLOCK if tables else block_size()))
            return result[()]

        shapes = self.convert(shapes)
        result = np.empty(self.broadcast_shape(shapes, x=x, loc=loc, scale=scale))
        shapes = [_without_repeats(shape) for shape in shapes]
        hits = np.broadcast_shapes((1,) * result.ndim, *(shape.shape for shape in shapes))
        apart = tables and result.size >= _POINTS_WORTH_A_TABLE * math.prod(hits)

        def of_block(index: Index) -> None:
            cluster, valid = self.cluster([share_of_block(shape, index) for shape in shapes])
            points = np.broadcast_to(x, result.shape)[index]
            place = share_of_block(loc, index), share_of_block(scale, index)
            result[index] = _masked(method, points, cluster, valid, *place)

        with job(result.size):
            together = blocks(result.shape, BLOCK if tables else block_size())
            for_each(of_block, _blocks_by_cluster(result.shape, hits) if apart else together)
        return result[()]

    @np.errstate(all="ignore")
    def summarise(
        self, function: Callable[[Cluster], Floats], rows: int, shapes: Sequence[Any]
    ) -> Floats:
        """Return `rows` numbers for each cluster, along a new first axis."""
        shapes = self.convert(shapes)
        shape = self.broadcast_shape(shapes)
        shapes = [_without_repeats(values) for values in shapes]
        flat = np.broadcast_arrays(*shapes)
        result = np.empty((rows, flat[0].size))

        def of_block(index: Index) -> None:
            cluster, valid = self.cluster([values.flat[index[0]] for values in flat])
            result[:, *index] = np.where(valid, function(cluster), np.nan)

        with job(flat[0].size * _POINTS_IN_A_SUMMARY):
            for_each(of_block, blocks((flat[0].size,), 256))
        distinct = result.reshape(rows, *(1,) * (len(shape) - flat[0].ndim), *flat[0].shape)
        return np.broadcast_to(distinct, (rows, *shape)).copy()

    @np.errstate(all="ignore")
    def simulate(self, shapes: Sequence[Any], size: tuple[int, ...], generator: Any) -> Floats:
        """Add noise to the signals and apply the algorithm."""
        shapes = [_without_repeats(shape) for shape in self.convert(shapes)]
        strips = len(self.algorithm.positions)
        result = np.empty(size)
        for index in blocks(size):
            shape = result[index].shape
            signals, noises = stack([share_of_block(values, index) for values in shapes], len(size))
            # Strips vary fastest, so that the stream of numbers does not depend on the blocks.
            draws = generator.standard_normal((math.prod(shape), strips)).T
            draws = draws.copy() if self.mixing is None else self.mixing @ draws
            unit = noises.max(axis=0)
            readings = draws.reshape(strips, *shape)
            readings *= noises / unit
            readings += signals / unit
            result[index] = self.algorithm.apply(readings.reshape(strips, -1)).reshape(shape)
        return result


def stack(shapes: Sequence[Floats], ndim: int = 0) -> tuple[Floats, Floats]:
    """Return signals and noises, strips first, with as many axes each but not expanded."""
    ndim = max(ndim, *(shape.ndim for shape in shapes))
    strips = len(shapes) // 2
    return _stack(shapes[:strips], ndim), _stack(shapes[strips:], ndim)


def _stack(arrays: Sequence[Floats], ndim: int) -> Floats:
    alike = len({array.shape for array in arrays}) == 1
    stacked = np.array(arrays if alike else np.broadcast_arrays(*arrays))
    return stacked.reshape(len(arrays), *(1,) * (ndim + 1 - stacked.ndim), *stacked.shape[1:])


@np.errstate(all="ignore")
def are_valid(signals: Floats, noises: Floats) -> Mask:
    """Whether each hit has finite signals and finite, positive noises, within `MAX_RATIO`."""
    least = noises.min(axis=0)
    largest = np.maximum(np.abs(signals).max(axis=0), noises.max(axis=0))
    return (least > 0) & (largest / least <= MAX_RATIO)


@lru_cache(maxsize=32)
def _one_cluster(model: Model, shapes: tuple[float, ...]) -> tuple[Cluster, Mask]:
    signals, noises = np.array(shapes, dtype=float).reshape(2, -1)
    return model.describe(signals, noises)


def _masked(
    method: Method, x: Floats, cluster: Cluster, valid: Mask, loc: Floats, scale: Floats
) -> Floats:
    values, valid = method(x, cluster, loc, scale), valid & (scale > 0)
    return values if (valid.all() if valid.ndim else valid) else np.where(valid, values, np.nan)


def _without_repeats(array: Floats) -> Floats:
    """Undo broadcasting, which SciPy applies to scalar shapes before it calls a hook."""
    if array.size < 2:
        return array
    array = array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]
    first = array.flat[0]
    if array.flat[-1] == first and (array == first).all():
        return np.full((1,) * array.ndim, first)
    return array


def _blocks_by_cluster(shape: tuple[int, ...], hits: tuple[int, ...]) -> list[Index]:
    """Like `blocks`, but no block holds more than one cluster."""
    points = tuple(n if m == 1 else 1 for n, m in zip(shape, hits, strict=True))
    return [
        tuple(
            own if m == 1 else slice(i, i + 1) for own, i, m in zip(index, hit, hits, strict=True)
        )
        for hit in np.ndindex(hits)
        for index in blocks(points)
    ]
