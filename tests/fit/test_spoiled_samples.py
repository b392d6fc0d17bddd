"""Samples that are not what they seem. Each fit is right, or says what is wrong."""

import tracemalloc

import boost_histogram as bh
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cogstats import cog2, cog3, cog3_both, cog4, cog5, make_thresholded_cog
from cogstats._fit.data import compression
from cogstats._fit.kinds.base import Kind
from cogstats.pixels import measure_spots
from cogstats.plotting import plot_fit

FIVE = [5, 22, 90, 30, 7]
LAW = cog2(20, 100, 16, 4, 4, 4)
DATA = LAW.rvs(5000, random_state=1)
THRESHOLDED = make_thresholded_cog([-1, 0, 1], 8)
ON_STRIPS = THRESHOLDED.from_strips([3, 15, 9], 4).rvs(20_000, random_state=1)


def filled(data, *axis, weight=None, **options):
    return bh.Histogram(bh.axis.Regular(*axis, **options)).fill(data, weight=weight)


def pull_of_total(result, truth):
    total, error = result.propagate(lambda p: sum(p[:5]))
    return (total - truth) / error


def test_ties_of_whole_counts_get_a_warning_and_dither_cures_them():
    rng, noise = np.random.default_rng(1), np.hypot(2, 12**-0.5)
    counts = rng.normal(FIVE, 2, (20_000, 5)).round()
    with pytest.warns(UserWarning, match="look like whole counts, whose ties"):
        cog4.fit(cog4.centroid(counts), noise=noise)
    dithered = cog4.centroid(counts + rng.uniform(-0.5, 0.5, counts.shape))
    result = cog4.estimate(dithered, noise=np.hypot(noise, 12**-0.5))
    difference, error = result.propagate(lambda p: p.a1 - p.a3)
    assert abs(difference - 8) < 3 * error < 0.3


@pytest.mark.parametrize("dist", [cog3, cog5])
def test_whole_counts_that_never_tie_get_none(dist):
    counts = np.random.default_rng(1).normal(FIVE, 2, (5000, 5)).round()
    assert dist.estimate(dist.centroid(counts), noise=2.02).errors.s1 == 0


def test_one_heavy_event_does_not_hide_a_stray_value_or_a_cut():
    weights = np.r_[40, np.ones(5000)]
    with pytest.warns(UserWarning, match="leaves 1 of the values unexplained"):
        cog2.fit(np.append(DATA, 0.9), noise=4, weights=weights)
    cut = np.append(0.16, DATA[LAW.ppf(0.995) > DATA])
    with pytest.warns(UserWarning, match="ends abruptly"):
        cog2.fit(cut, noise=4, weights=weights[: cut.size])


@pytest.mark.parametrize("reach", [0.8, 1])
@pytest.mark.parametrize("seed", [0, 5, 7])
def test_outliers_under_a_faint_peak(seed, reach):
    rng = np.random.default_rng(seed)
    data = cog5.from_strips([1, 5, 22, 9, 2], 4).rvs(2000, random_state=rng)
    data = np.append(data, rng.uniform(-reach, reach, 150))
    assert abs(pull_of_total(cog5.estimate(data, noise=4, outliers=True), 39)) < 4


def test_counts_as_weights_point_to_histograms():
    counts, edges = np.histogram(DATA, 60)
    ratios = cog5.centroid(np.random.default_rng(1).normal(FIVE, 4, (20_000, 5)).round())
    for dist, values, weights in [
        (cog2, (edges[1:] + edges[:-1]) / 2, counts),
        (cog2, *np.unique_counts(DATA.round(3))),
        (cog5, *np.unique_counts(ratios)),
    ]:
        with pytest.warns(UserWarning, match=r"look like counts.*histogram"):
            dist.fit(values, noise=4, weights=weights)
    prescales = np.random.default_rng(1).choice([1, 10], DATA.size)
    assert cog2.estimate(np.sort(DATA), noise=4, weights=prescales).pvalue < 0.999


def test_a_histogram_without_variances_gets_a_warning():
    plain = filled(DATA, 60, -0.2, 0.25)
    for histogram in filled(DATA, 60, -0.2, 0.25, weight=1 + np.arange(5000) % 3), 4 * plain:
        with pytest.warns(UserWarning, match="no variances") as caught:
            cog2.fit(histogram, noise=4)
        assert caught[0].filename == __file__


@pytest.mark.parametrize("axis", [(110, -1.1, 1.1), (28, -1.4, 1.4), (40, -1, 1)])
def test_a_histogram_object_may_round_a_point_mass_into_either_bin(axis):
    result = THRESHOLDED.estimate(filled(ON_STRIPS, *axis), noise=4)
    assert abs(result.params.a3 - 9) < 3 * result.errors.a3 < 0.5


def test_a_last_edge_just_under_a_point_mass_leaves_it_out():
    histogram = filled(ON_STRIPS, 40, -1, 1)
    of_object, of_pair = (
        THRESHOLDED.estimate(h, noise=4) for h in (histogram, histogram.to_numpy())
    )
    assert_allclose(of_pair.params, of_object.params, atol=0.01)
    assert of_pair.pvalue > 0.01


def test_a_circular_axis_is_refused():
    with pytest.raises(ValueError, match="circular"):
        cog2.fit(filled(DATA, 40, -0.2, 0.2, circular=True), noise=4)


def test_single_precision_on_many_strips_names_rounding():
    rng = np.random.default_rng(1)
    x = THRESHOLDED.from_strips([3, 40, 6], 4).rvs(5000, random_state=rng)
    centres = 0.08 * rng.integers(768, size=x.size)
    with pytest.warns(UserWarning, match="If rounding has moved") as caught:
        THRESHOLDED.fit(np.float32(centres + 0.08 * x) - centres, noise=4, fscale=0.08)
    assert "whole counts" not in str(caught[0].message)


@pytest.mark.parametrize("bad", [-3, np.nan, 0.5])
def test_what_lies_outside_the_range_is_not_checked(bad):
    counts, edges = np.histogram(DATA, 50, (-0.25, 0.25))
    options = {"noise": 4, "range": (-0.2, 0.25)}
    spoiled = np.append(bad, counts[1:])
    assert cog2.fit((spoiled, edges), **options) == cog2.fit((counts, edges), **options)
    weights = np.where(DATA < -0.2, bad, 1)
    assert_allclose(cog2.fit(DATA, weights=weights, **options), cog2.fit(DATA, **options), 1e-3)


def test_a_range_that_holds_too_little():
    data = LAW.isf(1e-6 * np.random.default_rng(1).random(2000))
    with pytest.warns(UserWarning, match="`range` holds too little"):
        cog2.fit(data, noise=4, fa2=100, fa3=16, range=(LAW.isf(1e-6), np.inf))


def test_an_abrupt_end_may_be_another_algorithm():
    data = cog3_both.from_strips([6, 92, 92, 8, 1], 2).rvs(1000, random_state=1)
    with pytest.warns(UserWarning, match="ends abruptly.*another algorithm"):
        cog3.estimate(data, noise=2)


def test_the_table_says_where_the_scale_comes_from():
    assert "scale comes from the peaks' widths" in str(cog2.estimate(DATA, noise=4))
    assert "widths" not in str(cog2.estimate(DATA, noise=4, fa2=100))


def test_corr_cures_the_bias_of_correlated_noise():
    corr = np.eye(5) + 0.08 * (np.eye(5, k=1) + np.eye(5, k=-1))
    readings = np.random.default_rng(1).multivariate_normal(FIVE, 16 * corr, 20_000)
    data = cog5.centroid(readings)
    result = cog5.estimate(data, noise=4, corr=corr)
    assert (
        abs(pull_of_total(result, 154)) < 2 < 4 < -pull_of_total(cog5.estimate(data, noise=4), 154)
    )
    assert result.params == cog5.fit(data, noise=4, corr=corr)
    assert_allclose(result.distribution.logpdf(data).sum(), result.log_likelihood)
    assert_array_equal(
        cog2.fit(DATA, noise=4, corr=corr), cog2.from_strips(FIVE, 4, corr).dist.fit(DATA, noise=4)
    )


@pytest.mark.parametrize(
    ("dist", "corr"),
    [(cog5, np.eye(3)), (cog5, 0.1), (cog2, np.ones((3, 3))), (THRESHOLDED, np.eye(3))],
)
def test_a_bad_corr_is_named(dist, corr):
    with pytest.raises(ValueError, match="`corr`"):
        dist.fit(DATA, noise=4, corr=corr)


def test_very_many_bins_are_joined_without_loss(monkeypatch):
    histogram = np.histogram(cog4.from_strips(FIVE, 4).rvs(100_000, random_state=1), 5000)
    joined = cog4.estimate(histogram, noise=4)
    monkeypatch.setattr(compression, "_MOST_BINS", np.inf)
    whole = cog4.estimate(histogram, noise=4)
    assert 0 < abs(joined.params.a4 - whole.params.a4) < 0.05 * whole.errors.a4


@pytest.mark.parametrize("brightness", [0.15, 1, 10])
def test_a_compressed_sample_has_the_optimum_of_the_whole(monkeypatch, brightness):
    data = cog4.from_strips(np.multiply(FIVE, [1, brightness, brightness, brightness, 1]), 4)
    data = data.rvs(20_000, random_state=1)
    compressed = cog4.estimate(data, noise=4)
    monkeypatch.setattr(Kind, "finest", property(lambda kind: kind.sample))
    whole = cog4.estimate(data, noise=4)
    assert 0 < abs(whole.log_likelihood - compressed.log_likelihood) < 0.005
    assert_allclose(compressed.pvalue, whole.pvalue, atol=0.005)


@pytest.mark.parametrize("one", [1.0, 1])
def test_a_huge_shape_is_refused_before_anything_is_converted(one):
    huge = np.broadcast_to(one, 10**9)
    tracemalloc.start()
    with pytest.raises(ValueError, match="`weights` must have the shape"):
        cog2.fit(DATA, weights=huge)
    with pytest.raises(ValueError, match="`window` must be one width"):
        measure_spots(np.ones((9, 9)), 1, window=huge)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


@pytest.mark.parametrize("data", [filled(DATA, 40, -0.2, 0.2), np.histogram(DATA, 40, (-0.2, 0.2))])
def test_plot_fit_draws_a_histogram(data):
    main, residuals = plot_fit(LAW, data)
    assert_allclose(main.patches[0].get_data().edges, np.linspace(-0.2, 0.2, 41), atol=1e-12)
    assert np.abs(residuals.patches[-1].get_data().values).max() < 4


@pytest.mark.parametrize("dist", [cog2, THRESHOLDED])
def test_other_methods_refuse_a_histogram(dist):
    histogram, shapes = filled(DATA, 40, -0.2, 0.2), LAW.args
    with pytest.raises(TypeError, match="takes no histogram"):
        dist.nnlf([*shapes, 0, 1], histogram)
    with pytest.raises(TypeError, match="takes no histogram"):
        dist.fit_loc_scale(histogram, *shapes)
