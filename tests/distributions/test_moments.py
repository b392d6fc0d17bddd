import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from cases import CENTRAL, FAINT, frozen
from cogstats import MomentWarning, cog4, cog5

real_clusters = pytest.mark.parametrize("cluster", ["wide", "border", "correlated", "bright"])


def dense_rule(law):
    """Nodes and probabilities on many Gauss-Legendre panels."""
    core = np.linspace(law.ppf(1e-16), law.isf(1e-16), 8000)
    cut = law.median() + law.kwds["scale"] * np.linspace(-100, 100, 400)
    edges = np.unique([*core, *cut, law.kwds["loc"]])  # cog3_both has a kink at the centre
    nodes, weights = special.roots_sh_legendre(12)
    x = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    return x.ravel(), (law.pdf(x) * np.diff(edges)[:, None] * weights).ravel()


@real_clusters
def test_moments_and_entropy_match_a_dense_sum(dist, cluster):
    law = frozen(dist, cluster, loc=0.3, scale=2)
    x, mass = dense_rule(law)
    mean = mass @ x
    second, third, fourth = (mass @ (x - mean) ** n for n in (2, 3, 4))
    expected = mean, second, third / second**1.5, fourth / second**2 - 3
    assert_allclose(law.stats("mvsk"), expected, rtol=1e-6, atol=1e-9)
    assert_allclose([law.moment(n) for n in range(7)], [mass @ x**n for n in range(7)], rtol=1e-7)
    assert_allclose(law.entropy(), -mass @ law.logpdf(x), atol=1e-7)


def test_moments_are_those_that_samples_show(dist):
    law = frozen(dist, "border")
    x = law.rvs(400_000, random_state=1)
    assert abs(x.mean() - law.mean()) < 4 * law.std() / x.size**0.5
    assert_allclose(x.std(), law.std(), rtol=0.005)


def test_entropy_of_pure_noise_is_that_of_a_cauchy_law():
    assert_allclose(cog5.from_strips([0] * 5, 1).entropy(), np.log(4 * np.pi * 2**0.5), rtol=1e-9)


@pytest.mark.parametrize(
    "call",
    [
        lambda law: law.mean(),
        lambda law: law.var(),
        lambda law: law.std(),
        lambda law: law.stats("mvsk"),
        lambda law: law.moment(5),
        lambda law: law.expect(),
        lambda law: law.expect(lambda x: x**2, lb=0),
    ],
)
def test_moments_that_the_tails_decide_are_nan_with_one_warning(dist, call):
    with pytest.warns(MomentWarning, match="`interval`, or `expect` with") as caught:
        assert np.isnan(call(frozen(dist, "empty"))).all()
    assert [warning.filename for warning in caught] == [__file__]


def test_array_shapes_mix_real_faint_and_invalid_clusters():
    shapes = np.array([CENTRAL, FAINT, (*CENTRAL[:-1], -1)]).T
    with pytest.warns(MomentWarning) as caught:
        variances = cog4.var(*shapes, scale=[[1], [2]])
    assert len(caught) == 1
    assert_allclose(variances, np.outer([1, 4], [cog4.var(*CENTRAL), np.nan, np.nan]))
    assert_allclose(cog4.entropy(*shapes), [cog4.entropy(*CENTRAL), cog4.entropy(*FAINT), np.nan])
    assert_allclose(
        cog4.interval(0.9, *shapes)[1][:2], [cog4.ppf(0.95, *s) for s in (CENTRAL, FAINT)]
    )
    assert_allclose(cog4.moment(2, *shapes[:, ::2]), [cog4.moment(2, *CENTRAL), np.nan])


@pytest.mark.parametrize("total", [9, 10, 11, 12, 13])
def test_a_variance_is_reported_exactly_when_the_cut_does_not_matter(total):
    law = cog5.from_strips([0, 0, total, 0, 0], 1)
    inner, outer = (law.expect(np.square, lb=-c, ub=c, conditional=True) for c in (10, 100))
    with warnings.catch_warnings(action="ignore", category=MomentWarning):
        assert_allclose(law.var(), outer if inner > 0.99 * outer else np.nan, rtol=1e-7)


@pytest.mark.parametrize("cluster", ["faint", "border", "bright"])
def test_expect_with_limits(dist, cluster):
    law = frozen(dist, cluster, loc=1, scale=3)
    low, high = law.ppf([0.1, 0.7])
    assert_allclose(law.expect(lambda x: 1, lb=low, ub=high), 0.6, rtol=1e-8)
    assert_allclose(law.expect(law.cdf, lb=low, ub=high, conditional=True), 0.4, rtol=1e-8)


def test_expect_over_the_whole_line():
    law = frozen(cog4, "border", loc=1, scale=3)
    assert_allclose([law.expect(), law.expect(np.square)], [law.mean(), law.moment(2)], rtol=1e-8)
    cauchy = cog5.from_strips([0] * 5, 1)
    assert_allclose(cauchy.expect(lambda x: 1 / (2 + x * x)), 1 / 4, rtol=1e-8)


def test_expect_conditional_on_a_far_tail():
    assert 0.9 < cog4.expect(args=CENTRAL, lb=0.9, conditional=True) < 0.95


@pytest.mark.parametrize("order", [-1, 1.5, 10**9])
def test_bad_order(order):
    with pytest.raises(ValueError, match="`order` must be"):
        cog4.moment(order, *CENTRAL)
