"""A read-out that says only which strips fired."""

import numpy as np
import pytest
from scipy import stats

from cases import silicon_run
from cogstats.tracking import Clusters, Response, Sensor, find_clusters
from simulation.ideal import NARROW, rms

CHARGE = stats.moyal(140, 15)


def binary_run(response, threshold, gap=0):
    rng = np.random.default_rng(1)
    truth = rng.uniform(5, 27, 3000)
    readings = rng.normal(CHARGE.rvs((3000, 1), random_state=rng) * response(truth - 16, 33), 4)
    limits = {"suppressed_below": threshold - gap, "saturated_at": threshold}
    clusters = find_clusters(threshold * (readings >= threshold), 4, threshold=4, **limits)
    return truth[clusters.event], clusters


@pytest.mark.parametrize(("threshold", "gap"), [(20, 0), (30, 1e-6), (50, 0)])
@pytest.mark.parametrize("response", [NARROW, Response.gaussian(0.15, [0.04], incline=1.7)])
def test_cluster_sizes_alone_give_true_errors(response, threshold, gap):
    truth, clusters = binary_run(response, threshold, gap)
    hits = Sensor.calibrate(clusters, straggling=0).locate(clusters)
    assert 0.75 < rms((hits.position - truth) / hits.sigma) < 1.3
    assert abs(np.mean(hits.position - truth)) < 0.02


def test_the_true_sensor_has_true_errors_for_each_size():
    truth, clusters = binary_run(NARROW, 30)
    sensor = Sensor(NARROW, CHARGE, 4, straggling=0, suppressed_below=30, saturated_at=30)
    hits, sizes = sensor.locate(clusters), np.count_nonzero(clusters.signals, axis=1)
    for size in 1, 2:
        assert 0.75 < rms(((hits.position - truth) / hits.sigma)[sizes == size]) < 1.1
    assert set(sensor.simulate(truth, rng=1).signals.flat) == {0, 30}
    pair = Clusters.from_windows(
        [[0, 30, np.nan], [np.nan] * 3], 4, suppressed_below=30, saturated_at=30
    )
    assert sensor.locate(pair).position[0] > 0.1
    assert np.isnan(sensor.locate(pair).position[1])


def test_silicon_with_known_positions():
    truth, clusters = silicon_run(12_000, seed=2)
    seen = clusters.signals[:, 2] >= 25
    truth, clusters = truth[seen], clusters[seen]
    limits = {"suppressed_below": 25, "saturated_at": 25}
    clusters = Clusters.from_windows(25 * (clusters.signals >= 25), 4, clusters.channel, **limits)
    hits = Sensor.calibrate(clusters[::2], positions=truth[::2]).locate(clusters[1::2])
    assert 0.85 < rms((hits.position - truth[1::2]) / hits.sigma) < 1.15
