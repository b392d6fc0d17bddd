"""Small inputs on which SciPy's generic methods go wrong for these densities."""

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import integrate

from cases import BRIGHT, CENTRAL, FAINT
from cogstats import cog3, cog4
from reference.naive import Naive


def naive(shapes):
    left_to_right = np.reshape(shapes, (2, 5))[:, [4, 2, 1, 0, 3]]
    return Naive("cog4", *left_to_right.tolist())


def test_cdf_does_not_miss_the_peak():
    assert cog4.cdf(5, *CENTRAL) == 1


def test_quantile_and_mean_do_not_overflow():
    assert_allclose(cog4.cdf(cog4.ppf(0.9, *CENTRAL), *CENTRAL), 0.9, rtol=1e-12)
    assert abs(cog4.mean(*CENTRAL)) < 1e-12


def test_logpdf_in_a_gap():
    assert cog4.pdf(0.43, *BRIGHT) == 0
    assert_allclose(cog4.logpdf(0.43, *BRIGHT), float(mp.log(naive(BRIGHT).pdf(0.43))), rtol=1e-10)


def test_logpdf_where_x_squared_overflows():
    expected = float(mp.log(naive(FAINT).pdf(1e20))) - 360 * np.log(10)
    assert_allclose(cog4.logpdf([1e200, np.inf], *FAINT), [expected, -np.inf], rtol=1e-12)


def test_upper_tail_has_relative_accuracy():
    density = np.vectorize(naive(CENTRAL).pdf, otypes=[float])
    panels = (0.7, 0.8), (0.8, 1.1), (1.1, 3)
    expected = sum(integrate.fixed_quad(density, *ends, n=14)[0] for ends in panels)
    assert_allclose(cog4.sf(0.7, *CENTRAL), expected, rtol=1e-10, atol=0)
    assert_allclose(cog4.sf(cog4.isf(1e-20, *CENTRAL), *CENTRAL), 1e-20, rtol=1e-10, atol=0)


@pytest.mark.parametrize(
    ("dist", "signals", "centre"),
    [(cog4, [650, 4000, 9000, 4000, 650], 0), (cog3, [0, 700, 9000, 9000, 700], 0.5)],
)
def test_median_of_a_deep_gap_is_its_centre(dist, signals, centre):
    law = dist.from_strips(signals, 2)
    assert_allclose(law.median(), centre, atol=1e-7)
    assert_allclose(dist.from_strips([signals] * 2, [[2], [3]]).median(), centre, atol=1e-7)
    steps = np.logspace(-17, -3, 200)
    assert (np.diff(law.ppf(0.5 + np.r_[-steps[::-1], 0, steps])) >= 0).all()


@pytest.mark.parametrize("shapes", [CENTRAL, BRIGHT])
def test_expect_does_not_miss_a_peak(shapes):
    assert_allclose(cog4.expect(lambda x: 1, shapes, lb=-1000, ub=1000), 1, rtol=1e-9)


def test_entropy_does_not_miss_a_peak():
    assert_allclose(cog4.entropy(*BRIGHT), -6.309, atol=5e-4)


def test_fit_with_the_noises_fixed_reaches_the_truth():
    data = cog4.rvs(*CENTRAL, size=2000, random_state=1)
    fit = cog4.fit(data, **{f"fs{strip}": 3.9 for strip in range(1, 6)})
    assert cog4.logpdf(data, *fit).sum() >= cog4.logpdf(data, *CENTRAL).sum()
