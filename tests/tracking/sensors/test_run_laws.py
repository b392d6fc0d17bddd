"""`Sensor.centroids` and `Sensor.errors`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from cases import FALSE_ALARM, silicon_run
from cogstats import MomentWarning, cog2, cog3_both, cog4, cog5, make_cog
from cogstats.plotting import plot_fit
from cogstats.tracking import Response, Sensor, StragglingWarning
from reference.rivals import eta
from simulation.ideal import BY_HAND, NARROW, largest_distance, plain_run

CHARGE = stats.moyal(14, 1.4)
SENSOR = Sensor(NARROW, CHARGE, 1, pitch=-80, straggling=0.05)
WINDOWS, IMPACTS = plain_run(NARROW, CHARGE, 0.05, 300_000)
# So many clusters alone are further off than this once in ten thousand times.
CLOSE = 0.004


@pytest.mark.sweep
def test_both_laws_agree_with_a_plain_simulation(dist):
    x = dist.centroid(WINDOWS)
    assert largest_distance(x, SENSOR.centroids(dist)) < CLOSE
    assert largest_distance(-80 * (x - IMPACTS), SENSOR.errors(dist)) < CLOSE


def test_inclined_tracks_and_an_algorithm_of_ones_own():
    own = make_cog([-1, 0, 1], [([0, 1], [(1, -1)]), ([-1, 0, 1], [(-1, 1)])])
    windows, _ = plain_run(BY_HAND["inclined"], CHARGE, 0, 300_000)
    law = Sensor(BY_HAND["inclined"], CHARGE, 1).centroids(own)
    assert largest_distance(own.centroid(windows), law) < CLOSE


def test_the_eta_correction():
    errors, law = -80 * (eta(cog2.centroid(WINDOWS)) - IMPACTS), SENSOR.errors(cog2, eta=True)
    assert largest_distance(errors, law) < 2 * CLOSE
    assert largest_distance(law.rvs(300_000, random_state=1), law) < CLOSE
    assert_allclose(law.std(), errors.std(), rtol=0.01)


def test_eta_does_not_spoil_the_centroids_of_steep_tracks():
    sensor = Sensor(Response.gaussian(0.15, incline=2.7), 40, 1, straggling=0)
    plain, corrected = (np.ptp(sensor.errors(cog5, eta=on).interval(0.9)) for on in (False, True))
    assert_allclose(corrected, plain, rtol=0.05)


def test_another_law_of_impact_points_and_a_threshold():
    beam = stats.norm(0.35, 0.1)
    windows, impacts = plain_run(NARROW, CHARGE, 0.05, 500_000, beam.rvs(500_000, random_state=7))
    errors = -80 * (cog4.centroid(windows) - impacts)[windows[:, 2] > 10]
    law = SENSOR.errors(cog4, impact=beam, threshold=10)
    assert 0.5 < errors.size / 500_000 < 0.9
    assert largest_distance(errors, law) < CLOSE
    assert stats.kstest(law.rvs(20_000, random_state=1), law.cdf).pvalue > FALSE_ALARM


@pytest.mark.parametrize("charge", [40, 1000])
def test_one_point_and_one_charge_give_the_exact_density(dist, charge):
    law = Sensor(NARROW, charge, 1).centroids(dist, impact=0.05)
    exact = dist.from_strips(charge * NARROW(0.05), 1)
    x = np.linspace(*exact.ppf([1e-6, 1 - 1e-6]), 2000)
    assert_allclose(law.pdf(x), exact.pdf(x), atol=1e-3 * exact.pdf(x).max())
    assert_allclose([law.mean(), law.std()], [exact.mean(), exact.std()], rtol=2e-3, atol=1e-5)


def test_far_tails_of_a_fixed_window():
    law, x = Sensor(NARROW, 25, 1).centroids(cog5, impact=0), [-30, 2, 5]
    exact = cog5.from_strips(25 * NARROW(0), 1)
    # So far out the sum is near 0, and the seed often loses, which this law allows for.
    assert np.isfinite(law.logpdf(x)).all()
    assert_allclose(law.logpdf(x), exact.logpdf(x), rtol=0.05)


def test_it_is_a_frozen_distribution(engine):
    law, t = SENSOR.centroids(cog2), np.linspace(-14, 14, 20_001)
    # The density ends in a step at each border, which takes a fine grid.
    x = np.union1d(np.sinh(t), np.linspace(-0.6, 0.6, 1_000_001))
    assert_allclose(integrate.trapezoid(law.pdf(x), x), 1, atol=1e-6)
    levels = np.array([1e-9, 0.1, 0.45, 0.9])
    assert_allclose(law.cdf(law.ppf(levels)), levels, rtol=1e-9)
    assert_allclose(law.sf(law.isf(levels)), levels, rtol=1e-9)
    for same in pickle.loads(pickle.dumps(law)), SENSOR.centroids(cog2):
        assert_array_equal(same.logpdf(t[::1000]), law.logpdf(t[::1000]))
    sample = law.rvs((100, 200), random_state=np.random.RandomState(1))
    assert stats.kstest(sample.ravel(), law.cdf).pvalue > FALSE_ALARM
    assert plot_fit(law, sample)[0].get_ylabel() == "density (per pitch)"


def test_a_faint_run_has_no_variance():
    with pytest.warns(MomentWarning):
        assert np.isnan(Sensor(NARROW, 5, 1).centroids(cog5).var())


@pytest.mark.parametrize("algorithm", [cog2, cog3_both])
def test_a_calibrated_sensor_predicts_another_run(calibrated, algorithm):
    truth, clusters = silicon_run(12_000, seed=2)
    # Whole counts would put the centroids on a lattice.
    spread = clusters.signals + np.random.default_rng(1).uniform(-0.5, 0.5, clusters.signals.shape)
    x, errors = algorithm.centroid(spread), calibrated.errors(algorithm)
    assert largest_distance(x, calibrated.centroids(algorithm)) < 0.025
    assert_allclose(errors.std(), np.std(x + clusters.channel - truth), rtol=0.12)
    assert largest_distance(errors.rvs(300_000, random_state=1), errors) < CLOSE


def test_limits_that_no_reading_reaches_change_nothing():
    limited = Sensor(
        NARROW, CHARGE, 1, pitch=-80, straggling=0.05, suppressed_below=-50, saturated_at=1e6
    )
    x = np.linspace(-1, 1, 9)
    assert_array_equal(limited.centroids(cog2).cdf(x), SENSOR.centroids(cog2).cdf(x))
    with pytest.raises(ValueError, match="point masses"):
        Sensor(NARROW, CHARGE, 1, saturated_at=25).centroids(cog2)


def test_a_calibrated_sensor_keeps_the_threshold_of_its_clusters(tmp_path):
    rng = np.random.default_rng(1)
    truth = rng.uniform(0, 100, 6000)
    clusters = Sensor(NARROW, rng.uniform(2, 30, 1000), 1, straggling=0).simulate(truth, rng)
    found = clusters.signals[:, 2] > 5
    Sensor.calibrate(clusters[found], straggling=0).save(tmp_path / "sensor.json")
    sensor, x = Sensor.load(tmp_path / "sensor.json"), cog2.centroid(clusters.signals)
    law = sensor.errors(cog2)
    assert_allclose(law.std(), np.std((x + clusters.channel - truth)[found]), rtol=0.07)
    assert largest_distance(x[found], sensor.centroids(cog2)) < 0.025
    assert largest_distance(law.rvs(300_000, random_state=1), law) < CLOSE


@pytest.mark.parametrize("impact", [10, -10, stats.norm(0, 5)])
def test_an_impact_point_in_micrometres_gets_a_warning(impact):
    with pytest.warns(UserWarning, match="`impact` is in pitches"):
        SENSOR.errors(cog2, impact=impact)


def test_clusters_that_are_too_bright_get_a_warning():
    sensor = Sensor(NARROW, 10_000, 1)
    with pytest.warns(RuntimeWarning, match="too bright.*`simulate`"):
        sensor.centroids(cog5, threshold=5)


def test_what_has_no_such_law_is_refused():
    with pytest.raises(ValueError, match=r"point masses.*`simulate`"):
        Sensor(NARROW, 100, 4, suppressed_below=12).centroids(cog2)
    with pytest.raises(ValueError, match="correlated"):
        SENSOR.centroids(cog2.from_strips([1, 9, 1], 1, 0.5 + 0.5 * np.eye(3)).dist)
    with pytest.raises(ValueError, match="passes only"):
        SENSOR.centroids(cog2, threshold=100)
    with pytest.raises(ValueError, match="`impact` must"):
        SENSOR.centroids(cog2, impact=np.nan)
    with pytest.raises(TypeError, match="`algorithm` must"):
        SENSOR.errors("cog2")
    with pytest.warns(StragglingWarning):
        Sensor(NARROW, 100, 4).errors(cog5)
