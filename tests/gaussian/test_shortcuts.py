"""Each cheap way to a value against the careful one, on both engines."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from mpmath import mp
from numpy.testing import assert_allclose

import cogstats
from cases import assert_logs_close, frozen, random_strips, strips
from cogstats._engine import job, kernel
from cogstats._laws.gaussian import cumulative, density_table, exact, mills, two_conditions, wedges
from reference import three_strips

pytestmark = pytest.mark.usefixtures("engine")
TABLE = json.loads((Path(__file__).parents[1] / "reference" / "table.json").read_text())
few_examples = settings(max_examples=8)


def described(law):
    model = law.dist._family
    return model.cluster(model.convert(law.args))[0]


def hits_of_one(dist, signals, noises, count):
    units = 2.0 ** (np.arange(count) % 2)[:, None]
    return dist.from_strips(units * signals, units * noises)


def closing_in(x, choice):
    """Add points on both sides of each one at which `choice` changes."""
    for _ in range(3):
        changes = np.flatnonzero(np.diff(choice(x)))[:4]
        x = np.sort(np.append(x, np.linspace(x[changes], x[changes + 1], 6)))
    return x


def test_mills_ratio_and_mean_excess_against_mpmath():
    z = np.append(np.linspace(0, 12, 500), np.logspace(1, 6, 100))
    with mp.workdps(60):
        ratios = [mp.ncdf(-mp.mpf(point)) / mp.npdf(point) for point in z]
        excess = [float(1 - point * ratio) for point, ratio in zip(z.tolist(), ratios, strict=True)]
    with job(z.size):
        assert_allclose(kernel(mills.mills)(z), np.array(ratios, float), rtol=2e-15)
        assert_allclose(kernel(mills.mean_excess)(z), excess, rtol=1e-14)


@pytest.mark.parametrize("row", TABLE, ids=lambda row: f"{row['distribution']}-{row['cluster']}")
def test_long_arrays_against_mpmath(row):
    law = frozen(getattr(cogstats, row["distribution"]), row["cluster"])
    found = law.logpdf(np.append(row["x"], law.rvs(8000, random_state=1)))
    assert_logs_close(found[: len(row["x"])], row["logpdf"], 1e-10)


@few_examples
@given(strips(most=2.7))
def test_density_table_up_to_the_cells_that_it_refuses(dist, cluster):
    law = dist.from_strips(*cluster)
    x = np.sort([*np.linspace(-3, 3, 1025), *law.rvs(300, random_state=1), -1e9, 1e200])
    with np.errstate(all="ignore"), job(x.size):
        one = described(law)
        x = closing_in(x, lambda x: density_table.interpolate(x, one, True)[1])
        values, refused = density_table.interpolate(x, one, True)
        assert_logs_close(values[~refused], exact.log_density(x[~refused], one), 2e-11)
    assert refused.mean() < 0.5


@few_examples
@given(strips(least=0, most=1.5))
def test_rules_for_the_light_side_against_adaptive_integration(cluster):
    law = cogstats.cog3_both.from_strips(*cluster)
    x = np.linspace(-3, 3, 301)
    with np.errstate(all="ignore"), job(x.size), pytest.MonkeyPatch.context() as patch:
        quick = exact.log_density(x, described(law))
        patch.setattr(two_conditions, "_EFFORTS", ())
        assert_logs_close(quick, exact.log_density(x, described(law), 1e-15), 2e-11)


@few_examples
@given(strips(most=1.8))
def test_wedges_up_to_where_they_hand_over(dist, cluster):
    law = dist.from_strips(*cluster)
    with np.errstate(all="ignore"), job(1):
        one = described(law)

        def trusted(x):
            value, error = np.sum([wedges.cdf_with_error(x, b) for b in one.branches], axis=0)
            return error < cumulative._WEDGE_TOLERANCE * value

        x = closing_in(np.array([-1e4, -30, -3, -1, -0.5, -0.2, 0, 0.3, 0.6, 2]), trusted)
        expected = cumulative.log_cdf_by_quadrature(x, one)
    assert_logs_close(hits_of_one(dist, *cluster, x.size).logcdf(x), expected, 1e-11)


@cache  # it serves both engines
def cdf_from_the_readings(ratio):
    signals, noises = random_strips(np.random.default_rng(ratio), ratio)
    x = np.array([-7.3, -0.8, -0.1, 0.45, 1.4])
    return signals, noises, x, [three_strips.cdf(point, signals, noises) for point in x]


@pytest.mark.parametrize("ratio", [0, 4, 10, 18])
def test_cdf_of_both_borders_against_the_readings(ratio):
    signals, noises, x, expected = cdf_from_the_readings(ratio)
    one, many = (hits_of_one(cogstats.cog3_both, signals, noises, n) for n in (1, x.size))
    for law in one, many:
        assert_allclose(law.cdf(x), expected, rtol=1e-10, atol=0)


@few_examples
@given(strips(most=2.7))
def test_a_few_points_and_one_quantile_against_the_table(dist, cluster):
    law = dist.from_strips(*cluster)
    q = np.array([1e-9, 1e-3, 0.2, 0.45, 0.8, 0.999])
    x, enough = law.ppf(q), cumulative._FEW
    assert_allclose(law.cdf(x), law.cdf(x.repeat(enough))[::enough], rtol=1e-11, atol=0)
    assert_allclose(law.sf(x), law.sf(x.repeat(enough))[::enough], rtol=1e-11, atol=0)
    assert_allclose(law.cdf([law.ppf(level) for level in q[1::2]]), q[1::2], rtol=1e-11, atol=0)
    assert_allclose(law.sf(law.isf(0.2)), 0.2, rtol=1e-11, atol=0)


@pytest.mark.parametrize("scale", [0.3, 0.5, 1])
def test_no_bin_in_a_gap_has_a_negative_probability(scale):
    law = cogstats.cog2.from_strips(scale * np.array([18, 40, 17]), 1)
    edges = np.linspace(-0.05, 0.05, 100)
    assert np.diff(law.cdf(edges)).min() >= 0 >= np.diff(law.sf(edges)).max()


@pytest.mark.parametrize("method", ["logcdf", "cdf", "sf", "ppf", "isf"])
def test_hits_that_share_their_noise_and_need_quadrature(method):
    signals = [[0, 5, 80, 6, 0], [0, 2, 60, 30, 0]]
    x = 1e-200 if method in ("ppf", "isf") else -1.3
    found, *expected = (
        getattr(cogstats.cog3_both.from_strips(own, 3.5), method)(x) for own in [signals, *signals]
    )
    assert_allclose(found, expected, rtol=1e-10, atol=0)


@pytest.mark.parametrize("axis", [0, 1])
def test_no_bin_of_several_hits_has_a_negative_probability(axis):
    signals = np.expand_dims([[12, 10, 10], [3, 0, 16], [14, 22, 12], [20, 2, 2]], axis)
    law = cogstats.cog2.from_strips(signals, 1)
    for reach in 1, 3:
        edges = np.expand_dims(np.linspace(-reach, reach, 40), 1 - axis)
        assert np.diff(law.cdf(edges), axis=axis).min() >= 0
        assert np.diff(law.sf(edges), axis=axis).max() <= 0


def test_the_logarithm_of_a_tail_is_monotone_below_the_table():
    law, x = cogstats.cog5.from_strips([0, 200, 900, 100, 0], 1), np.linspace(5, 50, 60)
    logs = law.logsf(x)
    assert np.diff(logs).max() <= 0
    assert_allclose(logs[[0, 30, -1]], [law.logsf(point) for point in x[[0, 30, -1]]], rtol=1e-13)
