"""Adds up the ways in which readings can count, sorted by how many do.

Each reading brings one factor for when it is dead (it does not count), and one for when it is live.
Those may be probabilities, or transforms. Small totals are never the difference of large ones, so
a rare kind of cluster keeps its digits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._engine import Series, fold, is_compiled, kernel, leaves, map_leaves


class Factors(NamedTuple):
    dead: Any
    live: tuple[Any, ...]  # over the threshold and, if there is one, over the seed threshold


class Recipe(NamedTuple):
    """How to get the `Factors` of a reading at a point, and what kind of number they are."""

    factors: Callable[[Any, Any], Factors] | None  # None if the readings are `Factors` already
    zero: Any
    one: Any


def sum_by_size(recipe: Recipe, point: Any, readings: Any, reference: int | None, most: int) -> Any:
    """Return the totals of the seeded clusters of 0, 1... strips, and last of `most` or more.

    The arrays in `readings` begin with the axes (strips, pixels). A strip is live if one of its
    pixels is. With a `reference` strip, only the unbroken run around it counts.
    """
    if leaves(readings)[0].shape[1] == 1:
        return _along(recipe, point, map_leaves(lambda a: a[:, 0], readings), reference, most)
    dead, live = _along(recipe, point, map_leaves(lambda a: a.swapaxes(0, 1), readings), None, 1)
    return _along(recipe._replace(factors=None), point, Factors(dead, (live,)), reference, most)


def _along(recipe: Recipe, point: Any, readings: Any, reference: int | None, most: int) -> Any:
    """The same for arrays with one reading for each index of their first axis."""
    order = list(range(len(leaves(readings)[0])))
    if reference is not None:
        order[reference + 1 :] = order[:reference:-1]  # each side from its far end inward
    if recipe.factors and not is_compiled():  # NumPy is quicker with all readings at once
        readings, recipe = recipe.factors(point, readings), recipe._replace(factors=None)
    strips = Series(map_leaves(lambda a, i=i: a[i], readings) for i in order)  # type: ignore[misc]
    is_reference = None if reference is None else Series(float(i == reference) for i in order)
    add_up = kernel(_add_up) if recipe.factors else _add_up
    return add_up(recipe, point, strips, is_reference, len(readings[-1]), most)


def _add_up(
    recipe: Recipe,
    point: Any,
    strips: Series,
    is_reference: Series | None,
    thresholds: int,
    most: int,
) -> Any:
    """The state has the totals by size of the clusters that have no seed, and of those that do."""

    def with_strip(state: Any, if_dead: Any, reading: Any) -> Any:
        dead, live = recipe.factors(point, reading) if recipe.factors else reading
        grown = [_grown(state[-1], live[0])]
        if thresholds == 2:
            newly_seeded = _grown(state[0], live[1])
            seeded = [a + b for a, b in zip(grown[0], newly_seeded, strict=True)]
            grown = [_grown(state[0], live[0] - live[1]), seeded]
        return [
            [stays[0] * dead, *(a * dead + b for a, b in zip(stays[1:], grows, strict=True))]
            for stays, grows in zip(if_dead, grown, strict=True)
        ]

    def in_a_run(pair: Any, reading: Any, is_reference: Any) -> Any:
        """A dead strip discards those beyond it: the cluster is as before its side began."""
        state, before = pair
        state = with_strip(state, _choose(is_reference, [nothing] * thresholds, before), reading)
        return state, _choose(is_reference, state, before)

    nothing = [recipe.zero] * (most + 1)
    start = [[recipe.one, *nothing[1:]], nothing][:thresholds]
    if is_reference is not None:
        return fold(in_a_run, (start, start), strips, is_reference)[0][-1]
    return fold(lambda state, reading: with_strip(state, state, reading), start, strips)[-1]


def _grown(totals: Any, live: Any) -> list[Any]:
    """What one more live strip adds to the sizes from 1 up."""
    return [total * live for total in (*totals[:-2], totals[-2] + totals[-1])]


def _choose(flag: Any, if_set: Any, otherwise: Any) -> Any:
    if isinstance(flag, float):
        return if_set if flag else otherwise
    others = iter(leaves(otherwise))
    return map_leaves(lambda leaf: np.where(flag > 0, leaf, next(others)), if_set)
