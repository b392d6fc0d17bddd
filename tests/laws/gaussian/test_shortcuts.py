"""Each cheap way to a value against the careful one, on both engines."""

import json
import pkgutil
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import create_autospec

import numpy as np
import pytest
from hypothesis import given, settings
from mpmath import mp
from numpy.testing import assert_allclose

import cogstats
from cases import assert_logs_close, frozen, random_strips, strips
from cogstats._engine import job, kernel
from cogstats._laws import family
from cogstats._laws.gaussian import (
    cumulative,
    density_table,
    exact,
    mills,
    normal,
    two_conditions,
    wedges,
)
from reference import three_strips

pytestmark = pytest.mark.usefixtures("engine")
TABLE = json.loads((Path(__file__).parents[2] / "reference" / "table.json").read_text())
few_examples = settings(max_examples=8)


def described(law):
    return law.dist._family.cluster(law.dist._family.convert(law.args))[0]


def hits_of_one(dist, signals, noises, count):
    units = 2.0 ** (np.arange(count) % 2)[:, None]
    return dist.from_strips(units * signals, units * noises)


def closing_in(x, choice):
    """Add points on both sides of each one at which `choice` changes."""
    for _ in range(3):
        changes = np.flatnonzero(np.diff(choice(x)))[:4]
        x = np.sort(np.append(x, np.linspace(x[changes], x[changes + 1], 6)))
    return x


class Call(NamedTuple):
    method: str
    level: float  # the signal over noise
    hits: int = 1
    points: object = np.linspace(-0.45, 0.45, 20)
    name: str = "cog4"

    def __call__(self):
        family._one_cluster.cache_clear()  # with the cluster go its tables
        shares = np.array([0.01, 0.1, 0.6, 0.27, 0.02])
        levels = self.level * np.linspace(1, 1.2, self.hits)[:, None, None]
        dist = getattr(cogstats, self.name)
        shapes = dist.from_strips(levels * shares, [1.1, 0.9, 1, 1.2, 0.8]).args
        shapes = [shape.item() if shape.size == 1 else shape for shape in shapes]
        return getattr(dist, self.method)(*[self.points] * (self.method != "var"), *shapes)


class Switch(NamedTuple):
    """Setting `target` to `on` takes a shortcut, and to `off` avoids it.

    The proof is that the shortcut calls the function `more` more often, or `fewer` less often.
    """

    call: Call
    target: str
    on: object
    off: object
    more: str = ""
    fewer: str = ""
    given: tuple = ()  # a further target and its value, without which the switch is not reached


def always(answer):
    return lambda *_: answer


KEEP = object()  # a shortcut that checks its own error is on unless it is turned off
GRID, FEW_QUANTILES = np.linspace(-3, 3, 8000), np.array([1e-6, 0.2, 0.9])
NOT_FAINT = "density._is_faint", always(False)
NO_WEDGES = "cumulative._WEDGE_TOLERANCE", 0
# fmt: off
SWITCHES = {
    "short form": Switch(
        Call("logpdf", 40, 3), "density._is_faint", always(False), always(True),
        more="density._short_term"),
    "no try at the short form of faint hits": Switch(
        Call("logpdf", 5, 3), "density._is_faint", always(True), always(False),
        fewer="density.short_form"),
    "no short form under a large bound": Switch(
        Call("logpdf", 9, 3), "density._TYPICAL_DENSITY", 0, np.inf,
        fewer="density._short_term", given=NOT_FAINT),
    "exact form of all hits": Switch(
        Call("logpdf", 14, 3, GRID[::100]), "density._MOST_HITS", 0, 1,
        fewer="geometry.Geometry.take", given=NOT_FAINT),
    "one bound for all hits": Switch(
        Call("logpdf", 40, 3), "density._LOW_DENSITY", np.inf, -1, fewer="density._error"),
    "density table": Switch(
        Call("logpdf", 5), "density.is_worth_a_table", always(True), always(False),
        more="density.interpolate"),
    "density table before the short form": Switch(
        Call("pdf", 20, 1, GRID), "density._starts_with_a_table", always(True), always(False),
        fewer="density.short_form"),
    "density table after the short form": Switch(
        Call("logpdf", 20, 1, GRID), "density.is_worth_a_table", always(True), always(False),
        more="density.interpolate", given=("density._starts_with_a_table", always(False))),
    "unlikely branches dropped": Switch(
        Call("logpdf", 100, name="cog2"), "geometry.NEGLIGIBLE_SIGMAS", KEEP, np.inf,
        fewer="density._short_term"),
    "branches joined": Switch(
        Call("logpdf", 5), "geometry.FEW_POINTS", np.inf, 0, fewer="exact._add_term"),
    "shared noise": Switch(
        Call("logcdf", 20, 3, name="cog3_both"), "description._is_shared", KEEP, always(False),
        fewer="description._branch"),
    "rules for the light side": Switch(
        Call("logpdf", 5, 3, name="cog3_both"), "two_conditions._RULES", KEEP, (),
        more="two_conditions._add_by_parts"),
    "cdf table": Switch(
        Call("logcdf", 12), "cumulative.is_tabulated", always(True), always(False),
        more="cumulative.tables"),
    "shallow cdf table": Switch(
        Call("logcdf", 40), "cumulative.DEPTHS", KEEP, (-750.0, -750.0), more="cumulative.tables"),
    "few points without a table": Switch(
        Call("sf", 12), "cumulative._FEW_POINTS", np.inf, 0, fewer="cumulative.tables"),
    "half-planes": Switch(
        Call("cdf", 30, 3), "cumulative._LOG_TOLERANCE", KEEP, -np.inf,
        more="cumulative.log_cdf_by_half_planes"),
    "wedges": Switch(
        Call("cdf", 5, 3), "cumulative._WEDGE_TOLERANCE", KEEP, 0,
        fewer="cumulative.log_cdf_by_quadrature"),
    "four wedges": Switch(
        Call("cdf", 5, 2, 0.1, "cog3_both"), "wedges.has_four_wedges", KEEP, always(False),
        more="wedges._in_four_wedges"),
    "wedges of two conditions joined": Switch(
        Call("cdf", 5, name="cog3_both"), "cumulative._JOINED_WITH_TWO", np.inf, 0,
        fewer="cumulative.cdf_with_error"),
    "one integral for all branches": Switch(
        Call("cdf", 5, 3), "cumulative.LEAST_WIDTH", 0, np.inf,
        fewer="cumulative._log_integral_to", given=NO_WEDGES),
    "quantile table": Switch(
        Call("ppf", 12, 1, FEW_QUANTILES), "quantile.is_tabulated", always(True), always(False),
        fewer="quantile._solve"),
    "one quantile without a table": Switch(
        Call("isf", 30, 1, 0.2), "quantile._interpolated", KEEP, always(None),
        fewer="quantile.tables"),
    "moments without the median": Switch(
        Call("var", 40, 3), "moments._NEGLIGIBLE_TAILS", np.inf, 0, fewer="moments.quantile"),
    "plain numbers": Switch(
        Call("logpdf", 20), "family._PLAIN_NUMBERS", KEEP, frozenset(),
        fewer="family.without_repeats"),
    "repeated shapes": Switch(
        Call("logcdf", 0, 3), "family.without_repeats", KEEP, lambda shape: shape,
        more="cumulative.tables"),
    "a table for each cluster": Switch(
        Call("logcdf", 12, 3), "GaussianFamily.points_worth_a_table",
        {"probability": 1}, {"probability": np.inf},
        more="cumulative.tables"),
    "long blocks": Switch(
        Call("logpdf", 12, 3), "family.block_size", always(60), always(7),
        fewer="GaussianFamily.describe"),
    "compiled kernels": Switch(
        Call("logcdf", 12, 3), "jobs._choose", always(True), always(False),
        more="kernels._run_compiled"),
}
# A compiled kernel has none of these.
SWITCHES_OF_NUMPY = {
    "calls joined": Switch(
        Call("logpdf", 5, 3), "primitives.FEW_POINTS", np.inf, 0, fewer="exact.sector"),
    "all nodes at once": Switch(
        Call("logpdf", 5, 3), "primitives.BLOCK", 10**9, 1, fewer="normal.excess_over"),
    "terms only where needed": Switch(
        Call("logpdf", 40, 3), "exact.NEGLIGIBLE_SIGMAS", KEEP, np.inf,
        fewer="exact._from_tip", given=("density._is_faint", always(True))),
    "Mills' ratio from SciPy, not the polynomial": Switch(
        Call("logpdf", 5, 3), "mills._FEW_POINTS", np.inf, 0, more="mills.scipy_mills"),
    "the normal cdf from SciPy": Switch(
        Call("cdf", 5, 3), "mills._FEW_POINTS", np.inf, 0, fewer="normal.mills"),
    "Owen's T from SciPy": Switch(
        Call("cdf", 5, 3), "wedges.rough_bivariate_cdf", KEEP, normal.bivariate_cdf,
        fewer="normal.sector"),
    "Mills' ratio from SciPy, not the table": Switch(
        Call("logpdf", 40, 3), "mills._FEW_POINTS", np.inf, 0, more="mills.scipy_mills"),
}
# fmt: on
FOLDERS = dict.fromkeys(["primitives", "jobs", "kernels"], "_engine")
FOLDERS |= {"family": "_laws", "GaussianFamily": "_laws.gaussian.family"}


def owner_and_name(target):
    owner, _, name = target.rpartition(".")
    folder = FOLDERS.get(target.partition(".")[0], "_laws.gaussian")
    return pkgutil.resolve_name(f"cogstats.{folder}.{owner}"), name


def forced(switch, value):
    """Return the call's values with the switch set, and the number of calls of its proof."""
    owner, name = owner_and_name(switch.more or switch.fewer)
    counter = create_autospec(getattr(owner, name), side_effect=getattr(owner, name))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, counter)
        for target, setting in filter(None, [switch.given, (switch.target, value)]):
            if setting is not KEEP:
                patch.setattr(*owner_and_name(target), setting)
        return switch.call(), counter.call_count


@pytest.mark.parametrize(
    ("engine", "name"),
    [(engine, name) for engine in ("numpy", "compiled") for name in SWITCHES]
    + [("numpy", name) for name in SWITCHES_OF_NUMPY],
    indirect=["engine"],
)
def test_each_switch_gives_the_same_values_both_ways(engine, name):
    if name == "compiled kernels":
        pytest.importorskip("llvmlite")
    switch = (SWITCHES | SWITCHES_OF_NUMPY)[name]
    (on, calls_on), (off, calls_off) = forced(switch, switch.on), forced(switch, switch.off)
    assert np.sign(calls_on - calls_off) == (1 if switch.more else -1)
    assert np.isfinite(off).all()
    if switch.call.method == "logpdf":
        assert_logs_close(on, off, 2e-11)
    else:
        assert_allclose(on, off, rtol=2e-11, atol=0)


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
        patch.setattr(two_conditions, "_RULES", ())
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
    x, enough = law.ppf(q), cumulative._FEW_POINTS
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
