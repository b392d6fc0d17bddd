"""The distributions: one declaration and one docstring each.

They share `_pdf`, `_cdf` and `_rvs`, which are in `_scipy/centroid.py` with the density's formula.
`_family` takes the paper's numbers of the strips, which the shapes carry: those at the positions
-2, -1, 0, 1, 2 are 5, 3, 2, 1, 4. Each `Rule` is one branch, and is written in positions:
``Rule((0, 1), ((1, -1),))`` averages the strips at 0 and 1 if that at 1 reads more than that at -1.
"""

from __future__ import annotations

import itertools
import operator
import reprlib
from collections.abc import Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._algorithms import MOST_READ, Algorithm, Rule, check_positions
from ._arrays import Floats
from ._conversion import as_flag, as_not_negative
from ._laws.gaussian.family import GaussianFamily
from ._laws.thresholded.algorithm import ThresholdAlgorithm
from ._laws.thresholded.family import ThresholdedStrips
from ._scipy.distribution import CogDistribution
from ._scipy.thresholded import ThresholdedDistribution

Item = TypeVar("Item")

_POSITION_OF_STRIP = {1: 1, 2: 0, 3: -1, 4: 2, 5: -2}


def _family(numbers: tuple[int, ...], *rules: Rule) -> GaussianFamily:
    return GaussianFamily(Algorithm(tuple(_POSITION_OF_STRIP[n] for n in numbers), numbers, rules))


class cog2_gen(CogDistribution):
    r"""The two-strip centre of gravity, of the reference strip and its larger neighbour.

    See Also
    --------
    cog3_both, cog4, make_cog

    Notes
    -----
    From left to right the strips are 3, 2, 1. With readings :math:`x_j`,

    .. math::

        x = \frac{x_1}{x_1 + x_2} \text{ if } x_1 > x_3, \qquad
        x = \frac{-x_3}{x_2 + x_3} \text{ otherwise.}

    The density, from arXiv:2004.08975, has a gap at the centre of the strip.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from cogstats import cog2
    >>> cluster = cog2.from_strips([12, 120, 12], noise=3.9)
    >>> print(cluster.pdf([0, 0.1]).round(3))
    [0.    8.985]
    >>> _, x, _ = plt.hist(cluster.rvs(50_000, random_state=1), bins=100, density=True)
    >>> _ = plt.plot(x, cluster.pdf(x))
    """


cog2 = cog2_gen(
    _family((1, 2, 3), Rule((0, 1), ((1, -1),)), Rule((-1, 0), ((-1, 1),))),
    name="cog2",
)


class cog3_gen(CogDistribution):
    r"""The three-strip centre of gravity near the right border of the reference strip.

    See Also
    --------
    cog3_both, cog3_left, cog4

    Notes
    -----
    From left to right the strips are 3, 2, 1, 4. With readings :math:`x_j`,

    .. math::

        x = \frac{x_1 - x_3}{x_1 + x_2 + x_3} \text{ if } x_2 > x_1, \qquad
        x = \frac{x_1 + 2 x_4}{x_1 + x_2 + x_4} \text{ otherwise.}

    This is eq. 1 of the paper. The density has a gap at x = 1/2, which noise partly fills.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from cogstats import cog3
    >>> cluster = cog3.from_strips([0, 5.17, 66.5, 66.5, 5.17], noise=3.9)
    >>> print(cluster.cdf(0.5).round(3))
    0.5
    >>> _, x, _ = plt.hist(cluster.rvs(50_000, random_state=1), bins=100, density=True)
    >>> _ = plt.plot(x, cluster.pdf(x))
    """


cog3 = cog3_gen(
    _family((1, 2, 3, 4), Rule((-1, 0, 1), ((0, 1),)), Rule((0, 1, 2), ((1, 0),))),
    name="cog3",
)


class cog3_left_gen(CogDistribution):
    r"""The three-strip centre of gravity near the left border of the reference strip.

    See Also
    --------
    cog3, cog3_both

    Notes
    -----
    From left to right the strips are 5, 3, 2, 1. With readings :math:`x_j`,

    .. math::

        x = \frac{x_1 - x_3}{x_1 + x_2 + x_3} \text{ if } x_2 > x_3, \qquad
        x = \frac{-x_3 - 2 x_5}{x_2 + x_3 + x_5} \text{ otherwise.}

    This is eq. 10 of the paper, the mirror image of `cog3`.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from cogstats import cog3_left
    >>> cluster = cog3_left.from_strips([5.17, 66.5, 66.5, 5.17, 0], noise=3.9)
    >>> print(cluster.median().round(3))
    -0.5
    >>> _, x, _ = plt.hist(cluster.rvs(50_000, random_state=1), bins=100, density=True)
    >>> _ = plt.plot(x, cluster.pdf(x))
    """


cog3_left = cog3_left_gen(
    _family((1, 2, 3, 5), Rule((-1, 0, 1), ((0, -1),)), Rule((-2, -1, 0), ((-1, 0),))),
    name="cog3_left",
)


class cog3_both_gen(CogDistribution):
    r"""The three-strip centre of gravity, seeded on the largest of the three central strips.

    See Also
    --------
    cog3, cog3_left, make_thresholded_cog

    Notes
    -----
    From left to right the strips are 5, 3, 2, 1, 4, at positions :math:`t_j` from -2 to 2.
    If the largest of the readings :math:`x_3, x_2, x_1` is at position :math:`t`,

    .. math::

        x = \sum_{|t_j - t| \le 1} t_j x_j \Big/ \sum_{|t_j - t| \le 1} x_j .

    This is the algorithm as it runs on data. The density has a gap at each border, and
    equals that of `cog3` or `cog3_left` where the other border is out of reach.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from cogstats import cog3_both
    >>> cluster = cog3_both.from_strips([20, 50, 52, 50, 20], noise=4)
    >>> print(cluster.cdf([-0.5, 0.5]).round(2))
    [0.26 0.74]
    >>> _, x, _ = plt.hist(cluster.rvs(50_000, random_state=1), bins=100, density=True)
    >>> _ = plt.plot(x, cluster.pdf(x))
    """


cog3_both = cog3_both_gen(
    _family(
        (1, 2, 3, 4, 5),
        Rule((-1, 0, 1), ((0, 1), (0, -1))),
        Rule((0, 1, 2), ((1, 0), (1, -1))),
        Rule((-2, -1, 0), ((-1, 0), (-1, 1))),
    ),
    name="cog3_both",
)


class cog4_gen(CogDistribution):
    r"""The four-strip centre of gravity, of three central strips and the larger outer one.

    See Also
    --------
    cog2, cog3, cog5

    Notes
    -----
    From left to right the strips are 5, 3, 2, 1, 4. With readings :math:`x_j`,

    .. math::

        x = \frac{x_1 - x_3 + 2 x_4}{x_1 + x_2 + x_3 + x_4} \text{ if } x_4 > x_5, \qquad
        x = \frac{x_1 - x_3 - 2 x_5}{x_1 + x_2 + x_3 + x_5} \text{ otherwise.}

    This is eq. 12 of the paper. The density dips at the centre of the strip.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from cogstats import cog4
    >>> cluster = cog4.from_strips([9, 30, 80, 38, 11], noise=4)
    >>> print(cluster.pdf([0.05, 0.2]).round(2))
    [0.11 4.81]
    >>> _, x, _ = plt.hist(cluster.rvs(50_000, random_state=1), bins=100, density=True)
    >>> _ = plt.plot(x, cluster.pdf(x))
    """


cog4 = cog4_gen(
    _family((1, 2, 3, 4, 5), Rule((-1, 0, 1, 2), ((2, -2),)), Rule((-2, -1, 0, 1), ((-2, 2),))),
    name="cog4",
)


class cog5_gen(CogDistribution):
    r"""The five-strip centre of gravity.

    See Also
    --------
    cog4, make_cog, make_thresholded_cog

    Notes
    -----
    From left to right the strips are 5, 3, 2, 1, 4. With readings :math:`x_j`,

    .. math::

        x = \frac{x_1 - x_3 + 2 x_4 - 2 x_5}{x_1 + x_2 + x_3 + x_4 + x_5} .

    This is eq. 24 of the paper. The density has no gap.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from cogstats import cog5
    >>> cluster = cog5.from_strips([2, 12, 120, 12, 2], noise=3.9)
    >>> print(cluster.std().round(4))
    0.0838
    >>> _, x, _ = plt.hist(cluster.rvs(50_000, random_state=1), bins=100, density=True)
    >>> _ = plt.plot(x, cluster.pdf(x))
    """


cog5 = cog5_gen(_family((1, 2, 3, 4, 5), Rule((-2, -1, 0, 1, 2))), name="cog5")


def make_cog(
    positions: Iterable[int],
    branches: Iterable[tuple[Iterable[int], Iterable[tuple[int, int]]]] | None = None,
    *,
    name: str = "cog",
) -> CogDistribution:
    """Return the distribution of a centre-of-gravity algorithm of your own.

    Parameters
    ----------
    positions : sequence of int
        The strips that it reads, in pitches from the reference strip, from -7 to 7.
        The shapes ``a1, a2, ..., s1, s2, ...`` follow this order.
    branches : sequence of (window, comparisons), optional
        Up to 16 cases. `window` lists the positions of the strips to average. It is used
        when, for each of at most two pairs ``(i, j)`` in `comparisons`, the strip at position
        i reads more than that at j. By default one window holds all the strips.
    name : str, optional
        The distribution's name.

    Returns
    -------
    distribution
        It has every method of the built-in ones.

    Raises
    ------
    ValueError
        If branches overlap or leave cases out, or a limit is exceeded.

    Examples
    --------
    >>> from cogstats import make_cog
    >>> pair = make_cog([-1, 0, 1], [([0, 1], [(1, -1)]), ([-1, 0], [(-1, 1)])])
    >>> print(pair.centroid([25, 75, 5]))
    -0.25
    """
    try:
        strips = _whole_numbers(positions)
        rules = tuple(
            Rule(_whole_numbers(window), tuple(map(_whole_numbers, _first(comparisons))))  # type: ignore[arg-type]
            for window, comparisons in _first([(strips, ())] if branches is None else branches)
        )
    except (TypeError, ValueError):
        raise TypeError(
            "expected whole numbers as `positions`, and `branches` such as "
            f"[([0, 1], [(1, -1)]), ...]; got {reprlib.repr(positions)} and "
            f"{reprlib.repr(branches)}"
        ) from None
    check_positions(strips)
    numbers = tuple(range(1, len(strips) + 1))
    return CogDistribution(GaussianFamily(Algorithm(strips, numbers, rules)), name=name)


def make_thresholded_cog(
    positions: Iterable[int],
    threshold: ArrayLike,
    *,
    seed_threshold: ArrayLike | None = None,
    subtract: bool = False,
    contiguous: bool = False,
    name: str = "thresholded_cog",
) -> ThresholdedDistribution:
    """Return the distribution of a centroid that drops the readings under a threshold.

    Parameters
    ----------
    positions : sequence of int
        The strips that it reads, in pitches from the reference strip, from -7 to 7.
        The shapes ``a1, a2, ..., s1, s2, ...`` follow this order.
    threshold : float or sequence of float
        A reading counts if it is strictly larger. It is in the readings' unit, not in noises:
        one number, or one for each of the `positions`.
    seed_threshold : float or sequence of float, optional
        An event has a centroid only if a reading that counts is larger than this too.
    subtract : bool, optional
        Weight each strip by its reading less the threshold, and not by the reading.
    contiguous : bool, optional
        Start at the reference strip, and stop on each side at the first that does not count.
    name : str, optional
        The distribution's name.

    Returns
    -------
    distribution
        The law of the centroid, given that there is one. Beside SciPy's methods it has
        ``from_strips``, ``centroid``, ``pmf``, ``efficiency`` and ``cluster_sizes``.

    Raises
    ------
    ValueError
        If a threshold is negative, a seed threshold is under it, or a limit is exceeded.

    Examples
    --------
    >>> from cogstats import make_thresholded_cog
    >>> cog = make_thresholded_cog([-1, 0, 1], threshold=8)
    >>> print(cog.centroid([[5, 75, 25], [5, 7, 3]]))
    [0.25  nan]
    >>> law = cog.from_strips([2, 10, 6], noise=4)
    >>> print(law.efficiency().round(3), law.pmf([-1, 0, 1]).round(3))
    0.801 [0.018 0.557 0.111]
    """
    try:
        strips = _whole_numbers(positions)
    except TypeError:
        raise TypeError(
            f"`positions` must be whole numbers, got {reprlib.repr(positions)}"
        ) from None
    check_positions(strips)
    if len(strips) < 2:
        raise ValueError(f"`positions` must name two or more strips, got {strips}")
    is_a_run = 0 in strips and max(strips) - min(strips) == len(strips) - 1
    if as_flag(contiguous, "contiguous") and not is_a_run:
        raise ValueError(
            f"with `contiguous`, `positions` must be an unbroken run that holds 0, got {strips}"
        )
    levels = [_for_each_strip(threshold, "threshold", len(strips))]
    if seed_threshold is not None:
        levels.append(_for_each_strip(seed_threshold, "seed_threshold", len(strips)))
        if (levels[1] < levels[0]).any():
            raise ValueError(
                f"`seed_threshold` must not be under `threshold`, got {levels[1]} and {levels[0]}"
            )
    algorithm = ThresholdAlgorithm(
        strips, np.array(levels), as_flag(subtract, "subtract"), bool(contiguous)
    )
    return ThresholdedDistribution(ThresholdedStrips(algorithm), name=name)


def _for_each_strip(threshold: ArrayLike, name: str, strips: int) -> Floats:
    # A huge argument is refused before it is converted.
    count = getattr(threshold, "size", operator.length_hint(threshold))
    values = as_not_negative(threshold, name) if count <= MOST_READ else None
    if values is None or values.shape not in ((), (strips,)):
        raise ValueError(
            f"`{name}` must be one number, or one for each of the {strips} positions, "
            f"got the shape {(count,) if values is None else values.shape}"
        )
    return np.broadcast_to(values, strips)


def _whole_numbers(values: Iterable[int]) -> tuple[int, ...]:
    return tuple(map(operator.index, _first(values)))


def _first(items: Iterable[Item]) -> Iterable[Item]:
    """Enough to refuse a huge argument without reading all of it."""
    return itertools.islice(items, MOST_READ)
