"""`calibrate_on_tracks`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cases import silicon_run
from cogstats.tracking import Clusters, Hits, Sensor, calibrate_on_tracks, fit_tracks
from simulation.ideal import NARROW, Z, rms, scattered_tracks

OFFSETS = np.array([0, 7.3, -20.2, 3.55, 11.1, 0])
UNKNOWN = Sensor(NARROW, stats.moyal(140, 14), 4)


def layers_at(positions, stragglings, rng):
    sensors = (Sensor(NARROW, UNKNOWN.charge, 4, straggling=rms) for rms in stragglings)
    return [sensor.simulate(own, rng) for sensor, own in zip(sensors, positions.T, strict=True)]


@pytest.mark.sweep
def test_silicon_layers_far_out_of_line_with_wrong_hits(calibrated):
    rng, (truth, pool) = np.random.default_rng(1), silicon_run(12_000, seed=2)
    slopes, positions = scattered_tracks(4000, 0.03, rng)
    rows = rng.integers(truth.size, size=positions.shape)
    channels = positions - OFFSETS + (pool.channel - truth)[rows]
    wrong = (rng.random(rows.shape) < 0.05) * rng.uniform(-30, 30, rows.shape)
    clean, spoiled = (
        [Clusters.from_windows(pool.signals[rows], 4, own)[:, layer] for layer in range(6)]
        for own in (channels, channels + wrong)
    )
    sensors = calibrate_on_tracks(Z, [calibrated] * 6, spoiled, scattering=0.03)
    assert_allclose([sensor.origin for sensor in sensors], OFFSETS, atol=0.02)
    assert len({sensor.straggling for sensor in sensors}) == 1
    assert calibrated.origin == 0
    tracks = fit_tracks(Z, list(map(Sensor.locate, sensors, clean)), scattering=0.03)
    slope_pulls = (tracks.coefficients[:, 1] - slopes) / tracks.covariance[:, 1, 1] ** 0.5
    pulls = [slope_pulls, *(tracks.residuals / tracks.residual_sigma).T]
    assert_allclose(list(map(rms, pulls)), 1, atol=0.15)


def test_a_device_between_pixel_planes():
    rng = np.random.default_rng(1)
    _, positions = scattered_tracks(3000, 0, rng)
    layers = [Hits.gaussian(rng.normal(own, 0.03), 0.03) for own in positions.T]
    layers[1], (layers[2],) = None, layers_at(positions[:, 2:3] - 12.4, [0.1], rng)
    sensors = calibrate_on_tracks(Z, [None, None, UNKNOWN, None, None, None], layers)
    assert sensors.count(None) == 5
    assert_allclose([sensors[2].origin, sensors[2].straggling], [12.4, 0.1], atol=0.015)
    layers[4] = layers[4].shifted(0.1)
    with pytest.warns(UserWarning, match="Hits.shifted"):
        calibrate_on_tracks(Z, [None, None, UNKNOWN, None, None, None], layers)


def test_three_planes_share_a_straggling_with_heavy_tails():
    rng = np.random.default_rng(1)
    _, positions = scattered_tracks(3000, 0, rng)
    strayed = positions[:, :3] + 0.25 * rng.standard_t(5, (3000, 3))
    layers = layers_at(strayed, [0] * 3, rng)
    sensors = calibrate_on_tracks(
        Z[:3], [Sensor(NARROW, UNKNOWN.charge, 4) for _ in range(3)], layers
    )
    assert len({sensor.straggling for sensor in sensors}) == 1
    assert sensors[0].origin == sensors[2].origin == 0
    tracks = fit_tracks(Z[:3], list(map(Sensor.locate, sensors, layers)), exclude=[1])
    assert_allclose(rms(tracks.residuals[:, 1] / tracks.residual_sigma[:, 1]), 1, atol=0.15)


def test_mistakes_are_named():
    rng = np.random.default_rng(1)
    layers = layers_at(scattered_tracks(200, 0, rng)[1][:, :3], [0] * 3, rng)
    for z, sensors, clusters, error, cause in [
        (Z[:2], [UNKNOWN] * 2, layers[:2], ValueError, "at least 3 layers"),
        (Z[:3], [UNKNOWN] * 2, layers, ValueError, "one entry for each"),
        (Z[:3], UNKNOWN, layers, TypeError, "must be lists"),
        (Z[:3], [UNKNOWN, None, UNKNOWN], layers, TypeError, r"`sensors\[1\]`"),
        (Z[:3], [UNKNOWN] * 3, [*layers[:2], layers[2][1:]], ValueError, "per_event"),
        (Z[:3], [UNKNOWN] * 3, [own[:50] for own in layers], ValueError, "at least 100 tracks"),
        (np.ones(3), [UNKNOWN] * 3, layers, ValueError, "different places"),
    ]:
        with pytest.raises(error, match=cause):
            calibrate_on_tracks(z, sensors, clusters)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        calibrate_on_tracks(Z[:3], [UNKNOWN] * 3, [layers[0], layers[1][::-1], layers[2]])


def test_a_planes_share_of_the_residuals_is_its_resolution():
    """The formula of the manual, which has to bear errors of the track that are overstated."""
    rng = np.random.default_rng(1)
    sigma = rng.choice([20, 40, 150], (3000, 3), p=[0.5, 0.4, 0.1])
    errors = rng.normal(0, sigma)
    for overstated, tolerance in (1, 0.06), (1.4, 0.1):
        hits = Hits.gaussian(errors, sigma * np.where(sigma > 100, [overstated, 1, overstated], 1))
        tracks = fit_tracks(Z[:3], hits, exclude=[1])
        shares = (tracks.residuals / tracks.residual_sigma * hits.sigma)[:, 1]
        assert_allclose(rms(shares), rms(errors[:, 1]), rtol=tolerance)
