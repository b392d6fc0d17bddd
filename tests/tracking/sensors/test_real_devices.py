"""Devices that are not the model: their best positions, their real scatter and their gains."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from cases import silicon_run
from cogstats import cog3
from cogstats.plotting import plot_sensor
from cogstats.tracking import (
    Clusters,
    Response,
    Sensor,
    calibrate_on_tracks,
    find_clusters,
    fit_tracks,
)
from simulation.ideal import rms

CHANNELS = 40
GAINS = np.exp(np.random.default_rng(1).normal(0, 0.05, CHANNELS))
IDEAL = Sensor(Response.gaussian(0.3), charge=140, noise=4, straggling=0.03)


def gas_frames(truth, rng, gains=1):
    """Wide clouds whose width varies by 8%, with a noise of 8 and a suppression at 60."""
    widths, charges = 0.8 * rng.lognormal(0, 0.08, truth.size), rng.normal(1200, 100, truth.size)
    shares = np.diff(ndtr((np.arange(CHANNELS + 1) - 0.5 - truth[:, None]) / widths[:, None]))
    frames = gains * rng.normal(charges[:, None] * shares, 8)
    return np.where(frames < 60, 0, frames)


def gas_run(count, seed, noise=8, gains=1, truth=None, **options):
    rng = np.random.default_rng(seed)
    truth = rng.uniform(4, CHANNELS - 5, count) if truth is None else truth
    options |= {"threshold": 59 / noise, "suppressed_below": 60}
    found = find_clusters(gas_frames(truth, rng, gains), noise, **options)
    return truth, found.per_event(truth.size)


def straight_tracks(count, seed):
    return np.linspace(*np.random.default_rng(seed).uniform(4, CHANNELS - 5, (2, count)), 4)


def test_errors_depend_neither_on_a_guessed_noise_nor_on_a_varying_width():
    sigmas = []
    for noise in 2, 20:
        sensor = Sensor.calibrate(gas_run(2000, 1, noise)[1], straggling=0)
        truth, clusters = gas_run(2000, 2, noise)
        hits = sensor.locate(clusters)
        assert 0.85 < rms((hits.position - truth) / hits.sigma) < 1.15
        sigmas.append(np.median(hits.sigma))
    assert_allclose(*sigmas, rtol=0.1)


def test_the_laws_of_a_run_and_its_simulation_have_the_real_noise():
    truth = np.random.default_rng(1).uniform(0, 100, 4000)
    real = IDEAL.simulate(truth, rng=1)
    sensor = Sensor.calibrate(Clusters.from_windows(real.signals, 1.5), straggling=0.03)
    assert_allclose(sensor.simulate(truth, rng=2).signals[:, 0].std(), 4, rtol=0.1)
    assert_allclose(sensor.errors(cog3).std(), IDEAL.errors(cog3).std(), rtol=0.1)


@pytest.mark.filterwarnings("ignore:the hits are not spread evenly")
def test_positions_teach_what_the_model_lacks():
    """Here the particle is at the centroid of the squared readings, which no response gives."""

    def run(seed):
        clusters = silicon_run(3000, seed)[1]
        squares = np.maximum(clusters.signals, 0) ** 2
        truth = clusters.channel + squares @ np.arange(-2, 3) / squares.sum(axis=1)
        return np.random.default_rng(seed).normal(truth, 0.02), clusters

    (truth, clusters), (other_truth, others) = run(1), run(2)
    plain = Sensor.calibrate(clusters, straggling=0).locate(others)
    hits = Sensor.calibrate(clusters, positions=truth).locate(others)
    assert rms(hits.position - other_truth) < 0.025 < 0.3 * rms(plain.position - other_truth)
    assert np.median(hits.sigma) < 0.5 * np.median(plain.sigma)


@pytest.mark.parametrize("seed", range(3))
def test_a_hundred_tracks_do_no_harm_to_a_sensor_that_the_model_describes(seed):
    clusters = [
        IDEAL.simulate(own, 10 * seed + i) for i, own in enumerate(straight_tracks(100, seed))
    ]
    sensor = calibrate_on_tracks(range(4), [IDEAL] * 4, clusters, gains=True)[0]
    truth = np.random.default_rng(9).uniform(4, CHANNELS - 5, 5000)
    before, after = (own.locate(IDEAL.simulate(truth, 9)).position for own in (IDEAL, sensor))
    assert rms(after - truth) < 1.03 * rms(before - truth)


@pytest.fixture(scope="module")
def with_gains():
    truth, clusters = gas_run(4000, 1, gains=GAINS)
    return Sensor.calibrate(clusters, positions=truth, gains=True)


def test_gains_are_recovered_and_applied(with_gains):
    # Positions measure how a gain differs from its neighbours'.
    assert (
        rms(np.diff(np.log(with_gains.gains[5:-5] / GAINS[5 : with_gains.gains.size - 5]))) < 0.01
    )
    assert_allclose(with_gains.gains[:2], 1, atol=0.01)  # these never fire
    truth, clusters = gas_run(3000, 2, gains=GAINS)
    hits, even = with_gains.locate(clusters), gas_run(3000, 2)[1]
    best = Sensor.calibrate(even, positions=truth).locate(even)
    assert rms(hits.position - truth) < 1.15 * rms(best.position - truth)
    assert 0.85 < rms((hits.position - truth) / hits.sigma) < 1.15


def test_gains_from_tracks_leave_the_pulls_right(with_gains):
    def layers(count, seed):
        runs = enumerate(straight_tracks(count, seed))
        return [
            gas_run(0, 9 * seed + i, gains=np.roll(GAINS, 7 * i), truth=own)[1] for i, own in runs
        ]

    residuals, sensors = [], [Sensor.calibrate(layers(1000, 1)[0])] * 4
    for gains in False, True:
        found = calibrate_on_tracks(range(4), sensors, layers(1000, 1), gains=gains)
        assert (found[0].gains is not None) == gains
        tracks = fit_tracks(range(4), [*map(Sensor.locate, found, layers(1000, 2))])
        residuals.append(rms(tracks.residuals))
    assert 0.85 < rms(tracks.residuals / tracks.residual_sigma) < 1.15
    assert residuals[1] < 0.7 * residuals[0]


def test_all_of_it_is_saved_simulated_and_drawn(with_gains, tmp_path):
    with_gains.save(tmp_path / "sensor.json")
    loaded, clusters = Sensor.load(tmp_path / "sensor.json"), gas_run(200, 2)[1]
    assert_array_equal(*([*s.locate(clusters).to_dict().values()] for s in (loaded, with_gains)))
    low, high = (5 + find(loaded.gains[5:30]) for find in (np.argmin, np.argmax))
    seeds = loaded.simulate([[low], [high]] * np.ones(500), rng=1).signals[..., 2].mean(axis=1)
    assert_allclose(seeds[1] / seeds[0], loaded.gains[high] / loaded.gains[low], rtol=0.02)
    figure = plot_sensor(loaded)[0].figure
    assert_array_equal(figure.axes[2].lines[0].get_ydata(), with_gains.gains)


def test_gains_need_positions_and_whole_channels(with_gains):
    truth, clusters = gas_run(600, 1)
    moved = Clusters.from_windows(clusters.signals, 8, clusters.channel + 0.25, suppressed_below=60)
    with pytest.raises(ValueError, match="`gains` need `positions`"):
        Sensor.calibrate(clusters, gains=True)
    with pytest.raises(ValueError, match="whole channel numbers"):
        Sensor.calibrate(moved, positions=truth + 0.25, gains=True)
    with pytest.raises(ValueError, match="whole channel numbers"):
        with_gains.locate(moved)
    with pytest.raises(TypeError, match="`gains` must be True or False"):
        Sensor.calibrate(clusters, positions=truth, gains=GAINS)


@pytest.mark.parametrize("partial", [False, True])
def test_dead_channels_are_listed_unless_they_were_given(partial):
    gains = ~np.isin(np.arange(CHANNELS), [12, 25, 26])
    with pytest.warns(UserWarning, match=r"never fire in a busy region: \[12, 25, 26\]"):
        Sensor.calibrate(gas_run(1500, 1, gains=gains)[1])
    Sensor.calibrate(gas_run(1500, 1, gains=gains, dead=[12, 25, 26], partial=partial)[1])


def test_a_threshold_in_counts_gets_a_warning():
    frames = np.random.default_rng(1).normal(48 * np.eye(30), 4)
    with pytest.warns(UserWarning, match="`threshold` is in sigmas"):
        assert not len(find_clusters(frames, 4, threshold=20))
    assert len(find_clusters(frames, 2, threshold=15)) == 26
    assert not len(find_clusters(frames - 48 * np.eye(30), 4, threshold=20))
