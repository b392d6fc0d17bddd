"""What can spoil `calibrate_on_tracks` is named, and costs no sensor its straggling."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cogstats.tracking import (
    Clusters,
    Response,
    Sensor,
    calibrate_on_tracks,
    fit_tracks,
    scattering_angle,
)
from cogstats.tracking._tracks import calibration
from simulation.ideal import NARROW, rms

TRUE = Sensor(NARROW, stats.moyal(140, 15), 4, pitch=80, straggling=0.1)
PADS = Sensor(Response.gaussian(0.5), stats.moyal(400, 60), 4, straggling=0.01)


def beam(gap, momentum, rng):
    slopes = rng.normal(0, scattering_angle(0.0032, momentum), (1000, 4)).cumsum(axis=1)
    positions = np.column_stack([rng.uniform(0, 5000, 1000), slopes * gap]).cumsum(axis=1).T
    return positions, [TRUE.simulate(own, rng) for own in positions]


@pytest.mark.parametrize(
    ("gap", "true", "stated", "cause"),
    [
        (150_000, 1000, 1000, "far more than a hit's"),
        (20_000, 5000, 5, "bend less.*MeV"),
        (50_000, 1000, np.inf, "bend more"),
    ],
)
def test_tracks_that_cannot_measure_the_straggling_leave_it(gap, true, stated, cause):
    positions, clusters = beam(gap, true, np.random.default_rng(1))
    z, kink = gap * np.arange(5), scattering_angle(0.0032, stated)
    with pytest.warns(UserWarning, match=cause):
        sensor = calibrate_on_tracks(z, [TRUE] * 5, clusters, scattering=kink)[2]
    hits = sensor.locate(clusters[2])
    assert sensor.straggling == TRUE.straggling
    assert_allclose(rms((hits.position - positions[2]) / hits.sigma), 1, atol=0.15)


def test_an_unknown_straggling_stays_so():
    _, clusters = beam(150_000, 1000, np.random.default_rng(1))
    sensors, kink = [Sensor(NARROW, TRUE.charge, 4, pitch=80)] * 5, scattering_angle(0.0032, 1000)
    with pytest.warns(UserWarning, match="stays unknown"):
        found = calibrate_on_tracks(150_000 * np.arange(5), sensors, clusters, scattering=kink)
    assert found[2].straggling is None


@pytest.mark.parametrize(
    ("layers", "wrong", "scale"), [(3, 1, 1.01), (5, 0, np.cos(np.radians(8))), (5, 3, 1.1)]
)
def test_a_layer_of_another_scale(layers, wrong, scale):
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 10_000, 500)
    clusters = [TRUE.simulate(x * (scale if i == wrong else 1), rng) for i in range(layers)]
    with pytest.warns(UserWarning, match=f"layer {wrong} have a scale of") as caught:
        sensors = calibrate_on_tracks(range(layers), [TRUE] * layers, clusters)
    value, error = map(float, str(caught[0].message).split()[9:12:2])
    assert abs(value - scale) < 4 * error < 0.002
    assert sensors[1].straggling == TRUE.straggling


def narrow_beam(rng, divergence=0.2):
    """Where 1,000 tracks cross five layers, in pitches. The beam has a sigma of about a pitch."""
    return rng.normal(20, 1, 1000) + np.outer(np.arange(-2, 3), rng.normal(0, divergence, 1000))


def test_uneven_gains_in_a_narrow_beam_are_not_taken_for_a_scale():
    rng = np.random.default_rng(1)
    clusters = [PADS.simulate(own, rng) for own in narrow_beam(rng)]
    signals, channels = clusters[2].signals, clusters[2].channel
    gains = np.where(channels[:, None] + np.arange(-2, 3) == 20, 1.08, 1)
    clusters[2] = Clusters.from_windows(gains * signals, 4, channels)
    with warnings.catch_warnings(action="error"):
        sensors = calibrate_on_tracks(range(5), [PADS] * 5, clusters)
    assert_allclose([sensor.origin for sensor in sensors], 0, atol=0.01)


def test_a_narrow_beam_still_shows_a_large_scale():
    rng = np.random.default_rng(1)
    positions = narrow_beam(rng) * np.c_[[1, 1, 1.1, 1, 1]]
    with pytest.warns(UserWarning, match=r"layer 2 have a scale of 1\.(09|10)\d+ \+- 0\.00"):
        calibrate_on_tracks(range(5), [PADS] * 5, [PADS.simulate(own, rng) for own in positions])


@pytest.mark.parametrize(("turn", "divergence"), [(0.025, 0), (0, 100)])
def test_a_layer_that_is_turned_or_misplaced_among_like_ones(turn, divergence):
    rng = np.random.default_rng(1)
    (x, y), slopes = rng.uniform(0, 5000, (2, 800)), rng.normal(0, divergence, 800)
    places = [x + slopes * z + turn * y * (z == 2.3) for z in (0, 1, 2.3, 3, 4)]
    unknown = Sensor(NARROW, TRUE.charge, 4, pitch=80)
    with pytest.warns(UserWarning, match="layer 2 miss their tracks.*`z`.*turned"):
        calibrate_on_tracks(range(5), [unknown] * 5, [TRUE.simulate(own, rng) for own in places])


@pytest.mark.parametrize("stragglings", [[0.15, 0.05, 0.05, 0.05, 0.15], [0.05] * 4 + [0.15]])
def test_outer_layers_that_differ_from_the_inner_ones(stragglings):
    rng = np.random.default_rng(1)
    clusters = [
        Sensor(PADS.response, PADS.charge, 4, straggling=own).simulate(x, rng)
        for own, x in zip(stragglings, narrow_beam(rng, divergence=0.05), strict=True)
    ]
    with pytest.warns(UserWarning, match="layers differ, or the tracks bend: the outer layer [04]"):
        calibrate_on_tracks(range(5), [PADS] * 5, clusters)
    separate = [Sensor(PADS.response, PADS.charge, 4) for _ in range(5)]
    with warnings.catch_warnings(action="error"):
        sensors = calibrate_on_tracks(range(5), separate, clusters)
    tracks = fit_tracks(range(5), list(map(Sensor.locate, sensors, clusters)))
    assert_allclose(list(map(rms, (tracks.residuals / tracks.residual_sigma).T)), 1, atol=0.15)


@pytest.mark.parametrize("offsets", [[0, 0, 0, 0], [0, 0.35, 0, 0], [0, 0.5, 0.5, 0.5, 0]])
def test_a_parallel_beam_gets_no_warning(offsets):
    """Each particle meets the same part of every strip, so the layers' errors go together."""
    faint = Sensor(Response.gaussian(0.07), 60, 4, straggling=0.03, suppressed_below=12)
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 100, 1000)
    clusters = [faint.simulate(x + offset, rng) for offset in offsets]
    with warnings.catch_warnings(action="error"):
        sensors = calibrate_on_tracks(range(len(offsets)), [faint] * len(offsets), clusters)
    assert_allclose([-sensor.origin for sensor in sensors], offsets, atol=0.1)


def test_a_layer_that_is_turned_about_the_beam():
    rng = np.random.default_rng(1)
    x, y = rng.uniform(0, 2000, (2, 500))
    clusters = [TRUE.simulate(x + angle * y, rng) for angle in (0, 0.05, 0)]
    with pytest.warns(UserWarning, match="turned about the beam"):
        calibrate_on_tracks(range(3), [TRUE] * 3, clusters)


@pytest.mark.parametrize("step", [2, 60])
def test_a_device_that_is_on_few_tracks(step, monkeypatch):
    monkeypatch.setattr(calibration, "_MOST_HITS", 4000)
    rng = np.random.default_rng(1)
    x, seen = rng.uniform(0, 5000, 20_000), np.arange(20_000) % step == 1
    clusters = [TRUE.simulate(own, rng) for own in (x, np.where(seen, x - 300, np.nan), x, x)]
    device = calibrate_on_tracks(range(4), [TRUE] * 4, clusters)[1]
    assert_allclose(device.origin, 300, atol=2)
    assert_allclose(device.straggling, 0.1, rtol=0.2)


def test_the_busiest_channel_of_a_narrow_beam_is_kept_though_its_gain_is_off():
    sensor = Sensor(Response.gaussian(0.4), stats.norm(400, 20), 4, straggling=0.03)
    rng = np.random.default_rng(1)
    x = rng.normal(32, 1.1, 1000)
    clusters = [sensor.simulate(x - offset, rng) for offset in (0, 7, 0)]
    signals, channels = clusters[1].signals, clusters[1].channel
    gains = np.where(channels[:, None] + np.arange(-2, 3) == 25, 1.1, 1)
    clusters[1] = Clusters.from_windows(gains * signals, 4, channels)
    with pytest.warns(UserWarning, match=r"`clusters\[1\]`.*\[25\].*keeps them"):
        assert_allclose(
            calibrate_on_tracks(range(3), [sensor] * 3, clusters)[1].origin, 7, atol=0.01
        )


def test_a_stuck_channel_that_is_the_largest_cluster_of_many_events():
    rng = np.random.default_rng(1)
    x, stuck = rng.uniform(0, 5000, 1000), np.arange(1000) % 3 > 0
    clusters = [TRUE.simulate(x - offset, rng) for offset in (0, 300, 0)]
    signals = np.where(stuck[:, None], [0, 0, 256, 0, 0], clusters[1].signals)
    clusters[1] = Clusters.from_windows(signals, 4, np.where(stuck, 7, clusters[1].channel))
    with pytest.warns(UserWarning, match=r"`clusters\[1\]`.*`dead=\[7\]`"):
        sensor = calibrate_on_tracks(range(3), [TRUE] * 3, clusters)[1]
    assert_allclose([sensor.origin / 80, sensor.straggling], [300 / 80, 0.1], atol=0.025)
