"""SciPy's tests and tools, iminuit and pandas, applied to our distributions."""

import numpy as np
import pandas as pd
import pytest
from iminuit import Minuit, cost
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cases import FALSE_ALARM, NAMES, frozen
from cogstats import cog2, cog3, cog4

STATISTICS = ["ad", "ks", "cvm", "filliben"]
TRUTH = {"a1": 20, "a2": 100, "a3": 16, "s1": 4, "s2": 4, "s3": 4}
KNOWN = {"s1": 4, "s2": 4, "s3": 4, "loc": 0, "scale": 1}
DATA = cog2.rvs(**TRUTH, size=3000, random_state=1)


def the_rest_in_a_sweep(cases):
    """For a test that makes dozens of fits in each case."""
    return [cases[0], *(pytest.param(case, marks=pytest.mark.sweep) for case in cases[1:])]


@pytest.mark.parametrize("test", [stats.kstest, stats.cramervonmises])
def test_p_values_are_uniform_under_the_right_model(dist, test):
    law = frozen(dist, "border")
    p_values = test(law.rvs((500, 200), random_state=1), law.cdf, axis=1).pvalue
    assert stats.kstest(p_values, "uniform").pvalue > FALSE_ALARM


def test_a_gaussian_model_of_a_gap_is_rejected():
    data = frozen(cog3, "border").rvs(1000, random_state=1)
    assert stats.kstest(data, stats.norm(data.mean(), data.std()).cdf).pvalue < 1e-6


@pytest.mark.parametrize("statistic", STATISTICS)
def test_goodness_of_fit_with_known_parameters(dist, statistic):
    law = frozen(dist, "wide")
    known = dict(zip(dist.shapes.split(", "), law.args, strict=True), loc=0, scale=1)

    def p_value(data):
        options = {"known_params": known, "statistic": statistic, "n_mc_samples": 199, "rng": 2}
        return stats.goodness_of_fit(dist, data, **options).pvalue

    data = law.rvs(300, random_state=1)
    assert p_value(data) > 0.01
    assert p_value((data - law.median()) ** 4) == 1 / 200


@pytest.mark.parametrize("statistic", the_rest_in_a_sweep(STATISTICS))
def test_goodness_of_fit_with_fitted_parameters(statistic):
    options = {"known_params": KNOWN, "statistic": statistic, "n_mc_samples": 19, "rng": 2}
    result = stats.goodness_of_fit(cog2, DATA[:300], **options)
    assert result.pvalue > 0.05
    assert_allclose(result.fit_result.params[:3], [20, 100, 16], rtol=0.15)
    skewed = np.random.default_rng(1).exponential(0.05, 300)
    with pytest.warns(UserWarning, match="does not describe"):
        assert stats.goodness_of_fit(cog2, skewed, **options).pvalue == 0.05


def test_probplot_and_monte_carlo_test(dist):
    law = frozen(dist, "border")
    data = law.rvs(500, random_state=1)
    for options in {"dist": law}, {"dist": dist, "sparams": law.args}:
        assert_allclose(stats.probplot(data, **options)[1][::2], 1, atol=0.07)

    def surprise(x, axis):
        return -law.logpdf(x).mean(axis=axis)

    law.random_state = 2
    options = {"n_resamples": 199, "alternative": "greater"}
    assert stats.monte_carlo_test(data, law.rvs, surprise, **options).pvalue > 0.01
    assert stats.monte_carlo_test(data + 0.05, law.rvs, surprise, **options).pvalue == 1 / 200


def test_scipy_stats_fit():
    bounds = {
        "a1": (0, 50),
        "a2": (50, 200),
        "a3": (0, 50),
        "s1": (4, 4),
        "s2": (4, 4),
        "s3": (4, 4),
    }
    result = stats.fit(cog2, DATA, bounds)
    assert_allclose(result.params[:3], [20, 100, 16], rtol=0.05)


def test_make_distribution_truncate_and_mixture(dist):
    laws = [frozen(dist, cluster) for cluster in ("wide", "border")]
    family, names = stats.make_distribution(dist), dist.shapes.split(", ")
    one, two = (family(**dict(zip(names, law.args, strict=True))) for law in laws)
    assert_allclose([one.icdf(0.3), one.variance()], [laws[0].ppf(0.3), laws[0].var()])
    assert_allclose([one.entropy(), one.moment(3)], [laws[0].entropy(), laws[0].moment(3)])
    assert stats.kstest(one.sample(2000, rng=1), laws[0].cdf).pvalue > FALSE_ALARM
    low, high = laws[0].ppf([0.2, 0.7])
    assert_allclose(stats.truncate(one, low, high).cdf(laws[0].ppf(0.3)), 0.2)
    mixture = stats.Mixture([one, two], weights=[0.25, 0.75])
    assert_allclose(mixture.pdf(0.4), 0.25 * laws[0].pdf(0.4) + 0.75 * laws[1].pdf(0.4))


@pytest.mark.parametrize("binned", [False, True])
def test_iminuit(binned):
    counts, edges = np.histogram(DATA, 60, (-0.4, 0.4))
    if binned:
        likelihood = cost.BinnedNLL(counts, edges, cog2.cdf, name=tuple(TRUTH))
    else:
        likelihood = cost.UnbinnedNLL(DATA, cog2.logpdf, log=True, name=tuple(TRUTH))
    minuit = Minuit(likelihood, **TRUTH | {"a2": 90})
    minuit.fixed["s1", "s2", "s3"] = True
    assert minuit.migrad().valid
    assert (
        np.abs(np.subtract(minuit.values, list(TRUTH.values()))) < 4 * np.array(minuit.errors)
    ).all()


def test_pandas_columns():
    table = pd.DataFrame(np.random.default_rng(1).integers(20, 90, (6, 5)), index=range(10, 16))
    x = cog4.centroid(table)
    assert_array_equal(x, cog4.centroid(table.to_numpy()))
    by_column = cog4.logpdf(pd.Series(x), *(table[i] for i in (3, 2, 1, 4, 0)), *[4] * 5)
    assert_allclose(by_column, cog4.from_strips(table, 4).logpdf(x.tolist()))
    assert cog2.fit(pd.Series(DATA[:200])) == cog2.fit(DATA[:200])
    assert np.isnan(cog2.pdf(pd.Series([0.1, None], dtype="Float64"), **TRUTH)).tolist() == [
        False,
        True,
    ]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnknownMarkWarning")
@pytest.mark.parametrize("dist", the_rest_in_a_sweep(NAMES), indirect=True)
def test_scipys_own_checks_of_fit(dist):
    basic = pytest.importorskip("scipy.stats.tests.test_continuous_basic")
    args = tuple(map(float, frozen(dist, "wide").args))
    sample = dist.rvs(*args, size=200, random_state=1)
    for method in "MLE", "MM":
        basic.check_fit_args(dist, args, sample, method)
        basic.check_fit_args_fix(dist, args, sample, method)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnknownMarkWarning")
def test_scipys_own_checks(dist):
    common = pytest.importorskip("scipy.stats.tests.common_tests")
    basic = pytest.importorskip("scipy.stats.tests.test_continuous_basic")
    args, name = tuple(map(float, frozen(dist, "wide").args)), dist.name
    x, (mean, var, skew, kurt) = dist.ppf(0.4, *args), dist.stats(*args, moments="mvsk")
    for check in [
        "cdf_ppf",
        "sf_isf",
        "cdf_sf",
        "ppf_isf",
        "pdf",
        "pdf_logpdf",
        "pdf_logpdf_at_endpoints",
    ]:
        getattr(basic, f"check_{check}")(dist, args, name)
    basic.check_cdf_logcdf(dist, args, name)
    basic.check_sf_logsf(dist, args, name)
    basic.check_ppf_broadcast(dist, args, name)
    basic.check_loc_scale(dist, args, mean, var, name)
    basic.check_retrieving_support(dist, args)
    common.check_normalization(dist, args, name)
    common.check_moment(dist, args, mean, var, name)
    common.check_mean_expect(dist, args, mean, name)
    common.check_var_expect(dist, args, mean, var, name)
    common.check_skew_expect(dist, args, mean, var, skew, name)
    common.check_kurt_expect(dist, args, mean, var, kurt, name)
    common.check_entropy(dist, args, name)
    common.check_entropy_vect_scale(dist, args)
    common.check_edge_support(dist, args)
    methods = [dist.pdf, dist.logpdf, dist.cdf, dist.logcdf, dist.logsf]
    common.check_named_args(dist, x, args, (0, 1), methods)
    common.check_meth_dtype(dist, args, methods)
    common.check_ppf_dtype(dist, args)
    common.check_random_state_property(dist, args)
    common.check_pickling(dist, args)
    common.check_freezing(dist, args)
    common.check_rvs_broadcast(
        dist, name, [np.full((2, 1), args[0]), *args[1:], np.zeros(3), 1], (2, 3), False, "d"
    )
