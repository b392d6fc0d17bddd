"""What can spoil `Sensor.calibrate` is named, and clean data get no warning."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cogstats.tracking import Clusters, Response, Sensor, find_clusters
from simulation.ideal import NARROW, rms
from simulation.read_out import read_out
from simulation.silicon import SENSORS

CHARGE = stats.moyal(140, 15)
TRUE = Sensor(NARROW, CHARGE, 4, straggling=0.02)


def frames_at(positions, rng):
    charges = CHARGE.rvs((positions.size, 1), random_state=rng)
    return rng.normal(charges * NARROW(rng.normal(positions - 32, 0.02), strips=65), 4)


def first_warning(call, *args, **keywords):
    """The checks come before the work, which the warning, as an error, then spares."""
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning) as caught:
        call(*args, **keywords)
    return str(caught.value)


def test_a_stuck_channel_is_named_and_left_out():
    rng = np.random.default_rng(1)
    frames = frames_at(truth := rng.uniform(5, 50, 2000), rng)
    real = find_clusters(frames, 4).per_event(2000)
    frames[:, 60] = 256
    with pytest.warns(UserWarning, match=r"`dead=\[60\]`"):
        sensor = Sensor.calibrate(find_clusters(frames, 4), straggling=0.02)
    hits = sensor.locate(real)
    assert_allclose(rms((hits.position - truth) / hits.sigma), 1, atol=0.1)


@pytest.mark.parametrize(
    ("beam", "channels", "reading"),
    [
        (stats.uniform(5, 45), [20], stats.norm(0, 20)),
        (stats.uniform(5, 45), [20, 21, 22], stats.norm(0, 20)),
        (stats.uniform(5, 45), [10, 30, 40, 55, 60], stats.norm(150, 4)),
        (stats.norm(20, 1), [40], stats.norm(150, 4)),
    ],
)
def test_other_hot_channels(beam, channels, reading):
    rng = np.random.default_rng(1)
    frames = frames_at(beam.rvs(3000, random_state=rng), rng)
    frames[:, channels] += reading.rvs((3000, len(channels)), random_state=rng)
    assert f"dead={channels}" in first_warning(Sensor.calibrate, find_clusters(frames, 4))


@pytest.mark.parametrize("gain", [0.9, 1.1])
def test_the_busiest_channel_of_a_narrow_beam_is_kept_though_its_gain_is_off(gain):
    rng = np.random.default_rng(1)
    truth, charges = rng.normal(32, 1.1, 1000), rng.normal(400, 20, (1000, 1))
    frames = rng.normal(charges * Response.gaussian(0.4)(truth - 32, strips=65), 4)
    frames[:, 32] *= gain
    clusters = find_clusters(frames, 4).per_event(1000)
    with pytest.warns(UserWarning, match=r"most of its windows: \[32\].*keeps them.*gain"):
        hits = Sensor.calibrate(clusters, straggling=0).locate(clusters)
    assert rms(hits.position - truth) < 0.03


@pytest.mark.parametrize("reading", [-200, 15])
def test_a_stuck_channel_that_is_never_a_seed(reading):
    rng = np.random.default_rng(1)
    frames = frames_at(rng.uniform(5, 50, 2000), rng)
    frames[:, 20] = reading
    assert "dead=[20]" in first_warning(Sensor.calibrate, find_clusters(frames, 4))


@pytest.mark.parametrize("reading", [256, pytest.param(1023, marks=pytest.mark.sweep)])
def test_a_stuck_channel_among_windows_without_their_channels(reading):
    rng = np.random.default_rng(1)
    real = TRUE.simulate(truth := rng.uniform(0, 50, 1500), rng)
    stuck = np.where(np.arange(5) == 2, reading, rng.normal(0, 4, (1500, 5)))
    windows = np.vstack([real.signals, stuck]).round()
    for channels in 0, rng.uniform(0, 50, 3000):
        clusters = Clusters.from_windows(windows, 4, channels)
        assert "seeds have one reading" in first_warning(Sensor.calibrate, clusters)
    with pytest.warns(UserWarning, match="stuck channel"):
        hits = Sensor(Response.from_clusters(windows), CHARGE, 4, straggling=0.02).locate(real)
    assert_allclose(rms((hits.position - truth) / hits.sigma), 1, atol=0.15)


@pytest.mark.sweep
def test_a_bright_laser_on_one_strip_is_no_stuck_channel():
    laser = Sensor(Response.gaussian(0.05), 3000, 1, straggling=0)
    windows = laser.simulate(np.linspace(0, 10, 2000), rng=1).signals
    with warnings.catch_warnings(action="error"):
        assert_allclose(Response.from_clusters(windows)(0.2, 1), 1, atol=0.01)


def test_beams_that_change_from_one_pitch_to_the_next():
    rng = np.random.default_rng(1)
    for truth in rng.uniform(9.25, 10.75, 2000), rng.normal(4 * (np.arange(2000) % 10), 0.12):
        assert "not spread evenly" in first_warning(Sensor.calibrate, TRUE.simulate(truth, rng))
    on_a_border = TRUE.simulate(rng.normal(0.5, 0.1, 2000), rng).signals
    assert "not spread evenly" in first_warning(Response.from_clusters, on_a_border)


@pytest.mark.parametrize(("centre", "width"), [(10, 0.15), (10.5, 0.15), (10.25, 0.3), (0, 0.1)])
def test_a_beam_narrower_than_a_pitch(centre, width):
    truth = np.random.default_rng(1).normal(centre, width, 2000)
    assert "not spread evenly" in first_warning(Sensor.calibrate, TRUE.simulate(truth, rng=2))


def test_hits_on_one_part_of_every_strip():
    truth = np.random.default_rng(1).normal(np.arange(2000) % 50, 0.1)
    clusters = TRUE.simulate(truth, rng=2)
    assert "not spread evenly" in first_warning(Sensor.calibrate, clusters, positions=truth)
    assert "not spread evenly" in first_warning(Response.from_clusters, clusters.signals)


def test_bare_flags():
    flags = TRUE.simulate(np.linspace(0, 50, 1000), rng=1).signals > 30
    assert "bare flags" in first_warning(Sensor.calibrate, Clusters.from_windows(flags, 0.1))


@pytest.mark.parametrize(
    ("true", "stated"), [(2, 2), pytest.param(0.02, 0.2, marks=pytest.mark.sweep)]
)
def test_positions_that_cannot_measure_the_straggling(true, stated):
    rng = np.random.default_rng(1)
    truth = rng.uniform(0, 100, 1000)
    clusters, known = TRUE.simulate(truth, rng), rng.normal(truth, true)
    with pytest.warns(UserWarning, match="cannot measure.*`position_error`"):
        sensor = Sensor.calibrate(clusters, positions=known, position_error=stated)
    assert sensor.straggling is None


@pytest.mark.sweep
def test_positions_of_another_scale():
    truth = np.random.default_rng(1).uniform(0, 100, 1000)
    clusters = TRUE.simulate(truth, rng=2)
    with pytest.warns(UserWarning, match=r"scale of 1\.00[34]"):
        Sensor.calibrate(clusters, pitch=1.0035, positions=truth)
    with pytest.raises(ValueError, match=r"scale of 1\.0(19|20)"):
        Sensor.calibrate(clusters, pitch=1.02, positions=truth)


@pytest.mark.sweep
def test_saturated_pairs_do_not_shift_the_hits():
    sensor = Sensor(Response.gaussian(0.4), CHARGE, 4, saturated_at=50)
    truth = np.random.default_rng(1).uniform(0, 100, 2000)
    clusters = sensor.simulate(truth, rng=2)
    frames = np.pad(clusters.signals, [(0, 0), (2, 2)])
    found = find_clusters(frames, 4, saturated_at=50).per_event(2000)
    channels = clusters.channel + found.channel - 4
    clusters = Clusters.from_windows(found.signals, 4, channels, saturated_at=50)
    hits = Sensor.calibrate(clusters, straggling=0).locate(clusters)
    assert abs(np.mean(hits.position - truth)) < 0.03


@pytest.mark.parametrize("strips", [131, 4095])
def test_windows_beyond_the_reach_of_a_response_are_refused(strips):
    impacts = np.linspace(-0.5, 0.5, 500)
    windows = 100 * NARROW(impacts, strips)
    for call in (
        lambda: Sensor.calibrate(Clusters.from_windows(windows, 4)),
        lambda: Response.from_clusters(windows),
        lambda: Response.from_scan(impacts, windows),
    ):
        with pytest.raises(ValueError, match=f"windows of {strips} strips"):
            call()


@pytest.mark.sweep
@pytest.mark.parametrize("is_limited", [False, True])
@pytest.mark.parametrize("kind", SENSORS)
def test_clean_silicon_in_a_beam_of_few_strips_gets_no_warning(kind, is_limited):
    rng = np.random.default_rng(1)
    truth = rng.normal(50.5 if is_limited else 50, 0.6, 6000)
    clusters = read_out(SENSORS[kind], *SENSORS[kind].windows(truth, rng), is_limited)
    with warnings.catch_warnings(action="error"):
        assert Sensor.calibrate(clusters).straggling is None
