"""Fits of thresholded laws, whose likelihood counts the point masses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cogstats import make_thresholded_cog
from thresholded_accuracy import random_case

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
