"""One sensor for tracks of many angles, on silicon that is simulated from its physics."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cogstats import cog2
from cogstats.plotting import plot_sensor
from cogstats.tracking import Clusters, Sensor, calibrate_on_tracks, fit_tracks
from simulation.ideal import rms
from simulation.silicon import SiliconSensor

DEVICE = SiliconSensor(pitch=75, signal=120, slope=0.1)  # with a Lorentz drift


def run(count, seed, truth=None, slopes=None):
    rng = np.random.default_rng(seed)
    if truth is None:
        truth, slopes = rng.uniform(0, 100, count), rng.uniform(-0.6, 0.6, count)
    windows, channels = DEVICE.windows(truth, rng, slopes=slopes)
    return truth, slopes, Clusters.from_windows(windows, DEVICE.noise, channels)


TRUTH, SLOPES, CLUSTERS = run(4000, 2)


@pytest.fixture(scope="module")
def sensor():
    truth, slopes, clusters = run(4000, 1)
    return Sensor.calibrate(clusters, positions=truth, slopes=slopes)


def test_slopes_give_better_positions_and_errors_that_hold_at_each(sensor):
    hits, blind = sensor.locate(CLUSTERS, slopes=SLOPES), sensor.locate(CLUSTERS)
    assert rms(hits.position - TRUTH) < 0.95 * rms(blind.position - TRUTH)
    pulls = ((hits.position - TRUTH) / hits.sigma)[SLOPES.argsort()]
    assert_allclose([rms(own) for own in np.split(pulls, 4)], 1, atol=0.15)
    assert_allclose(rms((blind.position - TRUTH) / blind.sigma), 1, atol=0.1)


def test_a_slope_that_is_not_known_counts_as_none(sensor):
    slopes = np.where(np.arange(100) % 2, SLOPES[:100], np.nan).reshape(10, 10)
    hits = sensor.locate(CLUSTERS[np.arange(100).reshape(10, 10)], slopes=slopes)
    assert_allclose(hits.sigma.ravel()[::2], sensor.locate(CLUSTERS[:100:2]).sigma)
    expected = sensor.locate(CLUSTERS[1:100:2], slopes=SLOPES[1:100:2])
    assert_allclose(hits.position.ravel()[1::2], expected.position)
    assert sensor.locate(CLUSTERS[:0], slopes=[]).shape == (0,)


def test_no_hit_jumps_as_its_slope_changes(sensor):
    same = CLUSTERS[np.arange(20)[:, None] + np.zeros(1000, int)]
    hits = sensor.locate(same, slopes=np.linspace(-0.6, 0.6, 1000))
    assert np.abs(np.diff([hits.position, hits.sigma])).max() < 0.02


def test_at_slope_is_a_plain_sensor_that_knows_the_drift_and_the_longer_path(sensor):
    peaks = [sensor.at_slope(slope).response.shares.max() for slope in (-0.5, 0.3, 0.5)]
    assert peaks[0] == pytest.approx(peaks[1], abs=0.07)
    assert peaks[2] < peaks[0] - 0.1
    charges = [np.median(sensor.at_slope(slope).charge) for slope in (0, 0.5)]
    assert_allclose(charges[1] / charges[0], np.hypot(1, 0.5), rtol=0.05)
    near = CLUSTERS[np.abs(SLOPES - 0.3) < 0.03]
    plain, blended = sensor.at_slope(0.3).locate(near), sensor.locate(near, slopes=0.3)
    assert np.median(np.abs(plain.position - blended.position) / blended.sigma) < 0.2
    assert_allclose(np.median(plain.sigma / blended.sigma), 1, atol=0.15)


def test_what_needs_one_slope_says_so(sensor):
    calls = lambda: sensor.response, lambda: sensor.simulate(0), lambda: sensor.centroids(cog2)
    for call in *calls, lambda: sensor.errors(cog2):
        with pytest.raises(ValueError, match="at_slope"):
            call()


def test_slopes_beyond_the_range_are_counted(sensor):
    with pytest.warns(UserWarning, match="2 slopes lie beyond") as caught:
        hits = sensor.locate(CLUSTERS[[0, 0, 0]], slopes=[0.6, 0.9, -5])
    assert len(caught) == 1
    assert hits.position[0] == hits.position[1]


def test_it_is_saved_pickled_and_drawn(sensor, tmp_path):
    sensor.save(path := tmp_path / "sensor.json")
    for copy in Sensor.load(path), pickle.loads(pickle.dumps(sensor)):
        for slopes in None, SLOPES[:200]:
            hits = (own.locate(CLUSTERS[:200], slopes=slopes) for own in (sensor, copy))
            assert_array_equal(*([*own.to_dict().values()] for own in hits))
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"slopes": content["slopes"][::-1]}))
    with pytest.raises(ValueError, match="damaged: `slopes` must increase"):
        Sensor.load(path)
    slopes, sigmas = plot_sensor(sensor)[1].lines[0].get_data()
    assert -0.25 < slopes[sigmas.argmax()] < 0.05  # where one strip takes all the charge


def test_equal_slopes_give_a_plain_sensor_and_bad_ones_an_error(sensor):
    clusters = CLUSTERS[np.abs(SLOPES - 0.4) < 0.1]
    plain = Sensor.calibrate(clusters, slopes=0.4, straggling=0)
    assert plain.response.shares.max() < 1
    for call in [
        lambda: plain.locate(clusters, slopes=0.4),
        lambda: plain.at_slope(0.4),
        lambda: sensor.at_slope([0, 0.1]),
        lambda: sensor.locate(CLUSTERS, slopes=SLOPES[1:]),
        lambda: sensor.locate(CLUSTERS, slopes=np.inf),
        lambda: Sensor.calibrate(CLUSTERS, slopes=SLOPES[1:]),
        lambda: Sensor.calibrate(CLUSTERS, slopes=np.nan),
        lambda: Sensor.calibrate(CLUSTERS[:900], slopes=SLOPES[:900]),
    ]:
        with pytest.raises(ValueError, match=r"`slopes?`"):
            call()
    with pytest.raises(TypeError, match="each track's slope"):
        Sensor.calibrate(CLUSTERS, slopes=True)


def test_a_telescope_uses_each_tracks_slope_or_says_that_it_should(sensor):
    z, offsets = 20 * np.arange(4), [0, 3.3, 0, 0]
    truth, slopes, _ = run(1500, 3)
    layers = [run(0, 4 + i, truth + slopes * z[i] - offsets[i], slopes)[2] for i in range(4)]
    sensors = calibrate_on_tracks(z, [sensor] * 4, layers)
    assert_allclose([own.at_slope(0).origin for own in sensors], offsets, atol=0.02)
    tracks = fit_tracks(
        z, [s.locate(c, slopes=slopes) for s, c in zip(sensors, layers, strict=True)]
    )
    pulls = (tracks.residuals / tracks.residual_sigma)[slopes.argsort()]
    assert_allclose([rms(own) for own in np.split(pulls, 4)], 1, atol=0.15)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        calibrate_on_tracks(z, [sensor.at_slope(0.2)] * 4, layers)
    assert "Give `slopes`" in str(caught[-1].message)
