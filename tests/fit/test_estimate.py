"""The errors and the p-value of `estimate`, against iminuit, known values and the truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cogstats import cog2, cog3, cog4, cog5, make_cog
from reference.minuit import assert_covariances_close, minuit_covariance
from simulation.fits import ROWS, draw, draw_wide, fixed_noises, outcome

NOISES = {"fs1": 4, "fs2": 4, "fs3": 4}
DATA = cog2.rvs(20, 100, 16, 4, 4, 4, size=5000, random_state=1)
BINNED = stats.CensoredData.interval_censored(np.floor(DATA * 20) / 20, np.ceil(DATA * 20) / 20)


def estimate(dist, signals, size=5000, seed=1, **keywords):
    truth = dist(*signals, *[4] * len(signals))
    return dist.estimate(truth.rvs(size, random_state=seed), **fixed_noises(truth) | keywords)


@pytest.fixture(scope="module")
def result():
    return cog2.estimate(DATA, **NOISES)


def test_it_is_the_fit(result):
    assert_allclose(result.params, cog2.fit(DATA, **NOISES), rtol=1e-4)
    assert result.params._fields == (*cog2.shapes.split(", "), "loc", "scale")
    assert result.distribution.pdf(0.1) == cog2.pdf(0.1, *result.params)
    assert_allclose(result.log_likelihood, cog2.logpdf(DATA, *result.params).sum(), rtol=1e-9)


@pytest.mark.parametrize(
    ("truth", "keywords"),
    [
        (cog2.from_strips([16, 100, 20], 4), {}),
        (cog3.from_strips([0, 6, 66, 62, 5], [4, 3, 4, 5, 4]), {}),
        (cog4.from_strips([9, 30, 80, 38, 11], 4, corr=0.5 + 0.5 * np.eye(5)), {"fa2": 80}),
        (cog2.from_strips([16, 100, 20], 4, loc=400, scale=80), {"loc": 399, "fscale": 80}),
        (cog2.from_strips([16, 100, 20], 4, scale=80), {"fa2": 100, "scale": 70}),
        (cog2.from_strips([16, 100, 20], 4), {"fa2": 100, "f3": None}),
    ],
)
def test_errors_agree_with_iminuit(truth, keywords):
    dist, data = truth.dist, truth.rvs(5000, random_state=1)
    result = dist.estimate(data, **fixed_noises(truth) | keywords)
    expected = minuit_covariance(lambda p: -dist.logpdf(data, *p).sum(), result)
    assert_covariances_close(result.covariance, expected, 0.1)


@pytest.mark.parametrize(
    ("signals", "keywords", "errors"),
    [
        ((20, 100, 16), {}, (0.217, 1.00, 0.211)),
        ((6, 100, 0), {}, (0.098, 1.15, 0.121)),
        ((20, 100, 16), {"fa2": 100}, (0.0605, 0, 0.0831)),
        ((60, 100, 0), {}, (0.60, 1.00, np.inf)),
    ],
)
def test_known_errors(signals, keywords, errors):
    assert_allclose(estimate(cog2, signals, **keywords).errors, [*errors, *[0] * 5], rtol=0.03)


@settings(max_examples=4)
@given(st.sampled_from([1e-15, 1e6, 1e140]), st.sampled_from([8e-5, 160]))
def test_units_scale_the_errors_and_keep_the_correlations(result, unit, pitch):
    noises = dict.fromkeys(NOISES, 4 * unit)
    scaled = cog2.estimate(pitch * (DATA + 700), floc=700 * pitch, fscale=pitch, **noises)
    assert_allclose(scaled.covariance / unit**2, result.covariance, rtol=1e-3)
    assert_allclose(scaled.pvalue, result.pvalue, rtol=1e-3)


def test_combinations_of_undetermined_signals():
    result = estimate(cog5, (30, 80, 20, 5, 3))
    assert np.isinf(result.errors[:5]).all()
    _, errors = result.propagate(lambda p: [p.a1 - p.a3 + 2 * p.a4 - 2 * p.a5, sum(p[:5]), p.a1])
    assert_allclose(errors, [0.227, 1.38, np.inf], rtol=0.03)


@pytest.mark.parametrize("brightness", [0.1, 1, 1000])
def test_what_the_law_does_not_depend_on_has_no_error(brightness):
    seven = make_cog(range(-3, 4))
    result = estimate(seven, brightness * np.array([1, 5, 20, 80, 30, 6, 0]))
    assert np.isinf(result.errors[:7]).all()
    total, error = result.propagate(lambda p: sum(p[:7]))
    assert abs(total - 142 * brightness) < 3 * error < 0.2 * total


def test_without_a_unit_only_ratios_are_measured():
    result = cog2.estimate(cog2.rvs(6, 100, 0, 4, 4, 4, size=5000, random_state=1))
    assert np.isinf(result.errors[:6]).all()
    share, error = result.propagate(lambda p: p.a1 / (p.a1 + p.a2))
    assert abs(share - 6 / 106) < 3 * error < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_a_peak_without_events_measures_nothing(seed):
    """The prior pushes a3 up until its peak would begin to show."""
    assert estimate(cog2, (25, 100, -4), size=1000, seed=seed).errors.a3 == np.inf


@pytest.mark.parametrize("seed", [2, 39])
def test_chance_in_a_tail_does_not_pass_for_a_second_peak(seed):
    """By the information alone, these samples put a2 four errors from the truth."""
    result = estimate(cog3, (8.7, 31.5, 0, 0), size=800, seed=seed)
    assert np.isinf(result.errors[:4]).all()
    total, error = result.propagate(lambda p: p.a1 + p.a2 + p.a3)
    assert abs(total - 40.2) < 3 * error < 5


@pytest.mark.parametrize("seed", [4, 6, 8, 13])
def test_two_peaks_that_overlap_do_not_rule_out_one(seed):
    """A bright, wide cluster has one peak. Two, with a4 near a5, lead it by chance."""
    result = cog4.estimate(cog4.from_strips([10, 120, 400, 330, 70], 4).rvs(5000, seed), noise=4)
    assert result.errors.a4 == np.inf


@pytest.mark.filterwarnings("ignore:The fit does not describe")
def test_a_solution_that_is_z_sigmas_behind_lies_at_most_z_errors_away():
    """Two peaks that overlap can trade places, which gives the profile of a4 a second top."""
    data = cog4.from_strips([0, 20, 100, 20, 0], 4).rvs(20_000, random_state=3)
    result = cog4.estimate(data, noise=4)
    grid = np.arange(-3, 3, 0.5)
    profile = [cog4.logpdf(data, *cog4.fit(data, noise=4, fa4=a4)).sum() for a4 in grid]
    sigmas = np.sqrt(np.maximum(2 * (result.log_likelihood - np.array(profile)), 1))
    in_errors = np.abs(grid - result.params.a4) / result.errors.a4
    assert 0.6 < np.max((in_errors / sigmas)[sigmas < 4]) < 1.1
    assert "The errors allow for another solution" in str(result)


def test_covariance_of_an_undetermined_signal():
    covariance = estimate(cog2, (60, 100, 0)).covariance
    assert_array_equal(covariance[2], [np.nan, np.nan, np.inf, 0, 0, 0, 0, 0])
    assert_array_equal(covariance, covariance.T)
    assert np.isfinite(covariance[:2, :2]).all()


def test_propagate_follows_the_covariance(result):
    a1, a2 = result.params[:2]
    slopes = np.array([a2, -a1]) / (a1 + a2) ** 2
    expected = a1 / (a1 + a2), np.sqrt(slopes @ result.covariance[:2, :2] @ slopes)
    assert_allclose(result.propagate(lambda p: p.a1 / (p.a1 + p.a2)), expected, rtol=1e-6)
    assert result.propagate(lambda p: 2 * p.s1) == (8, 0)
    share, error = result.propagate(lambda p: cog2.cdf([[0.0]], *p))
    assert 0.5 < error[0, 0] / np.sqrt(share[0, 0] * (1 - share[0, 0]) / DATA.size) < 1.02


def test_a_common_error_of_the_noises_scales_all_signals(result):
    together = cog2.estimate(DATA, **NOISES, fixed_errors={("s1", "s2", "s3"): 0.2})
    expected = np.hypot(result.errors[:6], 0.05 * np.array(result.params[:6]))
    assert_allclose(together.errors[:6], expected, rtol=1e-3)
    assert_allclose(*(r.propagate(lambda p: p.a1 / p.a2) for r in (together, result)), rtol=1e-3)
    assert_allclose(together.pvalue, result.pvalue, rtol=1e-3)


@pytest.mark.parametrize(("name", "value", "error"), [("s1", 4, 0.1), ("loc", 0, 0.002)])
def test_a_fixed_error_is_the_shift_of_a_refit(result, name, value, error):
    data = result.distribution.ppf((np.arange(5000) + 0.5) / 5000)  # a sample without chance
    up, down = (cog2.fit(data, **NOISES | {f"f{name}": value + e}) for e in (error, -error))
    shift = np.subtract(up, down) / 2
    added = cog2.estimate(data, **NOISES, fixed_errors={name: error}).covariance - result.covariance
    assert_allclose(added, np.outer(shift, shift), rtol=0.1, atol=0.02 * shift.max() ** 2)


def censored_at_random(data):
    limits = np.random.default_rng(1).uniform(-0.2, 0.5, data.size)
    return stats.CensoredData.right_censored(np.minimum(data, limits), data > limits)


@pytest.mark.parametrize(
    "data",
    [
        BINNED,
        stats.CensoredData.right_censored(np.minimum(DATA, 0.16), DATA > 0.16),
        censored_at_random(DATA[:1500]),
    ],
)
def test_censored_data_agree_with_iminuit(data):
    result = cog2.estimate(data, **NOISES)
    bins, counts = np.unique(data._interval, axis=0, return_counts=True)

    def cost(p):
        binned = counts @ np.log(np.diff(cog2.cdf(bins, *p))[:, 0])
        return -binned - cog2.logpdf(data._uncensored, *p).sum() - cog2.logsf(data._right, *p).sum()

    assert_covariances_close(result.covariance, minuit_covariance(cost, result), 0.1)
    assert_allclose(result.log_likelihood, -cost(result.params), rtol=1e-8)
    assert result.pvalue > 0.01


def test_the_p_value_of_a_few_bins_is_pearsons():
    edges = np.array([-1, -0.15, 0, 0.14, 0.17, 0.2, 1])
    place = np.digitize(DATA, edges)
    bins = stats.CensoredData.interval_censored(edges[place - 1], edges[place])
    result = cog2.estimate(bins, **NOISES)
    expected = DATA.size * np.diff(result.distribution.cdf(edges))
    pearson = stats.chisquare(np.bincount(place - 1), expected, ddof=3)
    assert_allclose(result.pvalue, pearson.pvalue, atol=0.02)


def test_the_p_value_rejects_what_kstest_lets_pass():
    data = cog2.centroid(stats.t(8, [16, 100, 20], 4).rvs((3000, 3), random_state=1))
    with pytest.warns(UserWarning, match="does not describe the data"):
        result = cog2.estimate(data, **NOISES)
    assert result.pvalue < 1e-4 < 0.01 < stats.kstest(data, result.distribution.cdf).pvalue
    assert "the errors do not hold" in str(result)


def test_a_signal_without_any_information():
    """The decomposition gives this one a strength of minus zero."""
    truth, data, noises = draw("cog3_left", 63, (500, 20_000))
    assert truth.dist.estimate(data, **noises).errors[3] == np.inf


def test_two_points_determine_nothing():
    assert np.isinf(cog2.estimate(DATA[:2], **NOISES).errors[:3]).all()
    result = cog4.estimate([0.05, 0.2], noise=4)
    assert result.propagate(lambda p: sum(p[:5]))[1] == np.inf
    assert "Fewer than 10 centroids determine nothing" in str(result)


def test_propagate_in_single_precision(result):
    def position(p, kind):
        return kind(4000) + kind(80) * (p.a1 - p.a3) / (p.a1 + p.a2 + p.a3)

    expected = result.propagate(lambda p: position(p, float))
    assert_allclose(result.propagate(lambda p: position(p, np.float32)), expected, rtol=1e-6)
    with pytest.warns(UserWarning, match="rounds to float32"):
        result.propagate(lambda p: np.float32(position(p, float)))


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"method": "mm"}, ValueError, "use `fit`"),
        ({"fixed_errors": 0.1}, TypeError, "must be a dict"),
        ({"fixed_errors": {"a1": 1}}, ValueError, r"fixed parameters \(s1, s2, s3, loc, scale\)"),
        ({"fixed_errors": {"fs1": 1}}, ValueError, "got 'fs1'"),
        ({"fixed_errors": {("s1", "s1"): 1}}, ValueError, "a key of `fixed_errors`"),
        ({"fixed_errors": {"s1": -1}}, ValueError, "at least 0"),
        ({"fixed_errors": {"s1": np.inf}}, ValueError, "finite"),
        ({"fixed_errors": {("s1", "s2"): [1, 2, 3]}}, ValueError, "one for each name"),
        ({"fa4": 1}, TypeError, "Unknown arguments: fa4"),
    ],
)
def test_bad_input_names_the_cause(keywords, error, cause):
    with pytest.raises(error, match=cause):
        cog2.estimate(DATA, **NOISES, **keywords)


def test_propagate_needs_a_function_of_numbers(result):
    with pytest.raises(TypeError, match="lambda p"):
        result.propagate("a1 - a3")
    with pytest.raises(TypeError, match="must be a real number"):
        result.propagate(lambda p: None)


@pytest.mark.sweep
@pytest.mark.parametrize(("thresholded", "samples"), [(False, 20), (True, 10)])
def test_pulls_and_p_values_of_random_clusters(thresholded, samples):
    rows = [row for row in ROWS if row.startswith("threshold") == thresholded]
    found = [
        outcome(*draw(row, 5000 + seed, (500, 5000))) for row in rows for seed in range(samples)
    ]
    pulls = np.concatenate([one.pulls for one in found])
    assert 0.85 < np.sqrt(np.mean(pulls**2)) < 1.15
    assert not any(one.false_errors for one in found)
    assert stats.kstest([one.pvalue for one in found], "uniform", nan_policy="omit").pvalue > 1e-3


@pytest.mark.sweep
def test_wide_and_bright_clusters_do_not_fail_silently():
    found = [outcome(*draw_wide("cog4", seed)) for seed in range(100)]
    assert sum(one.fails_silently for one in found) <= 1
    assert 0.8 < np.quantile(np.abs(np.concatenate([one.pulls for one in found])), 0.68) < 1.2
