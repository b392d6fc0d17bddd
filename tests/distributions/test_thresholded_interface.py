"""What a user does with a thresholded law, and what bad input gets."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cogstats import make_thresholded_cog
from cogstats.plotting import plot_fit
from cogstats.tracking import Response, Sensor, locate

COG = make_thresholded_cog([-1, 0, 1], 8)
LAW = COG.from_strips([6, 40, 9], 4)


@pytest.mark.parametrize(("subtract", "expected"), [(False, 2 / 7), (True, 1 / 5)])
def test_a_centroid_is_the_same_alone_and_in_a_stack(subtract, expected):
    cog = make_thresholded_cog([-1, 0, 1], 20, subtract=subtract)
    assert cog.centroid([10, 100, 40]) == pytest.approx(expected, rel=1e-15)
    stack = np.uint8([[10, 100, 40], [20, 100, 40], [20, 20, 20], [21, 0, 0]])
    assert_allclose(cog.centroid(stack), [expected, expected, np.nan, -1], rtol=1e-15)


def test_runs_seeds_and_thresholds_by_position():
    run = make_thresholded_cog(range(-2, 3), 2, seed_threshold=5, contiguous=True)
    readings = [[9, 1, 6, 3, 3], [9, 1, 4, 4, 0], [9, 9, 1, 9, 9], [0, 6, 3, 2, 9]]
    assert_allclose(run.centroid(readings), [0.75, np.nan, np.nan, -2 / 3])
    shuffled = make_thresholded_cog([3, 0, -1], [1, 2, 30])
    assert_array_equal(
        shuffled.centroid([[0, 0, 9, 2, 0, 0, 1.1], [0] * 6 + [np.inf]]), [3, np.nan]
    )
    assert shuffled.pmf(3, 5, 0, 9, 1, 1, 1) == pytest.approx(stats.norm.cdf(2), abs=1e-4)
    assert COG.centroid([1e308, 1e308, 0]) == -0.5


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"threshold": -1}, ValueError, "`threshold` must be finite and not negative"),
        ({"threshold": np.nan}, ValueError, "`threshold` must be finite"),
        ({"threshold": None}, TypeError, "`threshold`"),
        ({"threshold": [1, 2]}, ValueError, "`threshold` must be one number, or one for each"),
        ({"seed_threshold": [9, 7, 9]}, ValueError, "`seed_threshold` must not be under"),
        ({"threshold": range(10**12)}, ValueError, "`threshold` must be one number"),
        (
            {"seed_threshold": np.broadcast_to(9, (1, 10**12))},
            ValueError,
            "`seed_threshold` must be",
        ),
        ({"name": ""}, ValueError, "`name` must be a string"),
        ({"name": 5}, TypeError, "`name` must be a string"),
        ({"subtract": "no"}, TypeError, "`subtract` must be True or False"),
        ({"positions": [0]}, ValueError, "`positions` must name two or more"),
        ({"positions": [0.5, 1]}, TypeError, "`positions`"),
        ({"positions": range(10**9)}, ValueError, "at most 15 strips"),
        ({"positions": [-2, 0, 1], "contiguous": True}, ValueError, "unbroken run"),
    ],
)
def test_bad_arguments_are_named(arguments, error, cause):
    with pytest.raises(error, match=cause):
        make_thresholded_cog(**{"positions": [-1, 0, 1], "threshold": 8} | arguments)


def test_what_is_not_supported_says_so():
    with pytest.raises(ValueError, match="`corr` is not supported with a threshold"):
        COG.from_strips([1, 9, 1], 4, np.eye(3))
    sensor = Sensor(Response.gaussian(0.2), 140, 4, straggling=0.02)
    for call in (
        sensor.centroids,
        sensor.errors,
        lambda cog: locate([1, 9, 1], 1, sensor.response, cog),
    ):
        with pytest.raises(TypeError, match=r"has a threshold.*Sensor\.simulate"):
            call(COG)


def test_invalid_hits_get_nan_and_spoil_no_other():
    signals = np.array([[6, 40, 9], [np.nan, 40, 9], [-200, -200, -200], [6, 4e7, 9]])
    hits, expected = COG.from_strips(signals, 4), [1, np.nan, np.nan, np.nan]
    for name, arguments in {
        "pdf": [0.2],
        "cdf": [0.2],
        "pmf": [0],
        "ppf": [0.9],
        "mean": [],
        "entropy": [],
    }.items():
        one = getattr(LAW, name)(*arguments)
        assert_allclose(getattr(hits, name)(*arguments), one * np.array(expected), rtol=1e-4)
    assert_allclose(hits.efficiency(), [1, np.nan, 0, np.nan])
    with pytest.raises(ValueError, match="Domain error"):
        hits.rvs()
    assert np.isnan([LAW.pdf(np.nan), LAW.cdf(np.nan), LAW.pmf(np.nan), *LAW.ppf([-1, 2])]).all()
    assert_array_equal([LAW.cdf([-np.inf, np.inf]), LAW.sf([np.inf, -1e300])], [[0, 1], [0, 1]])
    assert_array_equal(LAW.logpdf([-np.inf, 1.5]), -np.inf)


def test_shapes_broadcast():
    law = COG([[4], [6]], [30, 40, 50], 9, 4, 4, 4)
    assert law.cluster_sizes().shape == (2, 3, 4)
    assert law.rvs((5, 2, 3), 1).shape == (5, 2, 3)
    assert law.cdf(np.empty((0, 1, 1))).shape == (0, 2, 3)
    assert_allclose(np.array(law.stats("mvs"))[:, 1, 1], LAW.stats("mvs"), rtol=1e-9)
    assert_allclose(law.logcdf([[[0.0]], [[0.2]]])[:, 1, 1], LAW.logcdf([0, 0.2]), rtol=1e-6)
    assert_allclose(law.interval(0.9)[1][1, 1], LAW.interval(0.9)[1], rtol=1e-6)


def test_masses_survive_loc_and_scale():
    law = COG.from_strips([9, 10, 9], 4, loc=0.1, scale=0.3)
    plain = COG.from_strips([9, 10, 9], 4)
    assert law.support() == pytest.approx((-0.2, 0.4))
    assert_array_equal(law.pmf([-0.2, 0.1, 0.4]), plain.pmf([-1, 0, 1]))
    assert_array_equal(law.cdf([-0.2, 0.1, 0.4]), plain.cdf([-1, 0, 1]))
    assert_array_equal(law.pmf(law.rvs(100, 1)), plain.pmf(plain.rvs(100, 1)))
    spread = 1 - plain.pmf([-1, 0, 1]).sum()
    assert law.entropy() == pytest.approx(plain.entropy() + spread * np.log(0.3))


def test_the_limits_of_expect_include_their_masses():
    assert LAW.expect(lambda x: 1, lb=0, ub=0) == pytest.approx(LAW.pmf(0))
    assert LAW.expect(lambda x: 1, lb=0, ub=0.2) == pytest.approx(LAW.cdf(0.2) - LAW.cdf(-1e-12))
    assert LAW.expect(lb=3) == 0
    assert np.isnan(LAW.expect(lb=3, conditional=True))


def test_laws_pickle():
    copy = pickle.loads(pickle.dumps(LAW))
    assert (copy.cdf(0.1), copy.efficiency()) == (LAW.cdf(0.1), LAW.efficiency())
    assert pickle.loads(pickle.dumps(COG)).centroid([9, 27, 1]) == -0.25


def test_kstest_on_the_centroids_themselves_rejects_the_right_law():
    assert stats.kstest(LAW.rvs(1000, 1), LAW.cdf).pvalue < 1e-9


@pytest.mark.parametrize("stored", [np.float32, lambda x: np.float32(x).tolist()])
def test_single_precision_leaves_values_on_their_masses_in_every_method(stored):
    law = COG.from_strips([5, 22, 9], 4, loc=9.7125, scale=0.0755)
    exact, theta = law.rvs(4000, 1), [5, 22, 9, 4, 4, 4, 9.7125, 0.0755]
    x = stored(exact)
    assert_array_equal(law.pmf(x), law.pmf(exact))
    assert_allclose([law.cdf(x), law.sf(x)], [law.cdf(exact), law.sf(exact)], atol=1e-4)
    assert COG.nnlf(theta, x) == pytest.approx(COG.nnlf(theta, exact), abs=0.05)
    _, residuals = plot_fit(law, x)
    assert np.abs(residuals.lines[0].get_ydata()).max() < 4


def test_a_round_number_far_from_the_origin_is_not_taken_for_a_mass():
    assert COG.from_strips([5, 22, 9], 4, loc=1e6 + 0.1).pmf(1e6) == 0


def test_scipys_random_variables_get_a_warning_since_they_drop_the_masses():
    with pytest.warns(UserWarning, match="leave out the point masses.*`expect`"):
        stats.make_distribution(COG)
    law = COG(9, 10, 6, 4, 4, 4)
    mean, square = (law.expect(f, lb=-5, ub=5, conditional=True) for f in (float, np.square))
    assert np.sqrt(square - mean**2) == pytest.approx(0.486, abs=5e-4)
