"""What every distribution must do."""

import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cases import CLUSTERS, FALSE_ALARM, frozen, per_hit, strips

OF_X = ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf"]
POINTWISE = [*OF_X, "ppf", "isf"]
POINTS = np.array([0.02, 0.31, 0.47, 0.9])
every_cluster = pytest.mark.parametrize("cluster", CLUSTERS)
every_method = pytest.mark.parametrize("method", POINTWISE)


@every_cluster
def test_samples_follow_the_cdf(dist, cluster):
    law = frozen(dist, cluster)
    assert stats.kstest(law.rvs(100_000, random_state=1), law.cdf).pvalue > FALSE_ALARM


def test_centroids_of_simulated_hits_follow_their_own_cdfs(dist):
    rng = np.random.default_rng(2)
    signals, noises = rng.uniform(20, 60, (4000, 5)), rng.uniform(1, 4, (4000, 5))
    law = dist.from_strips(signals, noises)
    for x in dist.centroid(rng.normal(signals, noises)), law.rvs(random_state=rng):
        assert stats.kstest(law.cdf(x), "uniform").pvalue > FALSE_ALARM


@every_cluster
def test_quantiles_invert_the_tails(dist, cluster):
    q = np.array([1e-30, 1e-17, 1e-9, 1e-3, 0.2, 0.5])
    for law in frozen(dist, cluster), per_hit(dist, cluster, q.size):
        assert_allclose(law.cdf(law.ppf(q)), q, rtol=1e-8, atol=0)
        assert_allclose(law.sf(law.isf(q)), q, rtol=1e-8, atol=0)


@given(strips())
def test_cdf_and_quantile_are_monotone_and_consistent(dist, cluster):
    law = dist.from_strips(*cluster)
    q = np.linspace(1e-6, 1 - 1e-6, 301)
    x = law.ppf(q)
    assert (np.diff(x) >= 0).all()
    assert_allclose(law.cdf(x), q, rtol=1e-8)
    assert_allclose(law.cdf(x) + law.sf(x), 1, rtol=1e-12)
    assert np.isfinite(law.logpdf(np.linspace(-4, 4, 81))).all()


@every_cluster
def test_extreme_points(dist, cluster):
    x = np.array([-np.inf, -1.7e308, -1e200, -1e20, 5e-324, 1e20, 1e200, 1.7e308, np.inf, np.nan])
    for law in frozen(dist, cluster), per_hit(dist, cluster, x.size):
        logpdf, logcdf, logsf = law.logpdf(x), law.logcdf(x), law.logsf(x)
        assert np.isfinite([logpdf[1:-2], logcdf[1:-2], logsf[1:-2]]).all()
        assert_allclose(logpdf[6] - logpdf[5], -360 * np.log(10), rtol=1e-6)
        # A tail that falls as 1 / x^2 holds x times its density.
        assert_allclose(logsf[5:7], logpdf[5:7] + np.log(x[5:7]), rtol=1e-9)
        assert_array_equal(law.pdf(x)[[0, -2, -1]], [0, 0, np.nan])
        assert_array_equal(law.cdf(x)[[0, -2, -1]], [0, 1, np.nan])
    ends = frozen(dist, cluster).ppf([0, 1, -0.1, 1.1, np.nan])
    assert_array_equal(ends, [-np.inf, np.inf, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("unit", [1e-300, 1.6e-19, 3e4, 1e300])
def test_the_unit_of_the_signals_does_not_matter(dist, unit):
    law = frozen(dist, "wide")
    other = dist(*np.multiply(law.args, unit))
    for method in POINTWISE:
        assert_allclose(getattr(other, method)(POINTS), getattr(law, method)(POINTS), rtol=1e-9)
    assert_allclose(other.rvs(9, random_state=1), law.rvs(9, random_state=1), atol=1e-12)
    assert_allclose(other.std(), law.std(), rtol=1e-9)


@every_method
def test_everything_broadcasts(dist, method):
    shapes = list(frozen(dist, "wide").args)
    shapes[0], shapes[-1] = np.array([[[40.0]], [[50.0]]]), np.array([[3.0], [4.0], [5.0]])
    loc, scale = np.array([0.1, 0, -0.1, 0]), np.array([[[1.0]], [[2.0]]])
    function = getattr(dist, method)
    one_by_one = np.vectorize(function)(POINTS, *shapes, loc, scale)
    assert_allclose(function(POINTS, *shapes, loc, scale), one_by_one, rtol=1e-9, atol=1e-20)


@pytest.mark.parametrize("method", ["pdf", "cdf", "ppf"])
def test_long_arrays_match_their_pieces(dist, method):
    first, *others = frozen(dist, "border").args
    x, function = np.linspace(0.3, 0.7, 20_001), getattr(dist, method)
    together = function(x[:, None], [first, first + 3], *others)
    assert_allclose(together[::1000, 1], function(x[::1000], first + 3, *others), rtol=1e-10)


@every_method
def test_loc_and_scale_mean_what_they_do_in_scipy(dist, method):
    shapes = frozen(dist, "wide").args
    expected = getattr(stats.rv_continuous, method)(dist, POINTS, *shapes, loc=0.2, scale=1.7)
    assert_allclose(
        getattr(dist, method)(POINTS, *shapes, loc=0.2, scale=1.7), expected, rtol=1e-12
    )


@every_method
def test_keywords_scalars_and_empty_arrays(dist, method):
    shapes, function = frozen(dist, "wide").args, getattr(dist, method)
    named = dict(zip(dist.shapes.split(", "), shapes, strict=True))
    assert isinstance(function(0.3, *shapes), np.float64)
    assert function(0.3, **named) == function(0.3, *shapes) == getattr(dist(**named), method)(0.3)
    assert function(np.empty((0, 3)), *shapes).shape == (0, 3)
    assert function(0.3, [], *shapes[1:]).shape == (0,)
    assert function(0.3, [[45]], *shapes[1:]).shape == (1, 1)


@every_method
def test_an_invalid_element_gets_nan_and_spoils_no_other(dist, method):
    first, *middle, last = frozen(dist, "wide").args
    function = getattr(dist, method)
    expected = [function(0.3, first, *middle, last), np.nan, np.nan, np.nan, np.nan]
    bad = [np.nan, np.inf, 0, -1]
    assert_allclose(function(0.3, first, *middle, [last, *bad]), expected)
    assert_allclose(function(0.3, [first, np.nan, np.inf], *middle, last), expected[:3])
    assert_allclose(function(0.3, first, *middle, last, scale=[1, 0, -1, np.nan]), expected[:4])
    assert np.isnan(function(0.3, first, *middle, -1))


def test_sampling_refuses_invalid_shapes(dist):
    with pytest.raises(ValueError, match="Domain error"):
        dist.rvs(*frozen(dist, "wide").args[:-1], [1, 0])


def test_sampling_takes_any_size_and_any_source(dist):
    law = frozen(dist, "wide")
    assert np.ndim(law.rvs(random_state=1)) == 0
    assert [law.rvs(size).shape for size in (0, 3, (2, 0), (2, 3))] == [(0,), (3,), (2, 0), (2, 3)]
    assert_array_equal(law.rvs(5, random_state=7), law.rvs(5, np.random.RandomState(7)))
    long = law.rvs(20_000, np.random.default_rng(7))
    assert_allclose(law.rvs(5, np.random.default_rng(7)), long[:5], atol=1e-15)
    assert dist.rvs([40, 50], *law.args[1:], size=(3, 2)).shape == (3, 2)
    assert np.unique(dist.rvs(*law.args, loc=np.zeros(4))).size == 4


@pytest.mark.parametrize("dtype", [np.int16, np.uint16, np.float32])
def test_narrow_types_give_the_double_result(dist, dtype):
    law = dist.from_strips([900, 9000, 30000, 20000, 700], 200)
    narrow = dist(*(np.full(2, shape, dtype) for shape in law.args))
    for method in POINTWISE:
        assert_allclose(
            getattr(narrow, method)(dtype(0.25)), getattr(law, method)(dtype(0.25)), rtol=1e-9
        )
    assert_array_equal(narrow.rvs(random_state=1), law.rvs(2, random_state=1))
    assert_allclose(narrow.var(), law.var())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda law: pickle.loads(pickle.dumps(law))])
def test_copies_keep_the_correlation_and_the_place(dist, clone):
    law = frozen(dist, "correlated", loc=3, scale=2)
    assert clone(law).pdf(3.1) == law.pdf(3.1) != dist.pdf(3.1, *law.args, 3, 2)
    assert clone(dist).cdf(0.1, *law.args) == dist.cdf(0.1, *law.args)
    assert law.dist(*law.args, 3, 2).pdf(3.1) == law.pdf(3.1)


def test_inputs_are_only_read(dist):
    arrays = [POINTS.copy(), *(np.full(4, shape) + POINTS for shape in frozen(dist, "wide").args)]
    for array in arrays:
        array.flags.writeable = False
    assert all(np.isfinite(getattr(dist, method)(*arrays)).all() for method in POINTWISE)
    assert np.isfinite(dist.rvs(*arrays[1:])).all()


@every_cluster
def test_no_floating_point_error_escapes(dist, cluster):
    law = frozen(dist, cluster)
    with np.errstate(all="raise"):
        values = [getattr(law, method)([1e-30, 0.5]) for method in POINTWISE]
        assert np.isfinite([*values, law.rvs(2), law.interval(0.9)]).all()
        assert np.isfinite(law.entropy())


def test_threads_get_the_same_values(dist):
    x = np.linspace(0.001, 0.999, 3000)
    jobs = [(c, m) for c in ("wide", "border", "correlated") for m in ("logpdf", "cdf", "ppf")] * 3

    def run(job):
        return getattr(frozen(dist, job[0]), job[1])(x)

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(run, jobs)), list(map(run, jobs)))


@pytest.mark.parametrize("method", ["logpdf", "cdf", "ppf"])
def test_memory_is_little_more_than_the_result(dist, method):
    x, function = np.linspace(0.4, 0.6, 1_000_000), getattr(frozen(dist, "border"), method)
    function(x[::10])  # the first call in a process may load the compiler
    tracemalloc.start()
    function(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * x.nbytes
