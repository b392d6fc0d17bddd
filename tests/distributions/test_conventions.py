"""SciPy's conventions, the one rule for tails, and what we use of SciPy's private names."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from cases import frozen, strips
from cogstats import MomentWarning, cog2, cog4, cog5
from cogstats._scipy import private
from cogstats.plotting import plot_fit

S = (20, 100, 16, 4, 4, 4)
CORR = 0.6 + 0.4 * np.eye(3)


def test_scipys_fit_asks_for_bounds_on_the_noises():
    bounds = {"a1": (0, 50), "a2": (50, 200), "a3": (0, 50)}
    with pytest.raises(ValueError, match="finite"):
        stats.fit(cog2, cog2.rvs(*S, size=50, random_state=1), bounds)


@settings(max_examples=15)
@given(strips(least=0.5, most=1.5), st.sampled_from([0, -3, 14400, 1e7]), st.sampled_from([1, 160]))
def test_mean_moment_and_expect_give_one_verdict_anywhere(cluster, loc, scale):
    plain, law = cog5.from_strips(*cluster), cog5.from_strips(*cluster, loc=loc, scale=scale)
    with warnings.catch_warnings(action="ignore", category=MomentWarning):
        expected = loc + scale * plain.mean()
        assert_allclose([law.mean(), law.moment(1), law.expect()], expected, rtol=1e-9, atol=1e-8)
        assert_allclose(law.expect(lambda x: x**4), law.moment(4), rtol=1e-7)


def test_a_faint_cluster_has_no_expectation_far_from_the_origin():
    with pytest.warns(MomentWarning):
        assert np.isnan(cog5.from_strips([0, 1, 3, 1, 0], 1, loc=14400, scale=160).expect())


def test_any_noise_follows_the_same_rule():
    def law(signal):
        strips = [stats.norm(a) for a in (0, signal, 0)]
        return cog2.from_strip_distributions(strips, loc=50, samples=2**12)

    with pytest.warns(MomentWarning):
        assert np.isnan(law(1).expect(np.square))
    bright = law(30)
    assert_allclose([bright.expect(), bright.expect(np.square)], [50, bright.moment(2)], rtol=1e-5)
    assert_allclose(bright.expect(lambda x: 1, ub=50.02), bright.cdf(50.02), rtol=1e-6)


def test_expect_takes_the_options_of_quad_in_the_unit_of_x():
    law = cog2(*S, loc=2, scale=3)
    assert_allclose(law.expect(lambda x: 1, lb=2, ub=5, weight="cos", wvar=3), 0.210, atol=5e-4)
    assert law.expect(points=None) == law.expect()
    assert_allclose(law.expect(lambda x: x < 2.5, points=[2.5]), law.cdf(2.5), rtol=1e-10)
    with pytest.raises(ValueError, match="`weight` must"):
        law.expect(lb=2, ub=5, weight="cauchy", wvar=3)
    with pytest.raises(TypeError, match="by keyword"):
        cog2.expect(args=(*S, 5, 2))


def test_expect_blames_a_function_that_is_not_finite():
    with pytest.warns(RuntimeWarning, match="function is not finite"):
        assert np.isnan(cog2(*S).expect(np.log))


def test_from_strips_forgets_an_earlier_correlation():
    parent = cog2.from_strips([16, 100, 20], 4, CORR).dist
    assert parent.from_strips([16, 100, 20], 4).pdf(0.1) == cog2.pdf(0.1, *S)


def test_a_frozen_copy_holds_nothing_of_its_parent():
    law = cog2.from_strips([16, 100, 20], 4, CORR)
    assert law.dist.vecentropy(*S) == law.entropy() != cog2.entropy(*S)
    assert law.dist.generic_moment(2, *S) == law.moment(2)
    for value in vars(law.dist).values():
        assert getattr(getattr(value, "pyfunc", value), "__self__", None) is not cog2


def test_changes_that_would_be_ignored_are_refused():
    class Own(type(cog2)):
        def _pdf(self, x, *shapes):
            return 0 * x

    with pytest.raises(TypeError, match="overrides _pdf"):
        Own(cog2._family)
    for option in {"a": 0}, {"b": 1}, {"badvalue": -1}:
        with pytest.raises(ValueError, match="cannot be changed"):
            type(cog2)(cog2._family, **option)


def test_scipys_private_names_still_mean_what_we_take_them_for():
    assert isinstance(stats.norm(), private.ScipyFrozen)
    assert private.parse_arguments(stats.gamma, (2, 3), {"scale": 4}) == ((2,), 3, 4)
    data = stats.CensoredData([1], left=[2], right=[3], interval=[[4, 5]])
    exact, intervals = private.censored_parts(data)
    assert (exact.tolist(), intervals.tolist()) == ([1], [[-np.inf, 2], [3, np.inf], [4, 5]])
    seeded = type(cog2)(cog2._family, seed=7)
    assert seeded(*S).rvs() == seeded(*S).rvs() == cog2.rvs(*S, random_state=7)
    theirs, ours = stats.gamma._shape_info()[0], cog2._shape_info()[-1]
    assert (ours.integrality, *ours.domain) == (theirs.integrality, *theirs.domain)


@pytest.mark.parametrize("size", [2.5, (2, 0.5), -1, "3"])
def test_a_bad_size_is_named(size):
    with pytest.raises((TypeError, ValueError), match="`size` must"):
        cog2.rvs(*S, size=size)


def test_plot_fit_takes_numpys_rules_for_bins():
    law = frozen(cog4, "wide")
    main, _ = plot_fit(law, law.rvs(5000, random_state=1), bins="auto")
    assert 15 < main.patches[0].get_data().values.size < 100
