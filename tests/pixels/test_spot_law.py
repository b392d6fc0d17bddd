"""`cog_xy` against mpmath, quadrature, simulated stamps, and the laws of strips."""

import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from cases import FALSE_ALARM
from cogstats import MomentWarning, make_cog, make_thresholded_cog
from cogstats.pixels import cog_xy
from reference.thresholded import Thresholded
from simulation.spots import spot

TILTED = spot("elliptical", 7, 1.0, 1.0, (0.3, -0.2), 0.6)[1:6]
NOISE_MAP = np.random.default_rng(0).uniform(0.7, 1.4, TILTED.shape)
RULES = {
    "plain": (12 * TILTED, {}),
    "faint": (3.5 * TILTED, {"threshold": 3}),
    "subtracted": (8 * TILTED, {"threshold": 2 * NOISE_MAP, "subtract": True}),
    "shot noise": (300 * TILTED, {"threshold": 2.5, "gain": 2}),
}


def simulated(signals, noise, count, threshold=None, subtract=False, gain=np.inf):
    """The centroids of those of `count` noisy stamps that have one."""
    shape = (count, *signals.shape)
    weights = np.random.default_rng(1).normal(signals, np.sqrt(noise**2 + signals / gain), shape)
    if threshold is not None:
        weights = np.where(weights > threshold, weights - subtract * threshold, 0)
    weights = weights[weights.any(axis=(1, 2))]
    by_axis = weights.sum(axis=1), weights.sum(axis=2)
    return np.transpose([s / s.sum(axis=1, keepdims=True) @ np.arange(s.shape[1]) for s in by_axis])


@pytest.mark.parametrize("rule", RULES)
def test_simulated_stamps_follow_the_law(rule):
    (signals, options), rng = RULES[rule], np.random.default_rng(2)
    law = cog_xy(signals, NOISE_MAP, **options)
    measured = simulated(signals, NOISE_MAP, 200_000, **options)
    assert stats.binomtest(len(measured), 200_000, law.efficiency()).pvalue > FALSE_ALARM
    for points in measured, law.rvs(100_000, rng):
        offsets = points - law.mean()
        products = (offsets[:, :, None] * offsets[:, None] - law.cov()).reshape(-1, 4)
        assert stats.ttest_1samp(np.hstack([offsets, products]), 0).pvalue.min() > FALSE_ALARM
        for marginal, x in zip(map(law.marginal, (0, 1)), points.T, strict=True):
            levels = marginal.cdf(x) - (rng.random(x.size) * marginal.pmf(x) if options else 0)
            assert stats.kstest(levels, "uniform").pvalue > FALSE_ALARM


@pytest.mark.parametrize("subtract", [False, True])
def test_a_row_of_pixels_against_quadrature(subtract, engine):
    """The masked row makes it a stamp of columns, which takes another way than strips do."""
    signals, x = np.array([2.0, 10, 6]), np.linspace(0.013, 1.987, 14)
    reference = Thresholded(signals, 4, 8, subtract=subtract)
    law = cog_xy([signals, signals + np.nan], 4, threshold=8, subtract=subtract)
    cdf = [reference.pdf_and_cdf(point - 1)[1] for point in x]
    assert_allclose(law.marginal(0).cdf(x), cdf, atol=5e-5, rtol=0)
    assert_allclose(law.marginal(0).pmf([0, 1, 2]), reference.masses, rtol=1e-12)
    assert_allclose(law.efficiency(), reference.efficiency, rtol=1e-12)
    assert_allclose(law.mean(), [law.marginal(0).expect(), 0], atol=1e-5)


@pytest.mark.parametrize("peak", [-8, 2, 30, 1e4])
@pytest.mark.parametrize("subtract", [False, True])
def test_the_moments_of_two_pixels_against_quadrature(peak, subtract, engine):
    """They lie on a diagonal, so x = y is the second one's share of the weight."""
    signals, threshold = np.array([peak, 0.6 * peak]), 3.0
    means, cut = signals - subtract * threshold, threshold * (not subtract)
    live, dead = special.ndtr(signals - threshold), special.ndtr(threshold - signals)
    fractions, weights = special.roots_sh_legendre(400)
    low, high = np.maximum(cut, means - 9), np.maximum(cut + 9, means + 9)
    # Squaring crowds the nodes toward the corner where both weights are 0.
    y = low[:, None] + (high - low)[:, None] * fractions**2
    masses = (high - low)[:, None] * 2 * fractions * weights * stats.norm.pdf(y - means[:, None])
    shares = np.r_[0, 1, (y[1] / (y[0][:, None] + y[1])).ravel()]
    chances = np.r_[live * dead[::-1], np.outer(*masses).ravel()]
    mean = np.average(shares, weights=chances)
    law = cog_xy(np.where(np.eye(2), signals, np.nan), 1, threshold=threshold, subtract=subtract)
    assert_allclose(law.efficiency(), chances.sum(), rtol=1e-9)
    assert_allclose(law.mean(), mean, rtol=1e-8)
    assert_allclose(law.cov(), np.average((shares - mean) ** 2, weights=chances), rtol=1e-7)


def log_density_by_mpmath(signals, noise, x, y):
    """The integral of d^2 times the normal density of the three sums at d (x, y, 1)."""
    with mpmath.workdps(40):
        mean, covariance = mpmath.zeros(3, 1), mpmath.zeros(3)
        for (row, column), signal in np.ndenumerate(signals):
            b = mpmath.matrix([column, row, 1])
            mean += b * float(signal)
            covariance += b * b.T * mpmath.mpf(noise[row, column]) ** 2
        ray, inverse = mpmath.matrix([x, y, 1]), covariance**-1
        sharpness = (ray.T * inverse * ray)[0]
        top, width = (ray.T * inverse * mean)[0] / sharpness, sharpness**-0.5
        exponent = -((top * ray - mean).T * inverse * (top * ray - mean))[0] / 2
        # Along the ray the density is a Gaussian in d, with this top and width.
        integral = (top**2 + width**2) * width * mpmath.exp(exponent)
        return float(mpmath.log(integral / (2 * mpmath.pi * mpmath.sqrt(mpmath.det(covariance)))))


@pytest.mark.parametrize("peak", [0, -3, 1, 30, 1e4])
def test_the_joint_density_against_mpmath(peak):
    law = cog_xy(peak * TILTED, NOISE_MAP)
    points = np.vstack([law.rvs(5, 1), [[40.0, -3e5]]])
    expected = [log_density_by_mpmath(peak * TILTED, NOISE_MAP, *point) for point in points]
    assert_allclose(law.logpdf(points), expected, atol=1e-10, rtol=1e-13)
    assert_array_equal(law.pdf([[np.inf, 0], [np.inf, np.nan], [1e300, 1]]), [0, np.nan, 0])


@pytest.mark.parametrize("peak", [1, 10, 1e4])
def test_the_joint_density_gives_the_marginals(peak):
    law = cog_xy(peak * TILTED, NOISE_MAP, origin=(3, -2), pitch=(0.5, -3))
    angles, weights = special.roots_legendre(300)
    axes = []
    for marginal in map(law.marginal, (0, 1)):
        width = np.ptp(marginal.interval(0.7))
        steps = width * np.pi / 2 * weights / np.cos(np.pi / 2 * angles) ** 2
        axes.append((marginal.median() + width * np.tan(np.pi / 2 * angles), steps))
    (x, dx), (y, dy) = axes
    density = law.pdf(np.stack(np.meshgrid(x, y), axis=-1))
    assert dy @ density @ dx == pytest.approx(1, abs=1e-5)
    assert_allclose((dy @ density)[100:200], law.marginal(0).pdf(x[100:200]), rtol=1e-9)
    assert_allclose((density @ dx)[100:200], law.marginal(1).pdf(y[100:200]), rtol=1e-9)


def test_without_a_threshold_an_axis_has_the_law_of_its_columns():
    signals = 6 * TILTED
    columns = make_cog(range(-3, 4)).from_strips(
        signals.sum(axis=0), np.hypot.reduce(NOISE_MAP, axis=0), loc=3
    )
    law, x = cog_xy(signals, NOISE_MAP), np.array([-1e6, -20, 2.9, 3.3, 5, 1e3])
    for method in "logpdf", "logcdf", "logsf":
        assert_allclose(getattr(law.marginal(0), method)(x), getattr(columns, method)(x), rtol=1e-9)
    assert_allclose([law.mean()[0], law.cov()[0, 0]], columns.stats(), rtol=1e-8)


def test_the_widest_stamp_has_marginals():
    signals = np.zeros((2, 64))
    signals[:, 61:63] = 40
    law = cog_xy(signals, 1).marginal(0)
    assert_allclose([law.median(), integrate.quad(law.pdf, 20, 120)[0]], [61.5, 1], rtol=1e-9)


def test_a_faint_spot_without_a_threshold_has_no_moments():
    law = cog_xy([TILTED, 20 * TILTED], 1)
    with pytest.warns(MomentWarning):
        assert_array_equal(np.isnan(law.cov()).all(axis=(1, 2)), [True, False])


@given(st.floats(0, 3), st.sampled_from(list(RULES.values())), st.floats(-100, 100))
def test_turning_the_stamp_and_changing_the_unit(brighter, rule, exponent):
    signals, options, unit = rule[0] * 10**brighter, rule[1], 10**exponent
    scaled = {"threshold": lambda t: unit * np.transpose(t), "gain": lambda g: g / unit}
    others = {name: scaled.get(name, bool)(value) for name, value in options.items()}
    law = cog_xy(signals, NOISE_MAP, **options)
    turned = cog_xy(unit * signals.T, unit * NOISE_MAP.T, **others, pitch=(-2, 1), origin=(1, 0))
    change = np.array([[0, -2], [1, 0]])
    assert_allclose(turned.mean(), change @ law.mean() + [1, 0], rtol=1e-9)
    assert_allclose(turned.cov(), change @ law.cov() @ change.T, rtol=1e-7)


@pytest.mark.parametrize("threshold", [None, 2])
def test_leading_axes_broadcast(threshold):
    signals, pitch = np.multiply.outer([30, 60], TILTED[1:4, 2:6]), np.array([[[1.0]], [[-2.0]]])
    law = cog_xy(signals, 1, threshold=threshold, pitch=pitch)
    assert law.rvs((3, 2, 2), 1).shape == (3, 2, 2, 2)
    assert law.rvs().shape == law.mean().shape == (2, 2, 2)
    for i, j in np.ndindex(2, 2):
        one = cog_xy(signals[j], 1, threshold=threshold, pitch=pitch[i, 0])
        assert_allclose(law.cov()[i, j], one.cov(), rtol=1e-9)
        assert_allclose(law.rvs((500, 2, 2), 1)[:, i, j].mean(axis=0), one.mean(), atol=0.02)
        assert_allclose(law.marginal(0).mean()[i, j], one.mean()[0], rtol=1e-8)
        assert_allclose(law.marginal(1).cdf(one.mean()[1])[i, j], 0.5, atol=0.05)


def test_one_row_has_the_law_of_strips():
    marginal = cog_xy([[2, 10, 6]], 4, threshold=8, origin=(-1, 5)).marginal(0)
    strips, x = make_thresholded_cog([-1, 0, 1], 8).from_strips([2, 10, 6], 4), [-0.5, 0, 0.4]
    assert_allclose(marginal.cdf(x), strips.cdf(x), rtol=1e-9)
    assert_array_equal(cog_xy([[20, 100, 60]], 4).cov()[1], 0)


def test_a_tiny_efficiency():
    law = cog_xy(np.zeros((3, 5)), 1, threshold=np.array([12, 60])[:, None, None])
    assert_allclose(law.efficiency(), [15 * special.ndtr(-12), 0], rtol=1e-12)
    assert_allclose(law.cov(), [[[2, 0], [0, 2 / 3]], np.full((2, 2), np.nan)], atol=1e-8)
    assert np.isnan(law.marginal(0).cdf(1)).tolist() == [False, True]
    with pytest.raises(ValueError, match="efficiency is under"):
        law.rvs()
    assert len(np.unique(cog_xy(np.zeros((3, 5)), 1, threshold=12).rvs(500, 1), axis=0)) == 15


@pytest.mark.parametrize("threshold", [None, 2])
def test_a_law_pickles_and_keeps_its_own_signals(threshold):
    signals = 30 * TILTED[1:4, 2:5]
    law, expected = (cog_xy(s, 1, threshold=threshold) for s in (signals, signals.copy()))
    signals[0] = 0
    law.mean()[:] = 0
    assert_array_equal(pickle.loads(pickle.dumps(law)).mean(), expected.mean())
    assert_array_equal(
        pickle.loads(pickle.dumps(law.marginal(1))).var(), expected.marginal(1).var()
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cog_xy(TILTED, 1, threshold=0).pdf([0, 0]), NotImplementedError, "mass on a"),
        (lambda: cog_xy(TILTED, 1).pdf([0, 0, 0]), ValueError, "`xy`"),
        (lambda: cog_xy(TILTED[:1], 1).pdf([0, 0]), ValueError, "one row"),
        (lambda: cog_xy(TILTED[:1], 1).marginal(1), ValueError, "one pixel along y"),
        (lambda: cog_xy(TILTED, 1).marginal(2), ValueError, "`axis`"),
        (lambda: cog_xy([TILTED] * 3, 1).rvs(5), ValueError, "`size`"),
        (lambda: cog_xy([TILTED] * 3, 1).rvs(1), ValueError, "`size`"),
    ],
)
def test_bad_calls(call, error, message):
    with pytest.raises(error, match=message):
        call()
