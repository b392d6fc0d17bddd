"""Negative signals can mimic a plain cluster. `fit` takes them only on clear evidence."""

import pytest
from numpy.testing import assert_allclose

from cogstats import cog2, cog3_both, cog4


def noises(dist, noise):
    return {f"f{i}": noise for i in range(dist.numargs // 2, dist.numargs)}


def test_one_peak_is_not_built_from_three_branches():
    data = cog3_both.from_strips([1, 9, 129, 7, 1], 1.9).rvs(1000, random_state=19)
    fit = cog3_both.fit(data, **noises(cog3_both, 1.9))
    look_alike = (166.5, 161.6, 153.7, -85.2, 0.2, *fit[5:])
    assert cog3_both.nnlf(look_alike, data) < cog3_both.nnlf(fit, data)
    assert_allclose([fit[0] - fit[2], sum(fit[:3])], [-2, 145], rtol=0.1)
    assert min(fit[:5]) > -1.9


def test_overlapping_peaks_are_not_mirrored():
    samples = cog4.from_strips([0, 11, 98, 12, 0], 4).rvs((12, 3000), random_state=1)
    assert min(min(cog4.fit(sample, **noises(cog4, 4))[:5]) for sample in samples) > -4.5


@pytest.mark.parametrize(("seed", "chosen", "other"), [(3, 9, "a1 = -18"), (8, -20, "a1 = 9")])
def test_a_close_call_names_the_other_solution(seed, chosen, other):
    data = cog2.rvs(-20, 100, -16, 4, 4, 4, size=200, random_state=seed)
    with pytest.warns(UserWarning, match=f"another solution fits about as well: {other}"):
        assert_allclose(cog2.fit(data, **noises(cog2, 4))[0], chosen, atol=1)
