"""`Clusters` and `Hits` as things to hold: indexing, tables, and the likelihood's summaries."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cases import silicon_run
from cogstats.tracking import Clusters, Hits, find_clusters

CLUSTERS = silicon_run(8000, seed=1)[1][:40]


@pytest.mark.parametrize("index", [3, slice(2, 30, 4), [5, 1, 5], np.arange(40) % 3 == 0, []])
def test_indexing_commutes_with_locating(calibrated, index):
    hits, part = calibrated.locate(CLUSTERS)[index], calibrated.locate(CLUSTERS[index])
    for name in "position", "sigma", "mode", "chi2":
        assert_allclose(getattr(hits, name), getattr(part, name), rtol=1e-12)


def test_one_line_makes_a_table(calibrated):
    table = pd.DataFrame(CLUSTERS.to_dict() | calibrated.locate(CLUSTERS).to_dict())
    assert_array_equal(table["signal_-1"], CLUSTERS.signals[:, 1])
    assert (table["position"] - table["channel"]).abs().median() < 0.5


def test_per_event_takes_the_largest_cluster_or_none():
    frames = np.zeros((3, 12))
    frames[0, [2, 8]], frames[2, 5] = (40, 90), 60
    found = find_clusters(frames, 4, suppressed_below=12)
    assert_array_equal(found.per_event(4).channel, [8, np.nan, 5, np.nan])
    assert_array_equal(found.per_event([2, 0]).signals[:, 2], [60, 90])
    assert np.isnan(found[:0].per_event(2).signals).all()
    with pytest.raises(ValueError, match="come from 3"):
        found.per_event(2)


def test_windows_are_copied():
    windows = np.array([[1.0, 50, 3]])
    clusters = Clusters.from_windows(windows, 4, channel=2.5)
    windows[:] = 0
    assert (clusters.signals[0, 1], clusters.channel[0]) == (50, 2.5)


def test_gaussian_hits_are_gaussian():
    hits, law = (
        Hits.gaussian([1, 20, np.nan], [0.1, 3, 1]),
        stats.norm([1, 20, np.nan], [0.1, 3, 1]),
    )
    assert_allclose(hits.log_likelihood(1.2), law.logpdf(1.2))
    assert_allclose(hits.interval(0.999), law.interval(0.999), rtol=1e-6)
    assert_allclose(hits.shifted(5).mode, law.mean() + 5)


def test_summaries_are_those_of_the_likelihood(calibrated):
    hits = calibrated.locate(CLUSTERS).shifted(-CLUSTERS.channel)
    grid, step = np.linspace(-8, 8, 16_001, retstep=True)
    masses = np.exp(hits.log_likelihood(grid[:, None])) * step
    assert_allclose(grid @ masses, hits.position, atol=1e-4)
    assert_allclose(np.sqrt(grid**2 @ masses - hits.position**2), hits.sigma, rtol=0.01)
    low, high = hits.interval(0.9)
    inside = (low < grid[:, None]) & (grid[:, None] < high)
    assert_allclose(masses.sum(axis=0, where=inside), 0.9, atol=0.01)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Clusters.from_windows([1, 9, 1, 0], 4), "odd number"),
        (lambda: Clusters.from_windows([1, 9, 1], -4), "`noise` must"),
        (lambda: Clusters.from_windows([[1, 9, 1]] * 2, 4, [1, 2, 3]), "do not broadcast"),
        (lambda: Clusters.from_windows([1, 9, 1], 4, saturated_at=np.nan), "`saturated_at`"),
        (lambda: Hits.gaussian([1, 2], 0), "`sigma` must"),
        (lambda: Hits.gaussian([1, 2], 1).shifted([[1], [2]]), "`offset` must"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
