"""`fit` says when its data are not of one cluster, and only then."""

import warnings

import numpy as np
import pytest
from scipy import stats

import cogstats
from cases import NAMES, random_strips
from simulation.ideal import simulate


@pytest.mark.parametrize("name", ["cog2", "cog3", "cog4"])
def test_a_whole_run_gets_a_warning(name):
    dist = getattr(cogstats, name)
    with pytest.warns(UserWarning, match=r"not of one cluster.*Sensor\.centroids"):
        dist.fit(dist.centroid(simulate(1500).signals))


def test_a_histogram_of_a_whole_run_gets_one_too():
    x = 20 * cogstats.cog3.centroid(simulate(1500).signals).ravel()
    with pytest.warns(UserWarning, match="not of one cluster"):
        cogstats.cog3.fit(stats.CensoredData.interval_censored(np.floor(x), np.ceil(x)), fscale=20)


@pytest.mark.sweep
def test_right_models_get_none():
    rng, warned = np.random.default_rng(1), []
    for i in range(200):
        dist, size = getattr(cogstats, NAMES[i % 6]), rng.choice([200, 2000, 20_000])
        signals, noises = 2 * np.array(random_strips(rng, 10 ** rng.uniform(0.7, 2)))
        readings = rng.normal(signals, noises, (size, 5))
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            dist.fit(dist.centroid(readings.round() if i // 6 % 2 else readings))
        warned += [(i, str(warning.message)) for warning in caught]
    assert len(warned) <= 1, warned
