"""What must not matter: the place, the unit, the direction, and how quiet one strip is."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import cogstats
from cases import assert_logs_close, strips
from cogstats import cog2

X = np.array([-2.1, -0.55, -0.03, 0.2, 0.48, 1.3])


@settings(max_examples=10)
@given(strips(most=3), st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.floats(-30, 30))
def test_place_unit_and_mirror(dist, cluster, loc, scale, decades):
    mirror = getattr(cogstats, {"cog3": "cog3_left", "cog3_left": "cog3"}.get(dist.name, dist.name))
    signals, noises = 10**decades * np.flip(cluster, axis=1)
    law, other = dist.from_strips(*cluster), mirror.from_strips(signals, noises, None, loc, scale)
    assert_logs_close(other.logpdf(loc - scale * X) + np.log(scale), law.logpdf(X), 1e-6)
    assert_logs_close(other.logsf(loc - scale * X), law.logcdf(X), 1e-6)


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from([0, 0, 2, 9, 30, 100]), min_size=5, max_size=5),
    st.integers(0, 4),
    st.floats(0, 30),
    st.booleans(),
)
def test_cdf_with_one_silent_strip_agrees_with_simulation(dist, signals, strip, decades, per_hit):
    noises = np.where(np.arange(5) == strip, 4 * 10**-decades, 4)
    sample = dist.centroid(np.random.default_rng(1).normal(signals, noises, (40_000, 5)))
    x = np.array([-1.001, -0.999, -0.3, -1e-3, 1e-3, 0.4, 0.999, 1.001])
    units = 2.0 ** (per_hit * np.arange(x.size))[:, None]
    law = dist.from_strips(units * signals, units * noises)
    # Five standard errors of the simulation.
    assert_allclose(law.cdf(x), np.mean(sample[:, None] <= x, axis=0), atol=0.0125)
    assert_allclose(law.cdf(x) + law.sf(x), 1, atol=1e-9)


def test_a_silent_strip_in_a_window_of_two():
    assert_allclose(
        cog2.from_strips([2, 100, 0], [4, 4, 1e-30]).cdf(-1e-3), 0.682597510021, rtol=1e-11
    )


@pytest.mark.parametrize("units", [1, [[1], [2]]])
def test_a_silent_seed(units):
    law = cog2.from_strips(np.multiply([30, 0, 33], units), np.multiply([4, 1e-16, 4], units))
    assert_allclose(law.cdf(0), special.ndtr(-3 / 32**0.5), rtol=1e-11)
    assert_allclose(np.transpose(law.ppf([[0.1], [0.9]])).reshape(-1, 2)[0], [-1, 1], atol=1e-9)
    assert np.isnan(law.entropy()).all()
