"""A centre-of-gravity algorithm as data, and its application to readings."""

import itertools
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from ._arrays import Floats, without_unit

MAX_REACH = 7
MAX_BRANCHES = 16
MOST_READ = 100  # exceeds every limit

# The strips' weights in a branch's denominator, numerator and comparisons.
Form: TypeAlias = tuple[tuple[int, ...], ...]


class Rule(NamedTuple):
    """One branch: use the strips at `window` if, for each (i, j), strip i reads more than j."""

    window: tuple[int, ...]
    comparisons: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True, eq=False)
class Algorithm:
    """Rules that exclude one another, over strips at whole pitches from the reference strip.

    `positions` sets the order of the strips in every array here, and `numbers` names them.
    """

    positions: tuple[int, ...]
    numbers: tuple[int, ...]
    rules: tuple[Rule, ...]

    def __post_init__(self) -> None:
        if not 1 <= len(self.rules) <= MAX_BRANCHES:
            raise ValueError(f"expected 1 to {MAX_BRANCHES} branches, got {_many(self.rules)}")
        for rule in self.rules:
            _check_rule(rule, self.positions)
        _check_partition(self.rules)

    @property
    def reach(self) -> int:
        """How many strips it needs on each side of the reference strip."""
        return max(map(abs, self.positions))

    @cached_property
    def forms(self) -> tuple[Floats, ...]:
        """Per rule, the strips' weights in its denominator, numerator and comparisons."""
        positions = np.array(self.positions, dtype=float)
        forms = []
        for window, comparisons in self.rules:
            inside = np.isin(positions, window).astype(float)
            differences = [1.0 * (positions == i) - (positions == j) for i, j in comparisons]
            forms.append(np.array([inside, inside * positions, *differences]))
        return tuple(forms)

    @cached_property
    def constant_forms(self) -> tuple[Form, ...]:
        """`forms` as whole numbers, which become part of a kernel's code."""
        return tuple(tuple(map(tuple, form.astype(int).tolist())) for form in self.forms)

    def centroids(self, readings: Floats) -> Floats:
        """`apply`, for readings of any size."""
        return self.apply(without_unit(readings))

    def apply(self, readings: Floats) -> Floats:
        """Return the centroids of finite `readings` of shape (strips, hits).

        A tie goes to the first rule that it satisfies. A zero sum gives the window's middle.
        """
        result = np.empty(0)
        for rule, form in zip(self.rules[::-1], self.forms[::-1], strict=True):
            total, moment, *differences = (form if result.size else form[:2]) @ readings
            with np.errstate(all="ignore"):
                value = moment / total
            value[total == 0] = sum(rule.window) / len(rule.window)
            for difference in differences:
                value = np.where(difference >= 0, value, result)
            result = value
        return result


def _many(items: tuple[object, ...]) -> str:
    """How many there are. Of a huge argument, only the first `MOST_READ` were read."""
    return f"{len(items)}{' or more' if len(items) >= MOST_READ else ''}"


def check_positions(positions: tuple[int, ...]) -> None:
    if len(positions) > 2 * MAX_REACH + 1:
        raise ValueError(
            f"at most {2 * MAX_REACH + 1} strips are supported, got {_many(positions)}"
        )
    if len(set(positions)) != len(positions):
        raise ValueError(f"`positions` must be distinct, got {positions}")
    if any(abs(position) > MAX_REACH for position in positions):
        raise ValueError(f"`positions` must lie within {MAX_REACH} of 0, got {positions}")


def _check_rule(rule: Rule, positions: tuple[int, ...]) -> None:
    window, comparisons = rule
    if len(window) < 2 or len(set(window)) != len(window):
        raise ValueError(f"a window needs two or more distinct strips, got {window}")
    if len(comparisons) > 2:
        raise ValueError(f"a branch has at most two comparisons, got {comparisons}")
    if any(len(pair) != 2 for pair in comparisons):
        raise ValueError(f"a comparison is a pair (larger, smaller), got {comparisons}")
    unknown = set(window).union(*comparisons) - set(positions)
    if unknown:
        raise ValueError(f"a branch uses strips {sorted(unknown)}, which are not in `positions`")
    if len(set(comparisons)) != len(comparisons):
        raise ValueError(f"a branch repeats a comparison: {comparisons}")
    if _share_of_orderings(comparisons) == 0:
        raise ValueError(f"the comparisons {comparisons} can never hold")


def _check_partition(rules: tuple[Rule, ...]) -> None:
    for first, second in itertools.combinations(rules, 2):
        if _share_of_orderings(first.comparisons + second.comparisons) > 0:
            raise ValueError(
                f"the branches with windows {first.window} and {second.window} overlap: "
                "some readings satisfy the comparisons of both"
            )
    covered = sum(_share_of_orderings(rule.comparisons) for rule in rules)
    if covered != 1:
        raise ValueError(
            f"the branches leave cases out: they cover {covered} of the orderings of the readings"
        )


def _share_of_orderings(comparisons: tuple[tuple[int, int], ...]) -> Fraction:
    orderings = list(itertools.permutations(set().union(*comparisons)))
    holding = sum(
        all(order.index(i) > order.index(j) for i, j in comparisons) for order in orderings
    )
    return Fraction(holding, len(orderings))
