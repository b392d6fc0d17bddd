"""Errors and p-values of thresholded laws, against iminuit, counting and refits."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cogstats import make_thresholded_cog
from reference.minuit import assert_covariances_close, minuit_covariance

COG = make_thresholded_cog([-1, 0, 1], 8)
NOISES = {"fs1": 4, "fs2": 4, "fs3": 4}
DATA = COG.rvs(6, 60, 9, 4, 4, 4, size=5000, random_state=1)
BRIGHT = COG.rvs(60, 150, 70, 4, 4, 4, size=5000, random_state=1)


@pytest.fixture(scope="module")
def result():
    return COG.estimate(DATA, **NOISES)


def test_errors_agree_with_iminuit(result):
    expected = minuit_covariance(lambda p: COG.nnlf(p, DATA), result)
    assert_covariances_close(result.covariance, expected, 0.05)
    assert_allclose(result.log_likelihood, -COG.nnlf(result.params, DATA), rtol=1e-9)
    assert result.pvalue > 0.01


def test_the_masses_count_in_the_errors():
    """Nearly all that a sample says of a weak strip is how often that counts."""
    cog = make_thresholded_cog([0, 1], 8)
    data = cog.rvs(100, 0, 4, 4, size=20_000, random_state=1)
    result = cog.estimate(data, fa1=100, fs1=4, fs2=4)
    share = np.mean(data > 0)
    z = stats.norm.ppf(share)
    error = 4 * np.sqrt(share * (1 - share) / data.size) / stats.norm.pdf(z)
    assert_allclose(result.errors.a2, error, rtol=0.03)
    assert abs(result.params.a2 - (8 + 4 * z)) < error / 2


def test_the_p_value_counts_the_masses():
    thinned = np.delete(DATA, np.flatnonzero(DATA == 0)[:400])
    with pytest.warns(UserWarning, match="does not describe the data"):
        assert COG.estimate(thinned, **NOISES).pvalue < 1e-4


def test_a_strip_that_hardly_counts_is_undetermined():
    cog = make_thresholded_cog([-1, 0, 1], 14)
    data = cog.rvs(0, 80, 16, 4, 4, 4, size=10_000, random_state=1)
    assert 0 < np.sum(data < 0) < 5
    errors = cog.estimate(data, **NOISES).errors
    assert errors.a1 == np.inf
    assert max(errors[1:]) < 1


def test_such_a_strip_does_not_hide_the_others():
    cog = make_thresholded_cog(range(-2, 3), 11, subtract=True)
    data = cog.from_strips([0, 0, 68, 22, 0], [5, 3, 3, 5, 4.5]).rvs(1200, random_state=1)
    result = cog.estimate(data, fa1=0, fs2=3, fs3=3, fs4=5, fs5=4.5)
    assert (result.errors.a1, result.errors.a2, result.errors.s1) == (0, np.inf, np.inf)
    assert abs(result.params.a3 - 68) < 3 * result.errors.a3 < 15


def test_strips_that_always_count_show_only_their_sum_and_moment():
    """The prior takes the fit along that ridge, to where rare dropouts would seem to limit it."""
    cog = make_thresholded_cog(range(-2, 3), 10)
    data = cog.from_strips([5, 56, 126, 55, 5], 4).rvs(13_000, random_state=1)
    result = cog.estimate(data, **NOISES, fs4=4, fs5=4)
    assert list(np.isinf(result.errors[:5])) == [False, True, True, True, False]
    total, error = result.propagate(lambda p: p.a2 + p.a3 + p.a4)
    assert abs(total - 237) < 3 * error < 6
    assert re.search(rf"\n  a2 \+ a3 \+ a4 +{total:.1f} ± {error:.1f}\n  -a2 \+ a4 ", str(result))


def test_a_fixed_error_is_the_shift_of_a_refit(result):
    data = result.distribution.ppf((np.arange(5000) + 0.5) / 5000)  # a sample without chance
    up, down = (COG.fit(data, **dict.fromkeys(NOISES, 4 + error)) for error in (0.2, -0.2))
    shift = np.subtract(up, down) / 2
    careful = COG.estimate(data, **NOISES, fixed_errors={("s1", "s2", "s3"): 0.2})
    added = careful.covariance - result.covariance
    assert_allclose(added, np.outer(shift, shift), rtol=0.1, atol=0.02 * shift.max() ** 2)


def test_the_unit_of_length_does_not_matter(result):
    moved = COG.estimate(0.08 * (DATA + 17), floc=0.08 * 17, fscale=0.08, **NOISES)
    assert_allclose([*moved.errors, moved.pvalue], [*result.errors, result.pvalue], rtol=0.01)


def test_loc_and_scale_are_measured_in_a_sample_without_masses():
    result = COG.estimate(BRIGHT, fa1=60, fa2=150, fa3=70, **NOISES, loc=0.1, scale=1.1)
    assert_allclose(result.errors.scale, 1 / np.sqrt(2 * BRIGHT.size), rtol=0.03)
    centre, error = result.propagate(lambda p: p.loc + p.scale * 10 / 280)
    assert_allclose(error, stats.sem(BRIGHT), rtol=0.03)
    assert abs(centre - BRIGHT.mean()) < error / 2


def test_a_mass_in_the_sample_leaves_no_doubt_about_its_place():
    with pytest.raises(ValueError, match=r"point mass.*no `fixed_errors`"):
        COG.estimate(DATA, **NOISES, fixed_errors={"loc": 0.01})


def test_the_p_value_of_a_histogram_is_pearsons():
    edges = np.array([-1, -0.14, -0.08, 0.05, 0.13, 0.17, 0.2, 1])
    place = np.digitize(DATA, edges)
    bins = stats.CensoredData.interval_censored(edges[place - 1], edges[place])
    result, counts = COG.estimate(bins, **NOISES), np.bincount(place - 1)
    shapes = np.array(result.params)[:, None, None] + 1e-3 * np.eye(8, 4, 1)[..., None]
    fitted, *shifted = DATA.size * np.diff(COG.cdf(edges, *shapes))
    slopes = (shifted - fitted) / 1e-3
    expected = np.linalg.inv(slopes / fitted @ slopes.T)  # of multinomial counts
    assert_covariances_close(result.covariance[:3, :3], expected, 0.02)
    pearson = stats.chisquare(counts, fitted, ddof=3)
    assert_allclose(result.pvalue, pearson.pvalue, atol=0.03)


@pytest.mark.parametrize(
    "data",
    [
        stats.CensoredData.left_censored(np.maximum(DATA, 0.02), DATA < 0.02),
        stats.CensoredData.interval_censored(np.floor(DATA * 12) / 12, np.ceil(DATA * 12) / 12),
    ],
    ids=["the mass within an interval", "the mass apart, at the end of one"],
)
def test_censored_data(result, data):
    censored = COG.estimate(data, **NOISES)
    errors = np.array(censored.errors[:3])
    assert (np.abs(np.subtract(censored.params, result.params))[:3] < 2 * errors).all()
    assert (errors > result.errors[:3]).all()
    assert censored.pvalue > 0.01
    _, residuals = censored.plot()
    assert np.abs(residuals.patches[-1].get_data().values).max() < 4


def test_a_mass_is_not_given_both_apart_and_within_an_interval():
    with pytest.raises(ValueError, match="point mass at 0, and intervals across it"):
        COG.estimate(stats.CensoredData(DATA, interval=[[-0.1, 0.1]]), **NOISES)
