"""What a kind of law has to supply, and the way from SciPy's broadcast arguments to it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property, lru_cache, partial
from typing import Any, Literal, TypeAlias

import numpy as np

from .._arrays import BLOCK, Floats, Index, Mask, blocks, common_shape, share_of_block
from .._conversion import as_float, unbroadcast
from .._engine import block_size, for_each
from .tails import Integrand

# In a likelihood, a value this close to a point mass, in pitches, counts as on it.
ON_A_MASS = 1e-9
_PLAIN_NUMBERS = frozenset([float, int, np.float64])

# Whatever a family's `describe` makes of the signals and noises of one or many hits.
Cluster: TypeAlias = Any
# A density, a probability or a quantile in pitches, as a function of the points and the cluster.
Formula: TypeAlias = Callable[[Floats, Cluster], Floats]
# The shapes, loc and scale, as the user gave them.
Parameters: TypeAlias = tuple[Sequence[Any], Any, Any]
# What a call computes. A summary, such as the moments, is one point of each cluster.
Task: TypeAlias = Literal[
    "density",
    "log-density",
    "likelihood",
    "mass",
    "rough cdf",
    "probability",
    "quantile",
    "summary",
    "fit",
]


class Family(ABC):
    """The laws of one algorithm, one for each set of shapes.

    A subclass supplies the abstract methods, in pitches from the reference strip.
    """

    algorithm: Any  # with `positions`, `numbers`, `reach` and `centroids`
    # The most that a signal or a noise may exceed the least noise by.
    max_ratio: float
    # The tasks that have tables, and the points a cluster from which a table for each is cheaper.
    points_worth_a_table: Mapping[Task, float]
    # A hit needs so many times the memory of one with a few strips, and blocks shrink as much.
    hit_size = 1
    # Where the laws have point masses, in pitches.
    masses_at: tuple[int, ...] = ()
    # The least probability of an interval that `rough_cdf` still gives with some digits.
    least_rough_probability: float
    # The highest threshold. Unless it is 0, it sets the unit of the readings.
    threshold = 0.0

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    @abstractmethod
    def describe(self, signals: Floats, noises: Floats) -> tuple[Cluster, Mask]:
        """Return the clusters, and which are valid. A harmless one stands in for each other."""

    @abstractmethod
    def job(
        self, task: Task, points: int, clusters: int, shapes: Sequence[Floats] = ()
    ) -> AbstractContextManager[None]:
        """Choose the engine for a call on this many points, which belong to this many clusters.

        Their `shapes`, if given, may tell how much work that is.
        """

    @abstractmethod
    def density(self, x: Floats, cluster: Cluster) -> Floats: ...

    @abstractmethod
    def log_density(self, x: Floats, cluster: Cluster) -> Floats: ...

    @abstractmethod
    def log_likelihood(self, x: Floats, cluster: Cluster, tolerance: float) -> Floats:
        """The log-density, or on a point mass the log of that, to an absolute `tolerance`.

        With 0 it has all the digits of `log_density`.
        """

    @abstractmethod
    def rough_cdf(self, x: Floats, cluster: Cluster) -> Floats:
        """The cdf for a likelihood. It needs no digits in the tails, and never uses a table."""

    @abstractmethod
    def probability(self, x: Floats, cluster: Cluster, *, upper: bool, log: bool) -> Floats:
        """The probability up to `x`, or beyond it if `upper`."""

    @abstractmethod
    def quantile(self, q: Floats, cluster: Cluster, *, upper: bool) -> Floats: ...

    @abstractmethod
    def central_moments(self, cluster: Cluster, order: int) -> Floats:
        """Rows 1, mean, second central moment... up to `order`, with a column for each hit."""

    @abstractmethod
    def entropy(self, cluster: Cluster) -> Floats:
        """Two rows: the entropy, and the probability that is spread out, to which `scale` adds."""

    @abstractmethod
    def expectation(
        self, integrand: Integrand, cluster: Cluster, breaks: Floats, options: dict[str, Any]
    ) -> tuple[float, float]:
        """The function's mean between its limits, and the probability between them."""

    @abstractmethod
    def simulate(self, shapes: Sequence[Floats], size: tuple[int, ...], generator: Any) -> Floats:
        """Add noise to the signals and apply the algorithm."""

    def mass(self, x: Floats, cluster: Cluster) -> Floats:
        """The probability of exactly `x`."""
        return np.zeros(np.shape(x))

    def in_pitches(self, x: Floats, loc: Floats, scale: Floats) -> Floats:
        return (x - loc) / scale

    def onto_masses(self, x: Floats, loc: Any, scale: Any) -> tuple[Floats, Mask]:
        """Put the measured values that count as on a point mass exactly there, and mark them."""
        in_pitches = self.in_pitches(x, loc, scale)
        strip = np.rint(in_pitches)
        is_on_mass = (np.abs(in_pitches - strip) <= ON_A_MASS) & np.isin(strip, self.masses_at)
        return np.where(is_on_mass, loc + scale * strip, x), is_on_mass

    @cached_property
    def shape_names(self) -> list[str]:
        return [f"{kind}{number}" for kind in "as" for number in self.algorithm.numbers]

    def convert(self, shapes: Sequence[Any]) -> list[Floats]:
        """Return the shapes as float arrays."""
        return [as_float(*pair) for pair in zip(shapes, self.shape_names, strict=True)]

    def broadcast_shape(self, shapes: Sequence[Floats], **others: Floats) -> tuple[int, ...]:
        named = others | dict(zip(self.shape_names, shapes, strict=True))
        given = {name: array.shape for name, array in named.items() if array.ndim}
        return common_shape(**given) if given else ()

    def cluster(self, shapes: Sequence[Floats]) -> tuple[Cluster, Mask]:
        """`describe` for converted shapes. One cluster is remembered, and so are its tables."""
        if all(shape.size == 1 for shape in shapes):
            return _one_cluster(self, tuple(shape.item() for shape in shapes))
        return self.describe(*stack(shapes))

    def has_law(self, shapes: Sequence[Floats]) -> Mask:
        """SciPy's `_argcheck`, for converted shapes."""
        return self.are_valid(*stack(shapes))

    @np.errstate(all="ignore")
    def are_valid(self, signals: Floats, noises: Floats) -> Mask:
        """Whether each hit has finite signals and finite, positive noises, within `max_ratio`."""
        least = noises.min(axis=0)
        largest = np.maximum(np.abs(signals).max(axis=0), noises.max(axis=0))
        return (least > 0) & (largest / least <= self.max_ratio)

    @np.errstate(all="ignore")
    def evaluate(self, task: Task, formula: Formula, x: Any, parameters: Parameters) -> Any:
        """Apply `formula` in blocks, with SciPy's broadcasting and its NaN for bad arguments."""
        shapes, loc, scale = parameters
        x, loc, scale = as_float(x, "x"), as_float(loc, "loc"), as_float(scale, "scale")
        has_tables = task in self.points_worth_a_table

        def in_units(x: Any, cluster: Cluster, valid: Mask, loc: Any, scale: Any) -> Floats:
            if task == "quantile":
                values = loc + scale * formula(np.asarray(x), cluster)
            else:
                values = formula(self.in_pitches(x, loc, scale), cluster)
            if task == "density":
                values = values / scale
            elif task in ("log-density", "likelihood"):
                values = values - np.log(scale)
            valid = valid & (scale > 0)
            return values if valid.all() else np.where(valid, values, np.nan)

        if not (loc.ndim or scale.ndim) and _PLAIN_NUMBERS.issuperset(map(type, shapes)):
            # One cluster needs no conversion and no broadcasting, which would double a small call.
            own = *_one_cluster(self, tuple(shapes)), loc[()], scale[()]
            result = np.empty(x.shape)

            def of_one_cluster(index: Index) -> None:
                result[index] = in_units(x[index], *own)

            with self.job(task, x.size, 1, shapes):
                for_each(of_one_cluster, blocks(x.shape, BLOCK if has_tables else block_size()))
            return result[()]

        shapes = self.convert(shapes)
        result = np.empty(self.broadcast_shape(shapes, x=x, loc=loc, scale=scale))
        shapes = [without_repeats(shape) for shape in shapes]
        hits = np.broadcast_shapes((1,) * result.ndim, *(shape.shape for shape in shapes))

        def of_block(index: Index) -> None:
            cluster, valid = self.cluster([share_of_block(shape, index) for shape in shapes])
            place = share_of_block(loc, index), share_of_block(scale, index)
            points = np.broadcast_to(x, result.shape)[index]
            result[index] = in_units(points, cluster, valid, *place)

        with self.job(task, result.size, math.prod(hits), shapes):
            for_each(of_block, self._blocks(task, result.shape, hits))
        return result[()]

    def _blocks(self, task: Task, shape: tuple[int, ...], hits: tuple[int, ...]) -> list[Index]:
        """Where there are tables, a hit's points stay together, so that its cdf cannot fall."""
        if task not in self.points_worth_a_table:
            return list(blocks(shape, block_size() // self.hit_size))
        points = tuple(n if m == 1 else 1 for n, m in zip(shape, hits, strict=True))
        count = max(math.prod(points), 1)
        at_once = BLOCK // (count * self.hit_size) if count < self.points_worth_a_table[task] else 1
        return [
            tuple(own if m == 1 else i for own, i, m in zip(index, some, hits, strict=True))
            for some in blocks(hits, max(at_once, 1))
            for index in blocks(points)
        ]

    def log_likelihoods(self, x: Floats, parameters: Parameters, tolerance: float = 0) -> Floats:
        """What each value adds to a fit."""
        _, loc, scale = parameters
        logs = self.evaluate(
            "likelihood", partial(self.log_likelihood, tolerance=tolerance), x, parameters
        )
        if not self.masses_at:
            return logs
        with np.errstate(all="ignore"):  # a mass, unlike a density, has no unit
            return logs + self.onto_masses(x, loc, scale)[1] * np.log(scale)

    @np.errstate(all="ignore")
    def summarise(
        self, function: Callable[[Cluster], Floats], rows: int, shapes: Sequence[Any]
    ) -> Floats:
        """Return `rows` numbers for each cluster, along a new first axis."""
        shapes = self.convert(shapes)
        shape = self.broadcast_shape(shapes)
        shapes = [without_repeats(values) for values in shapes]
        flat = np.broadcast_arrays(*shapes)
        result = np.empty((rows, flat[0].size))

        def of_block(index: Index) -> None:
            cluster, valid = self.cluster([values.flat[index[0]] for values in flat])
            result[:, *index] = np.where(valid, function(cluster), np.nan)

        with self.job("summary", flat[0].size, flat[0].size):
            for_each(of_block, blocks((flat[0].size,), max(256 // self.hit_size, 1)))
        distinct = result.reshape(rows, *(1,) * (len(shape) - flat[0].ndim), *flat[0].shape)
        return np.broadcast_to(distinct, (rows, *shape)).copy()


def stack(shapes: Sequence[Floats], ndim: int = 0) -> tuple[Floats, Floats]:
    """Return signals and noises, strips first, with as many axes each but not expanded."""
    ndim = max(ndim, *(shape.ndim for shape in shapes))
    strips = len(shapes) // 2
    return _stack(shapes[:strips], ndim), _stack(shapes[strips:], ndim)


def _stack(arrays: Sequence[Floats], ndim: int) -> Floats:
    are_alike = len({array.shape for array in arrays}) == 1
    stacked = np.array(arrays if are_alike else np.broadcast_arrays(*arrays))
    return stacked.reshape(len(arrays), *(1,) * (ndim + 1 - stacked.ndim), *stacked.shape[1:])


@lru_cache(maxsize=32)
def _one_cluster(family: Family, shapes: tuple[float, ...]) -> tuple[Cluster, Mask]:
    signals, noises = np.array(shapes, dtype=float).reshape(2, -1)
    return family.describe(signals, noises)


def without_repeats(array: Floats) -> Floats:
    """Undo broadcasting, which SciPy applies to scalar shapes before it calls a hook."""
    if array.size < 2:
        return array
    array = unbroadcast(array)
    first = array.flat[0]
    if array.flat[-1] == first and (array == first).all():
        return np.full((1,) * array.ndim, first)
    return array
