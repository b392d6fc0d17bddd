"""Fits of thresholded laws, whose likelihood counts the point masses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cogstats import make_thresholded_cog
from cogstats._fit.data.compression import shortened
from cogstats._fit.data.sample import Sample
from cogstats._fit.kinds.thresholded import with_masses
from simulation.fits import draw
from simulation.thresholded import random_case

COG = make_thresholded_cog([-1, 0, 1], 8)
NOISES = {"fs1": 4, "fs2": 4, "fs3": 4}
TRUTH = [6, 60, 9, 4, 4, 4]
DATA = COG.rvs(*TRUTH, size=5000, random_state=1)


def test_the_likelihood_counts_the_masses():
    law = COG(*TRUTH)
    expected = np.where(DATA == 0, np.log(law.pmf(0)), law.logpdf(DATA)).sum()
    assert -COG.nnlf([*TRUTH, 0, 1], DATA) == pytest.approx(expected, abs=1e-3)
    assert COG.nnlf([*TRUTH, 0, 1], [1.5]) == np.inf


def test_the_signals_are_found_in_any_unit_of_length():
    fitted = COG.fit(DATA, **NOISES)
    assert_allclose(fitted[:3], TRUTH[:3], rtol=0.04)
    assert COG.nnlf(fitted, DATA) < COG.nnlf([*TRUTH, 0, 1], DATA)
    moved = COG.fit((DATA + 17) * 0.08, floc=17 * 0.08, fscale=0.08, **NOISES)
    assert_allclose(moved[:3], fitted[:3], rtol=2e-3)


def test_the_threshold_sets_the_unit():
    fitted = COG.fit(DATA)
    assert_allclose([*fitted[:4], fitted[5]], [*TRUTH[:4], TRUTH[5]], rtol=0.15)
    assert COG.nnlf(fitted, DATA) < COG.nnlf([*TRUTH, 0, 1], DATA)


def test_single_precision_leaves_a_value_on_its_strip():
    moved = COG.fit(np.float32((DATA + 117) * 0.08), floc=117 * 0.08, fscale=0.08, **NOISES)
    assert_allclose(moved[:3], COG.fit(DATA, **NOISES)[:3], rtol=2e-3)


def test_method_of_moments():
    law = COG(*COG.fit(DATA, method="MM", **NOISES))
    assert_allclose(law.stats("mvs"), [DATA.mean(), DATA.var(), stats.skew(DATA)], rtol=0.01)


def test_the_short_sample_has_the_likelihood_of_a_rare_peak():
    law = make_thresholded_cog(range(-2, 3), 11.4).from_strips([0, 0, 49, 43, 0], 4)
    data = law.rvs(20_000, random_state=1)
    short = shortened(with_masses(Sample.exact(data), law.dist._family, 0, 1), 200)
    assert short.values.size < 220
    assert_allclose(law.logpdf(short.values) @ short.weights, law.logpdf(data).sum(), atol=0.1)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("row", "seed"),
    [
        ("kept", 27),  # a second neighbour counts more often than the first
        ("kept", 113),  # rare crossings widen the sample
        ("kept", 128),
        ("subtracted", 124),
        ("contiguous with a seed", 101),  # all five strips count
        ("contiguous with a seed", 134),  # four peaks, which only the long search finds
        ("contiguous with a seed", 135),  # only a rare peak tells two solutions apart
    ],
)
def test_clusters_with_many_optima(row, seed):
    truth, data, noises = draw(f"threshold, {row}", seed, (500, 20_000))
    cog = truth.dist
    assert cog.nnlf(cog.fit(data, **noises), data) < cog.nnlf([*truth.args, 0, 1], data)


def test_a_point_mass_in_the_data_cannot_be_moved():
    with pytest.raises(ValueError, match=r"point mass.*`floc`"):
        COG.fit(DATA, loc=0.1, **NOISES)


def test_data_beyond_the_outer_strips_are_refused():
    with pytest.raises(ValueError, match=r"outside.*-1 to 1.*`floc`"):
        COG.fit(DATA + 5, **NOISES)


@pytest.mark.sweep
@pytest.mark.parametrize("ratio", [5, 15, 50, 200])
def test_no_fit_falls_short_of_the_truth(ratio):
    rng = np.random.default_rng(ratio)
    for signals, noise, rule in (random_case(rng, ratio) for _ in range(5)):
        cog = make_thresholded_cog(np.arange(signals.size) - signals.size // 2, **rule)
        data = cog.rvs(*signals, *noise, size=2000, random_state=rng)
        fitted = cog.fit(data, **{f"fs{i}": s for i, s in enumerate(noise, 1)})
        assert cog.nnlf(fitted, data) < cog.nnlf([*signals, *noise, 0, 1], data) + 1


def test_a_value_just_beyond_the_last_strip_is_shown_with_its_digits():
    with pytest.raises(ValueError, match=r"has the value 1\.000003, outside"):
        COG.fit([*DATA, 1.000003], **NOISES)
