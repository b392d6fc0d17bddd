"""Algorithms of the user's own."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

from cases import FALSE_ALARM
from cogstats import cog4, make_cog

OWN = {
    "fixed three": ([-1, 0, 1], None),
    "fixed four": ([1, 0, -1, 2], None),
    "seven": (range(-3, 4), None),
    "six of seven": (range(-3, 4), [(range(-2, 4), [(3, -3)]), (range(-3, 3), [(-3, 3)])]),
    "decided by its own window": ([-1, 0, 1], [([0, 1], [(0, 1)]), ([-1, 0, 1], [(1, 0)])]),
    "four independent cases": (
        range(-2, 3),
        [
            ([0, 1], [(1, -1), (0, 2)]),
            ([0, 1, 2], [(1, -1), (2, 0)]),
            ([-1, 0], [(-1, 1), (0, -2)]),
            ([-2, -1, 0], [(-1, 1), (-2, 0)]),
        ],
    ),
}


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize("noise", [3, 25])
def test_own_algorithms_match_simulation(name, noise):
    own, signals = make_cog(*OWN[name]), [8, 35, 39, 40, 38, 37, 9]
    x = own.centroid(np.random.default_rng(1).normal(signals, noise, (100_000, 7)))
    law = pickle.loads(pickle.dumps(own.from_strips(signals, noise)))
    assert stats.kstest(x, law.cdf).pvalue > FALSE_ALARM
    assert np.isfinite(law.logpdf(np.linspace(-3, 3, 60))).all()
    fit = own.fit(x[:500], **{f"fs{i + 1}": noise for i in range(own.numargs // 2)})
    assert own.logpdf(x[:500], *fit).sum() > law.logpdf(x[:500]).sum() - 0.5


def test_own_declaration_of_cog4_is_cog4():
    own = make_cog([1, 0, -1, 2, -2], [([-1, 0, 1, 2], [(2, -2)]), ([-2, -1, 0, 1], [(-2, 2)])])
    shapes = cog4.from_strips([3, 14, 110, 31, 2], [1, 2, 3, 4, 5]).args
    assert own.pdf(0.1, *shapes) == cog4.pdf(0.1, *shapes)


@pytest.mark.parametrize(
    ("positions", "branches", "cause"),
    [
        ([-1, 0, 1], [([0, 1], []), ([-1, 0], [(-1, 1)])], "overlap"),
        ([-1, 0, 1], [([0, 1], [(1, 0)]), ([-1, 0], [(-1, 0)])], "overlap"),
        ([-1, 0, 1], [([0, 1], [(1, -1)])], "leave cases out"),
        (range(10**12), None, "at most 15 strips"),
        ([0, 8], None, "within 7"),
        ([0, 1, 1], None, "distinct"),
        ([0], None, "two or more"),
        ([0, 1], [], "1 to 16 branches"),
        ([0, 1], [([0, 2], [])], r"strips \[2\]"),
        ([0, 1], [([0, 1], [(0, 0)])], "can never hold"),
        ([-1, 0, 1], [([0, 1], [(0, 1), (0, -1), (1, -1)])], "at most two comparisons"),
    ],
)
def test_bad_algorithms_are_refused_with_the_reason(positions, branches, cause):
    with pytest.raises(ValueError, match=cause):
        make_cog(positions, branches)


def test_positions_are_whole_numbers():
    with pytest.raises(TypeError, match="whole numbers"):
        make_cog([-0.5, 0.5])


@pytest.mark.parametrize(
    ("branches", "message"),
    [
        (itertools.repeat(([0, 1], [])), "1 to 16 branches, got 100 or more"),
        ([([0, 1], itertools.repeat((0, 1)))], "at most two comparisons"),
    ],
)
def test_endless_branches_are_refused_unread(branches, message):
    with pytest.raises(ValueError, match=message):
        make_cog([0, 1], branches)


@pytest.mark.parametrize(("name", "error"), [("", ValueError), (5, TypeError)])
def test_a_bad_name_is_named(name, error):
    with pytest.raises(error, match="`name` must be a string"):
        make_cog([0, 1], name=name)
