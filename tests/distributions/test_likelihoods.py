"""What a minimiser needs: the right likelihood of every law, and the same digits each time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from cogstats import cog2, cog3_both, cog4, make_thresholded_cog
from cogstats.pixels import cog_xy
from cogstats.tracking import Response, Sensor

THRESHOLDED = make_thresholded_cog([-1, 0, 1], 8)
STAMP = [[1, 4, 2], [3, 12, 6], [1, 3, 1]]
WITHOUT_MASSES = {
    "Gaussian": lambda: cog4.from_strips([2, 12, 120, 12, 2], 4, scale=2),
    "any noise": lambda: cog2.from_strip_distributions([stats.laplace(20)] * 3, samples=256),
    "run": lambda: Sensor(Response.gaussian(0.2), 140, 4).centroids(cog2),
    "spot": lambda: cog_xy(STAMP, 2),
    "marginal": lambda: cog_xy(STAMP, 2).marginal(0),
}


@pytest.mark.parametrize("name", WITHOUT_MASSES)
def test_without_masses_it_is_logpdf(name):
    law = WITHOUT_MASSES[name]()
    assert_array_equal(law.log_likelihood([0, 0.4]), law.logpdf([0, 0.4]))


@pytest.mark.parametrize(
    "law",
    [
        THRESHOLDED.from_strips([3, 15, 9], 4, loc=80, scale=80),
        cog_xy(STAMP, 2, threshold=6, pitch=80).marginal(0),
    ],
)
def test_a_value_on_a_strip_counts_by_its_mass(law):
    expected = [np.log(law.pmf(80)), law.logpdf(100), np.log(law.pmf(160)), -np.inf, np.nan]
    assert_allclose(law.log_likelihood([80, 100, 160, 170, np.nan]), expected, rtol=1e-6)
    assert isinstance(law.log_likelihood(80), float)


def test_a_width_fitted_under_a_threshold_is_not_biased():
    rng = np.random.default_rng(1)
    impacts = rng.uniform(-0.5, 0.5, 1500)

    def signals(width):
        return 100 * np.diff(stats.norm.cdf(np.arange(-1.5, 2)[:, None], impacts, width), axis=0)

    x = THRESHOLDED.centroid(rng.normal(signals(0.25).T, 4))

    def cost(width):
        return -THRESHOLDED.log_likelihood(x, *signals(width), 4, 4, 4).sum()

    best = optimize.minimize_scalar(cost, bounds=(0.2, 0.3), options={"xatol": 1e-4})
    assert cost(0.25) - best.fun < 4.5


@pytest.mark.parametrize("dist", [cog2, THRESHOLDED])
def test_the_shapes_of_nnlf_broadcast(dist):
    signals, x = np.array([[3, 15, 9], [9, 30, 4], [5, 20, 12]]), [0, -0.2, 0.4]
    each = [dist.nnlf([*own, 4, 4, 4, 0, 1], [at]) for own, at in zip(signals, x, strict=True)]
    total = dist.nnlf((*signals.T, 4, 4, 4, 0, 1), x)
    assert_allclose([sum(each), -dist.log_likelihood(x, *signals.T, 4, 4, 4).sum()], total, 1e-6)
    assert dist.nnlf((*signals.T, 4, -4, 4, 0, 1), x) == np.inf


CALLS = st.tuples(
    st.sampled_from(["logpdf", "log_likelihood", "cdf", "logsf", "ppf"]),
    st.sampled_from([1, 7, 120, 600]),
)


@pytest.mark.parametrize("dist", [cog4, cog3_both, make_thresholded_cog([-1, 0, 1], 8)])
@settings(max_examples=5)
@given(total=st.floats(30, 200), call=CALLS, others=st.lists(CALLS, min_size=1, max_size=4))
def test_a_call_gives_the_same_values_whatever_came_before(engine, dist, total, call, others):
    law = dist.from_strips(total * np.array([0.02, 0.15, 0.55, 0.25, 0.03]), 4)

    def values(method, size):
        return getattr(law, method)(np.linspace(0.05, 0.7, size).squeeze())

    first = values(*call)
    for other in [*others, *[("cdf", 1)] * 10]:
        values(*other)
    assert_allclose(values(*call), first, rtol=1e-9, atol=0)
