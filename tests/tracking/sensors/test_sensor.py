"""`Sensor.calibrate`, `locate` and `simulate`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from cases import FALSE_ALARM, silicon_run
from cogstats import cog5, set_workers
from cogstats.tracking import Clusters, Response, Sensor, StragglingWarning
from cogstats.tracking._sensors.learning import unfolding
from reference import rivals
from simulation.ideal import NARROW, plain_run, rms
from simulation.read_out import read_out
from simulation.silicon import SENSORS

IMPACTS = np.linspace(-0.5, 0.5, 41)
TRUTH, CLUSTERS = silicon_run(12_000, seed=2)
BY_HAND = Sensor(NARROW, stats.moyal(100, 10), 4, straggling=0)


def assert_errors_are_true(hits, truth):
    pulls, (low, high) = (hits.position - truth) / hits.sigma, hits.interval(0.95)
    assert_allclose(rms(pulls), 1, atol=0.15)
    assert_allclose(np.mean((low < truth) & (truth < high)), 0.95, atol=0.025)
    assert np.mean(np.abs(pulls) > 5) < 0.003
    assert 0.75 < rms(pulls[hits.sigma < np.quantile(hits.sigma, 1 / 3)]) < 1.3


def test_errors_are_true_and_smaller_than_with_eta(calibrated, engine):
    hits, impacts = calibrated.locate(CLUSTERS), TRUTH - CLUSTERS.channel
    assert_errors_are_true(hits, TRUTH)
    assert rms(hits.position - TRUTH) < rms(
        rivals.best_eta(CLUSTERS.signals, 4, impacts)[0] - impacts
    )


@pytest.mark.parametrize(
    ("kind", "error"), [("floating", 0.1), pytest.param("inclined", 0, marks=pytest.mark.sweep)]
)
def test_suppressed_and_clipped_readings_in_a_mirrored_layer(kind, error):
    truth, clusters = silicon_run(12_000, seed=2, kind=kind)
    clusters = read_out(SENSORS[kind], clusters.signals, clusters.channel, is_limited=True)
    positions = 500 - 80 * truth
    known = np.random.default_rng(1).normal(positions, 80 * error)
    sensor = Sensor.calibrate(
        clusters[::2], pitch=-80, origin=500, positions=known[::2], position_error=80 * error
    )
    assert_errors_are_true(sensor.locate(clusters[1::2]), positions[1::2])
    drawn = sensor.simulate(positions, rng=1).signals
    assert drawn.max() == clusters.signals.max()
    assert_allclose(np.mean(drawn == 0), np.mean(clusters.signals == 0), atol=0.02)


@pytest.mark.sweep
def test_clusters_alone_give_a_sharp_response_with_lopsided_coupling():
    cloud = Response.gaussian(0.12)
    shares = cloud(cloud.offsets, strips=3) @ [0.08, 0.95, -0.03]
    truth = Response(cloud.offsets, shares)
    windows, impacts = plain_run(truth, stats.moyal(25, 2.5), 0, 8000)
    clusters = Clusters.from_windows(windows, 1)
    sensor = Sensor.calibrate(clusters, straggling=0)
    assert_allclose(sensor.response(IMPACTS), truth(IMPACTS), atol=0.04)
    assert_allclose(np.median(sensor.charge), stats.moyal(25, 2.5).median(), rtol=0.02)
    hits = sensor.locate(clusters)
    assert_allclose(rms((hits.position - impacts) / hits.sigma), 1, atol=0.1)


def test_a_thousand_positions_give_a_drift(capsys):
    truth, clusters = TRUTH + 0.3, CLUSTERS
    sensor = Sensor.calibrate(clusters[:1000], positions=truth[:1000], progress=True)
    hits = sensor.locate(clusters)
    assert abs(np.median(hits.position - truth)) < 0.015
    assert_allclose(rms((hits.position - truth) / hits.sigma), 1, atol=0.25)
    assert "calibrate: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("window", "tolerance"),
    [
        ([0, 0, 95, 0, 0], 0.2),
        ([0, 0, 70, 31, 0], 0.1),
        ([0, np.nan, 88, 0, 0], 0.25),
        ([0, 0, 110, 40, 0], 0.3),
    ],
)
def test_limits_mean_what_they_say(window, tolerance):
    """Against the likelihood with normal cdfs, on a grid of impact points and charges."""
    impacts, charges = (
        np.linspace(-1, 1, 401),
        stats.moyal(100, 10).ppf(np.linspace(0.001, 0.999, 999)),
    )
    signals, readings = NARROW(impacts)[:, None] * charges[:, None], np.array(window)
    terms = np.select(
        [np.isnan(readings), readings < 12, readings >= 110],
        [1, special.ndtr((12 - signals) / 4), special.ndtr((signals - 110) / 4)],
        stats.norm.pdf(readings, signals, 4),
    )
    weights = terms.prod(axis=2).sum(axis=1)
    mean, sigma = (
        np.average(impacts, weights=weights),
        np.cov(impacts, aweights=weights, ddof=0) ** 0.5,
    )
    hit = BY_HAND.locate(Clusters.from_windows(window, 4, suppressed_below=12, saturated_at=110))
    assert abs(hit.position - mean) < 2 * tolerance * sigma
    assert_allclose(hit.sigma, sigma, rtol=tolerance)


def test_a_hit_beside_a_dead_strip_has_a_larger_error():
    positions = np.random.default_rng(1).uniform(-0.5, 0.5, 5000)
    whole = np.random.default_rng(2).normal(
        BY_HAND.charge.repeat(5)[:, None] * NARROW(positions), 4
    )
    full, partial = (
        BY_HAND.locate(Clusters.from_windows(whole * known, 4))
        for known in (1, [1, 1, 1, np.nan, 1])
    )
    assert np.median((partial.sigma / full.sigma)[positions > 0.2]) > 2
    assert rms((partial.position - positions) / partial.sigma) < 1.1


def test_misfits_are_not_among_the_precise_hits(calibrated):
    unknown_straggling = Sensor(calibrated.response, calibrated.charge, 4, straggling=0)
    for sensor in calibrated, unknown_straggling:
        hits = sensor.locate(CLUSTERS)
        assert np.count_nonzero(hits.chi2 > 40) > 20
        assert hits.chi2[hits.sigma < np.quantile(hits.sigma, 0.1)].max() < 40


@given(st.floats(-30, 30), st.floats(-1e3, 1e3), st.sampled_from([-80, 0.025]))
def test_units_and_mirrors_do_not_matter(decades, origin, pitch):
    unit, few = 10**decades, CLUSTERS[:20]
    sensor = Sensor(
        NARROW,
        stats.moyal(100 * unit, 10 * unit),
        4 * unit,
        pitch=pitch,
        origin=origin,
        straggling=0,
    )
    hits = sensor.locate(Clusters.from_windows(unit * few.signals[:, ::-1], 4 * unit, -few.channel))
    plain = BY_HAND.locate(few)
    assert (np.abs((origin - hits.position) / pitch - plain.position) < 0.02 * plain.sigma).all()
    assert_allclose(hits.sigma / abs(pitch), plain.sigma, rtol=0.02)


def test_a_bad_cluster_spoils_no_other(calibrated):
    signals = CLUSTERS.signals[:6].copy()
    signals[0], signals[1, 2], signals[2], signals[3] = np.nan, np.inf, 0, 1e300
    hits = calibrated.locate(Clusters.from_windows(signals, 4, CLUSTERS.channel[:6]))
    assert np.isnan(hits.position[:2]).all()
    assert not (hits.sigma[2:4] < 0.2).any()
    assert_allclose(hits.position[4:], calibrated.locate(CLUSTERS[4:6]).position, rtol=1e-12)


def test_workers_change_no_value(calibrated):
    with set_workers(2):
        hits = calibrated.locate(CLUSTERS)
    assert_array_equal(hits.sigma, calibrated.locate(CLUSTERS).sigma)


def test_unknown_straggling_warns_once():
    sensor = Sensor(NARROW, 100, 4)
    with pytest.warns(StragglingWarning, match="`positions`.*`calibrate_on_tracks`.*`straggling`"):
        sensor.locate(CLUSTERS[:3])
    assert sensor.locate(CLUSTERS[:3]).shape == (3,)


def test_forgotten_limits_and_a_straggling_in_micrometres_get_a_warning():
    sensor = Sensor(NARROW, 100, 4, straggling=0, suppressed_below=12, saturated_at=90)
    signals = sensor.simulate(IMPACTS, rng=1).signals
    with pytest.warns(UserWarning, match="suppressed_below=12, saturated_at=90"):
        sensor.locate(Clusters.from_windows(signals, 4))
    assert np.isfinite(sensor.locate(CLUSTERS[:100]).position).all()
    with pytest.warns(UserWarning, match="in pitches"):
        Sensor(NARROW, 100, 4, pitch=60, straggling=1.8)


def test_a_calibration_says_when_it_did_not_converge(monkeypatch):
    monkeypatch.setattr(unfolding, "_MAX_ROUNDS", 14)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        Sensor.calibrate(CLUSTERS[:1000])


def test_simulate_agrees_with_a_plain_simulation():
    windows, impacts = plain_run(NARROW, stats.moyal(25, 2.5), 0.1, 30_000)
    positions = np.random.default_rng(5).uniform(0, 10, 30_000)
    sensor = Sensor(NARROW, stats.moyal(25, 2.5), 1, pitch=2, origin=7, straggling=0.1)
    drawn = sensor.simulate(7 + 2 * positions, rng=6)
    errors = cog5.centroid(drawn.signals) + drawn.channel - positions
    assert stats.ks_2samp(errors, cog5.centroid(windows) - impacts).pvalue > FALSE_ALARM
    assert stats.ks_2samp(drawn.signals[:, 2], windows[:, 2]).pvalue > FALSE_ALARM


def test_a_calibrated_sensor_has_true_errors_on_its_own_clusters(calibrated):
    assert_errors_are_true(calibrated.locate(calibrated.simulate(TRUTH, rng=1)), TRUTH)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: Sensor(0.2, 100, 4), TypeError, "`response` must"),
        (lambda: Sensor(NARROW, -100, 4), ValueError, "`charge` must be positive"),
        (lambda: Sensor(NARROW, stats.gamma, 4), ValueError, "frozen distribution"),
        (lambda: Sensor(NARROW, 100, 0), ValueError, "`noise` must"),
        (lambda: Sensor(NARROW, 100, 4, pitch=0), ValueError, "`pitch` must"),
        (lambda: Sensor(NARROW, 100, 4, straggling=-1), ValueError, "`straggling` must"),
        (lambda: Sensor(NARROW, 100, 4, straggling=1e308), ValueError, "`straggling` is in"),
        (lambda: Response.gaussian(1e308), ValueError, "in pitches"),
        (lambda: Response.gaussian(0.2, incline=1e308), ValueError, "in pitches"),
        (lambda: BY_HAND.locate(CLUSTERS.signals), TypeError, "from_windows"),
        (lambda: BY_HAND.simulate([1], strips=4), ValueError, "odd"),
        (lambda: Sensor.calibrate(CLUSTERS[:100]), ValueError, "at least 500"),
        (lambda: Sensor.calibrate(CLUSTERS, positions=TRUTH[1:]), ValueError, "`positions` must"),
        (lambda: Sensor.calibrate(CLUSTERS, position_error=-1), ValueError, "`position_error`"),
        (
            lambda: Sensor.calibrate(CLUSTERS[:600], positions=80 * TRUTH[:600]),
            ValueError,
            "their unit",
        ),
        (
            lambda: Sensor.calibrate(Clusters.from_windows(-CLUSTERS.signals, 4)),
            ValueError,
            "positive",
        ),
    ],
)
def test_bad_input_names_the_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
