"""Thresholded laws against nested quadrature, simulation and the laws without a threshold."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from cases import FALSE_ALARM
from cogstats import make_cog, make_thresholded_cog
from reference.thresholded import Thresholded
from simulation.thresholded import TARGETS, errors, random_case

CASES = {
    "faint": ([2, 10, 6], 4, {"threshold": 8}),
    "subtracted": ([6, 45, 14], [3, 4, 5], {"threshold": 8, "subtract": True}),
    "bright run": ([9, 2000, 11], 4, {"threshold": 8, "contiguous": True}),
    "seeded": ([4, 12, 9], [4, 4, 5], {"threshold": [8, 8, 10], "seed_threshold": 14}),
    "at zero": ([0, 100, 3], 4, {"threshold": 0}),
}
FIVE = [2, 12, 60, 30, 3], 4, {"threshold": 8, "seed_threshold": 62, "contiguous": True}


def law_of(signals, noise, rule, **place):
    positions = np.arange(np.shape(signals)[-1]) - np.shape(signals)[-1] // 2
    return make_thresholded_cog(positions, **rule).from_strips(signals, noise, **place)


def twice(signals, noise, rule):
    """Two hits that differ in their last digit, so that no table serves them."""
    return law_of(np.multiply.outer([[1], [1 + 1e-15]], np.add(signals, 1e-300)), noise, rule)


def clusters():
    return st.builds(
        lambda seed, exponent: random_case(np.random.default_rng(seed), 10**exponent),
        st.integers(0, 2**32),
        st.floats(0.5, 2.7),
    )


@pytest.mark.parametrize("case", CASES)
def test_against_quadrature(case, engine):
    assert np.less(errors(*CASES[case], np.random.default_rng(1)), TARGETS).all()


def test_five_strips_against_quadrature():
    reference, law = Thresholded(*FIVE[:2], **FIVE[2]), law_of(*FIVE)
    x = law.ppf([0.01, 0.5, 0.9])
    pdf, cdf = np.transpose([reference.pdf_and_cdf(point, nodes=14) for point in x])
    assert_allclose(law.pdf(x), pdf, rtol=1e-4)
    assert_allclose(law.cdf(x), cdf, atol=1e-7, rtol=0)
    assert_allclose(law.cluster_sizes(), reference.sizes, atol=1e-14, rtol=0)


@pytest.mark.sweep
@pytest.mark.parametrize("ratio", [3, 10, 30, 100, 500])
def test_random_clusters_against_quadrature(ratio):
    rng = np.random.default_rng(ratio)
    for case in (random_case(rng, ratio) for _ in range(8)):
        if len(case[0]) == 3:
            assert np.less(errors(*case, rng), TARGETS).all()


@pytest.mark.parametrize("case", [*CASES.values(), FIVE])
def test_samples_follow_the_law(case):
    law, rng = law_of(*case), np.random.default_rng(1)
    readings = rng.normal(case[0], case[1], (100_000, len(case[0])))
    measured = law.dist.centroid(readings)
    found = np.isfinite(measured)
    assert stats.binomtest(found.sum(), found.size, law.efficiency()).pvalue > FALSE_ALARM
    for x in measured[found], law.rvs(100_000, rng):
        levels = law.cdf(x) - rng.random(x.size) * law.pmf(x)
        assert stats.kstest(levels, "uniform").pvalue > FALSE_ALARM


def test_fifteen_strips_follow_their_samples():
    law = law_of(40 * np.exp(-0.5 * (np.arange(-7, 8) - 0.3) ** 2), 4, {"threshold": 8})
    x = law.rvs(50_000, 1)
    levels = law.cdf(x) - np.random.default_rng(2).random(x.size) * law.pmf(x)
    assert stats.kstest(levels, "uniform").pvalue > FALSE_ALARM


@pytest.mark.parametrize("case", ["faint", "subtracted"])
def test_moments_against_quadrature(case):
    signals, noise, rule = CASES[case]
    reference, law = Thresholded(signals, noise, **rule), law_of(signals, noise, rule)
    edges = np.linspace(-1, 1, 9)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    x = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    pdf = np.array([reference.pdf_and_cdf(point)[0] for point in x])
    masses = np.r_[np.outer(np.diff(edges), weights / 2).ravel() * pdf, reference.masses]
    x = np.r_[x, reference.positions]
    assert_allclose([law.moment(n) for n in range(5)], masses @ np.vander(x, 5, True), atol=2e-5)
    assert law.expect(np.cos) == pytest.approx(masses @ np.cos(x), abs=2e-5)
    heights = np.r_[pdf, reference.masses]
    assert law.entropy() == pytest.approx(-masses @ np.log(heights + 1e-300), abs=2e-4)


@pytest.mark.parametrize("case", [*CASES.values(), FIVE])
def test_the_moments_of_the_transform_are_those_of_the_table(case):
    law = law_of(*case)
    mean, variance = law.stats()
    assert law.expect() == pytest.approx(mean, abs=1e-6 * np.sqrt(variance))
    assert_allclose(law.expect(lambda x: (x - mean) ** 2), variance, rtol=1e-6)


def test_the_density_integrates_to_one_less_the_masses():
    law = law_of(*CASES["faint"])
    x = np.linspace(-1, 1, 200_001)
    assert integrate.trapezoid(law.pdf(x), x) == pytest.approx(1 - law.pmf([-1, 0, 1]).sum(), 1e-5)


def test_pitfall_of_missed_events():
    law = law_of(*CASES["faint"])
    assert law.efficiency() == pytest.approx(0.800911, abs=1e-6)
    assert_allclose(law.pmf([-1, 0, 1]) * 0.800911, [0.014253, 0.446178, 0.088836], atol=1e-6)


def test_pitfall_of_a_threshold_of_zero():
    signals = [0, 0, 0, 0, 0, 100, 0]
    medians = [law_of(signals, 4, {"threshold": threshold}).median() for threshold in (0, 12)]
    assert make_cog(range(-3, 4)).from_strips(signals, 4).median() == pytest.approx(2, abs=5e-4)
    assert medians == [pytest.approx(1.821, abs=5e-4), 2]


@pytest.mark.parametrize(
    "rule",
    [
        {"threshold": 11.5},
        {"threshold": 11.5, "subtract": True},
        {"threshold": 1, "seed_threshold": 11.5, "contiguous": True},
    ],
)
def test_an_efficiency_of_1e_30(rule):
    law, reference = law_of([0, 0.2, 0.1], 1, rule), Thresholded([0, 0.2, 0.1], 1, **rule)
    assert 1e-31 < law.efficiency() < 1e-28
    assert_allclose(law.efficiency(), reference.efficiency, rtol=1e-12)
    assert_allclose(law.pmf([-1, 0, 1]), reference.masses, rtol=1e-12)
    points = [-0.45, -0.1, 0.12, 0.52]
    pdf = [reference.pdf_and_cdf(x, nodes=64, negligible=0)[0] for x in points]
    assert_allclose(law.pdf(points), pdf, rtol=1e-3, atol=1e-7 * max(pdf))
    x = law.rvs(20_000, 1)
    levels = law.cdf(x) - np.random.default_rng(2).random(x.size) * law.pmf(x)
    assert stats.kstest(levels, "uniform").pvalue > FALSE_ALARM


@settings(max_examples=8)
@given(clusters())
def test_the_cdf_never_falls_and_the_quantile_inverts_it(case):
    law, positions = law_of(*case), np.arange(-2.0, 3)
    x = np.sort(np.r_[np.linspace(-2.1, 2.1, 5001), positions, np.nextafter(positions, -9)])
    assert (np.diff(law.cdf(x)) >= 0).all()
    assert (np.diff(law.sf(x)) <= 0).all()
    assert (law.pdf(x) >= 0).all()
    assert_allclose(law.cdf(x) + law.sf(x), 1, atol=1e-12)
    jumps = law.cdf(positions) - law.cdf(np.nextafter(positions, -9))
    assert_allclose(jumps, law.pmf(positions), atol=1e-11)
    heavy = positions[law.pmf(positions) > 1e-9]
    assert_array_equal(law.ppf(law.cdf(heavy)), heavy)
    assert_array_equal(law.isf(law.sf(heavy) + law.pmf(heavy) / 2), heavy)
    q = np.linspace(0.001, 0.999, 500)  # so many that both methods take the table
    x = law.ppf(q)
    assert (law.cdf(x) >= q - 1e-11).all()
    assert (law.cdf(x) - law.pmf(x) <= q + 1e-11).all()


@pytest.mark.parametrize("case", [*CASES.values(), FIVE])
def test_hits_agree_with_the_table(case):
    law, hits, q = law_of(*case), twice(*case), np.array([0, 1e-4, 0.1, 0.45, 0.8, 1])
    law.cdf(np.zeros(1000))  # so many points pay for the table, and later calls use it
    assert_allclose(hits.ppf(q)[0], law.ppf(q), atol=1e-5)
    assert_allclose(hits.isf(q)[1], law.isf(q), atol=1e-5)
    x = np.linspace(-2, 2, 41)
    assert_allclose(hits.sf(x)[0], law.sf(x), atol=2e-7)
    assert (np.diff(hits.cdf(x)) >= 0).all()


@settings(max_examples=6)
@given(clusters(), st.sampled_from([1e-150, 3e-7, 1e9]))
def test_mirroring_and_a_change_of_unit(case, unit):
    signals, noise, rule = case
    changed = {
        name: unit * np.flip(value) if "threshold" in name and value is not None else value
        for name, value in rule.items()
    }
    law, other = law_of(*case), law_of(unit * signals[::-1], unit * noise[::-1], changed)
    x = np.r_[law.rvs(30, 1), -1, 0, 1]
    assert_allclose(other.sf(-x) + other.pmf(-x), law.cdf(x), atol=2e-7)
    assert_allclose(other.logpdf(-x[x % 1 != 0]), law.logpdf(x[x % 1 != 0]), atol=2e-3)
    assert_allclose(other.cluster_sizes(), law.cluster_sizes(), atol=1e-13)
    assert_allclose(other.stats(), law.stats() * np.array([-1, 1]), rtol=1e-8, atol=1e-11)


@settings(max_examples=8)
@given(st.lists(st.floats(20, 3000), min_size=5, max_size=5), st.booleans(), st.booleans())
def test_bright_strips_give_the_law_without_a_threshold(signals, subtract, contiguous):
    law = law_of(signals, 1, {"threshold": 3, "subtract": subtract, "contiguous": contiguous})
    plain = make_cog(range(-2, 3)).from_strips(np.subtract(signals, 3 * subtract), 1)
    q = np.array([1e-10, 1e-5, 0.2, 0.5, 0.9])
    x = plain.ppf(q)
    assert_allclose(law.cdf(x), q, rtol=2e-3)
    assert_allclose(law.cdf(x), q, atol=1e-8, rtol=0)
    assert_allclose(law.logpdf(x), plain.logpdf(x), atol=2e-3)
    assert_allclose(law.stats(), plain.stats(), rtol=1e-6, atol=1e-10)
