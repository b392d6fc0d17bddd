"""`from_strip_distributions`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cases import CLUSTERS, FALSE_ALARM, frozen
from cogstats import MomentWarning, cog2, cog3, cog3_both, cog4, cog5

SIGNALS = [3, 14, 70, 62, 9]
LAWS = {
    "laplace": lambda signal: stats.laplace(signal, 3),
    "student": lambda signal: stats.t(3, signal, 3),
    "landau": lambda signal: stats.landau(signal, 1 + 0.05 * signal),
    "bounded": lambda signal: stats.uniform(signal - 6, 12),
}
LOW_EFFORT = 2**14


def gaussian(dist, cluster, **options):
    laws = [stats.norm(*pair) for pair in zip(*CLUSTERS[cluster][:2], strict=True)]
    return dist.from_strip_distributions(laws, **options)


@pytest.mark.parametrize(
    ("dist", "cluster"),
    [(cog2, "empty"), (cog3, "border"), (cog3_both, "faint"), (cog4, "bright"), (cog5, "wide")],
)
def test_gaussian_strips_give_the_exact_density(dist, cluster):
    law, exact = gaussian(dist, cluster), frozen(dist, cluster)
    x = np.append(exact.ppf(np.linspace(1e-4, 1 - 1e-4, 2000)), np.linspace(-2, 2, 401))
    error = np.abs(law.pdf(x) - exact.pdf(x))
    assert error.max() < 1e-3 * exact.pdf(x).max()
    assert np.mean(error[:2000] <= law.pdf_error(x[:2000])) > 0.99
    assert_allclose(law.cdf(x), exact.cdf(x), atol=2e-4)


@pytest.mark.parametrize(
    ("dist", "name"),
    [
        (cog2, "landau"),
        (cog5, "bounded"),
        pytest.param(cog4, "laplace", marks=pytest.mark.sweep),
        pytest.param(cog3, "student", marks=pytest.mark.sweep),
        pytest.param(cog3_both, "bounded", marks=pytest.mark.sweep),
    ],
)
def test_other_laws_match_a_million_clusters_within_their_error(dist, name):
    strips = [LAWS[name](signal) for signal in SIGNALS]
    law = dist.from_strip_distributions(strips)
    rng = np.random.default_rng(1)
    x = dist.centroid(np.column_stack([strip.rvs(1_000_000, rng) for strip in strips]))
    assert stats.kstest(x, law.cdf).pvalue > FALSE_ALARM
    assert stats.kstest(law.rvs(50_000, rng), law.cdf).pvalue > FALSE_ALARM

    rough = dist.from_strip_distributions(strips, samples=2**11)
    error = np.abs(rough.pdf(x[:2000]) - law.pdf(x[:2000]))
    assert np.mean(error <= rough.pdf_error(x[:2000])) > 0.97
    assert law.pdf_error(x[:2000]).mean() < rough.pdf_error(x[:2000]).mean() / 5


def test_a_heavy_tail_makes_no_spike_at_its_own_strip():
    # There the density grows only as the logarithm of the distance.
    law = cog2.from_strip_distributions([LAWS["landau"](a) for a in SIGNALS], samples=LOW_EFFORT)
    assert law.pdf(np.linspace(-1e-6, 1e-6, 201)).max() < 1


@pytest.mark.parametrize("name", LAWS)
def test_methods_agree_with_each_other(name):
    law = cog3.from_strip_distributions([LAWS[name](a) for a in SIGNALS], 5, 2, samples=LOW_EFFORT)
    q = np.array([1e-6, 0.01, 0.3, 0.5, 0.9])
    assert_allclose([law.cdf(law.ppf(q)), law.sf(law.isf(q))], [q, q], rtol=1e-7)
    x = law.ppf(q[1:])
    assert_allclose(
        (law.cdf(x + 1e-7) - law.cdf(x - 1e-7)) / 2e-7, np.exp(law.logpdf(x)), rtol=1e-4
    )
    ends = [-np.inf, -1e300, 1e300, np.inf, np.nan]
    assert_allclose(
        [law.cdf(ends), law.pdf(ends)], [[0, 0, 1, 1, np.nan], [0, 0, 0, 0, np.nan]], atol=1e-14
    )
    assert np.ndim(law.rvs()) == 0


def test_no_density_outside_a_bounded_support():
    law = cog2.from_strip_distributions(
        [stats.uniform(a, 10) for a in (0, 70, 20)], samples=LOW_EFFORT
    )
    assert_array_equal(law.logpdf([-0.2, 0.19, 0.31, 9]), -np.inf)


def test_results_are_repeatable_and_survive_pickling():
    first, second = (gaussian(cog4, "wide", samples=2**10, loc=1) for _ in range(2))
    assert first.pdf(1.1) == second.pdf(1.1) == pickle.loads(pickle.dumps(first)).pdf(1.1)


def test_moments_follow_the_packages_rule():
    law, exact = gaussian(cog3, "border", samples=LOW_EFFORT), frozen(cog3, "border")
    assert_allclose([*law.stats(), law.entropy()], [*exact.stats(), exact.entropy()], rtol=2e-3)
    with pytest.warns(MomentWarning):
        assert np.isnan(gaussian(cog2, "empty", samples=2**10).var())


@pytest.mark.parametrize(
    ("strips", "options", "error", "cause"),
    [
        ([stats.norm()] * 4, {}, ValueError, "odd number"),
        ([stats.norm()], {}, ValueError, "too few"),
        (stats.norm(), {}, TypeError, "must be a list"),
        ([1, 2, 3], {}, TypeError, "frozen continuous"),
        ([stats.poisson(9)] * 3, {}, TypeError, "frozen continuous"),
        ([stats.t] * 3, {}, TypeError, "frozen continuous"),
        ([stats.norm(0, -1)] * 3, {}, ValueError, "valid, scalar"),
        ([stats.norm([0, 1])] * 3, {}, ValueError, "valid, scalar"),
        ([stats.norm()] * 3, {"samples": 10**12}, ValueError, "`samples` must be"),
        ([stats.norm()] * 3, {"scale": 0}, ValueError, "`scale` must be"),
    ],
)
def test_bad_input_names_the_cause(strips, options, error, cause):
    with pytest.raises(error, match=cause):
        cog2.from_strip_distributions(strips, **options)


def test_it_becomes_one_of_scipys_random_variables():
    law = cog2.from_strip_distributions([stats.norm(a, 4) for a in (9, 90, 30)], samples=256)
    variable = stats.make_distribution(law.dist)()
    assert_allclose([variable.cdf(0.25), variable.mean()], [law.cdf(0.25), law.mean()])
