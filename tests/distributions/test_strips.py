"""`from_strips` and `centroid`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cases import FALSE_ALARM
from cogstats import cog2, cog3, cog3_both, cog3_left, cog4, cog5

SIGNALS = [3, 14, 110, 31, 2]


def test_left_to_right_is_the_papers_5_3_2_1_4():
    assert cog4.from_strips([5, 3, 2, 1, 4], [50, 30, 20, 10, 40]).args == (
        *(1, 2, 3, 4, 5),
        *(10, 20, 30, 40, 50),
    )
    assert cog3_left.from_strips([5, 3, 2, 1, 4], 9).args == (1, 2, 3, 5, 9, 9, 9, 9)


def test_unread_strips_are_ignored(dist):
    padded = [np.nan, *SIGNALS, np.inf]
    assert dist.centroid(padded) == dist.centroid(SIGNALS)
    assert dist.from_strips(padded, [0, *[4] * 5, -1]).pdf(0.1) == dist.from_strips(SIGNALS, 4).pdf(
        0.1
    )


def test_correlated_noise_matches_simulation(dist):
    noise, corr = np.array([3, 4, 5, 4.5, 2]), 0.7 ** np.abs(np.subtract.outer(range(5), range(5)))
    rng = np.random.default_rng(1)
    x = dist.centroid(rng.multivariate_normal(SIGNALS, corr * np.outer(noise, noise), 200_000))
    assert stats.kstest(x, dist.from_strips(SIGNALS, noise, corr).cdf).pvalue > FALSE_ALARM
    assert stats.kstest(x, dist.from_strips(SIGNALS, noise).cdf).pvalue < FALSE_ALARM


def test_frozen_distribution_keeps_its_own_copy():
    signals, noise = np.array([SIGNALS, SIGNALS], float), np.full(5, 4.0)
    law = cog4.from_strips(signals, noise)
    before = law.pdf(0.1)
    signals[:], noise[:] = 0, 1
    assert_array_equal(law.pdf(0.1), before)


@pytest.mark.parametrize(
    ("dist", "readings", "expected"),
    [
        (cog2, [9, 10, 60, 20, 9], 20 / 80),
        (cog2, [9, 20, 60, 10, 9], -20 / 80),
        (cog3, [9, 10, 60, 30, 5], 20 / 100),
        (cog3, [9, 10, 30, 60, 10], 80 / 100),
        (cog3_left, [10, 60, 30, 10, 9], -80 / 100),
        (cog3_both, [10, 60, 30, 50, 9], -80 / 100),
        (cog3_both, [9, 50, 30, 60, 10], 80 / 100),
        (cog4, [1, 10, 60, 25, 5], 25 / 100),
        (cog4, [5, 10, 60, 25, 1], 5 / 100),
        (cog5, [1, 10, 60, 25, 4], 21 / 100),
        # Ties go to the central window, else to the right.
        (cog2, [0, 20, 60, 20, 0], 20 / 80),
        (cog3, [0, 0, 50, 50, 25], 1 / 2),
        (cog3_left, [25, 50, 50, 0, 0], -1 / 2),
        (cog3_both, [9, 50, 50, 50, 25], 0),
        (cog3_both, [9, 50, 25, 50, 25], 1),
        (cog4, [5, 10, 75, 10, 5], 10 / 100),
        # A zero sum gives the middle of the window.
        (cog2, [0, 5, -5, 1, 0], -0.5),
        (cog4, [0, 0, 0, 0, 0], 0.5),
        (cog5, [1, -3, 0, 0, 2], 0),
    ],
)
def test_centroid(dist, readings, expected):
    for unit in 1, 2.0**-1060, 2.0**1017:
        assert_allclose(dist.centroid(np.multiply(readings, unit)), expected, rtol=1e-15)


def test_centroid_drops_no_integer_event(dist):
    readings = np.random.default_rng(1).integers(-2, 3, (4, 5000, 5))
    assert np.isfinite(dist.centroid(readings)).sum() == 20_000


def test_unsigned_readings_do_not_wrap(dist):
    readings = np.array([60_000, 65_000, 64_000, 100, 7], np.uint16)
    assert dist.centroid(readings) == dist.centroid(readings.astype(float))


def test_a_missing_reading_spoils_only_its_hit(dist):
    readings = np.ma.array([SIGNALS] * 4, dtype=float)
    readings[1, 2], readings[2, 3], readings[3, 1] = np.nan, np.ma.masked, np.inf
    spoiled = [False, True, True, True]
    assert_array_equal(np.isnan(dist.centroid(readings)), spoiled)
    assert_array_equal(np.isnan(dist.from_strips(readings, 4).pdf(0.1)), spoiled)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        (([1, 2, 3, 4, 5, 6], 1), ValueError, "odd number of strips"),
        (([1, 2, 3], 1), ValueError, "too few strips"),
        ((5, 1), ValueError, "along its last axis"),
        (("12345", 1), TypeError, "`signals` must be a real"),
        (([1j] * 5, 1), TypeError, "`signals` must be a real"),
        (([[1] * 5, [1] * 3], 1), TypeError, "regular array"),
        ((SIGNALS, 0), ValueError, "`noise` must be finite and positive, got 0"),
        ((SIGNALS, [1, 1, -2, 1, 1]), ValueError, "positive, got -2"),
        ((SIGNALS, np.nan), ValueError, "positive, got nan"),
        ((SIGNALS, [1, 2]), ValueError, "do not broadcast"),
        ((SIGNALS, 1, np.eye(3)), ValueError, "its shape is"),
        ((SIGNALS, 1, 4 * np.eye(5)), ValueError, "its diagonal"),
        ((SIGNALS, 1, np.tri(5)), ValueError, "not symmetric"),
        ((SIGNALS, 1, np.ones((5, 5))), ValueError, "not positive definite"),
        ((SIGNALS, 1, np.full((5, 5), np.nan)), ValueError, "not finite"),
        ((SIGNALS, 1, None, 0, -1), ValueError, "`scale` must be"),
        (([SIGNALS] * 2, 1, None, [0, 1, 2]), ValueError, "do not broadcast"),
    ],
)
def test_bad_strips_name_the_cause(arguments, error, cause):
    with pytest.raises(error, match=cause):
        cog4.from_strips(*arguments)


def test_shapes_that_do_not_broadcast_are_named():
    with pytest.raises(ValueError, match=r"`x` \(3,\), `a1` \(2,\)"):
        cog2.pdf([0, 1, 2], [1, 2], 9, 1, 1, 1, 1)


def test_an_algorithm_takes_exactly_its_even_number_of_strips():
    four, noise = [5.17, 66.5, 60, 5.17], [3.9, 4, 4.1, 4.2]
    for dist, pad in (cog3, (1, 0)), (cog3_left, (0, 1)):
        five = [np.pad(own, pad, constant_values=1) for own in (four, noise)]
        assert dist.from_strips(four, noise).args == dist.from_strips(*five).args
        assert dist.centroid(four) == dist.centroid(five[0])
        with pytest.raises(ValueError, match="also takes exactly its 4 strips"):
            dist.centroid(four[:3])
        x = dist.from_strips(four, noise).rvs(300, 1)
        assert dist.fit(x, noise=noise) == dist.fit(x, noise=five[1])
