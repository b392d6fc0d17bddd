"""`Response`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cogstats import make_cog
from cogstats.tracking import Response, locate
from simulation.ideal import NARROW, plain_run, rms, simulate

IMPACTS = np.linspace(-0.5, 0.5, 41)


@pytest.mark.parametrize("incline", [0, 1e-7, 0.8, -2.5])
def test_gaussian_response_matches_a_cloud_of_electrons(incline):
    rng = np.random.default_rng(1)
    arrival = rng.normal(0.3, 0.25, 10**6) + incline * rng.uniform(-0.5, 0.5, 10**6)
    strip = arrival.round() + rng.choice([-2, -1, 0, 1, 2], 10**6, p=[0.01, 0.05, 0.88, 0.05, 0.01])
    expected = np.histogram(strip, np.arange(-4.5, 5))[0] / 10**6
    response = Response.gaussian(0.25, [0.05, 0.01], incline=incline)
    assert_allclose(response(0.3, strips=9), expected, atol=2e-3)
    assert_allclose(response(IMPACTS, strips=15).sum(axis=1), 1, rtol=1e-9)


def test_far_and_missing_impact_points():
    assert_array_equal(NARROW([-1e30, np.inf, np.nan], strips=1), [[0], [0], [np.nan]])


def test_scan_recovers_an_asymmetric_response():
    truth = Response([-1.2, -0.4, 0.2, 1.0, 1.6], [0, 0.7, 0.6, 0.1, 0])
    shares = truth(IMPACTS) / truth(IMPACTS).sum(axis=1, keepdims=True)
    assert_allclose(Response.from_scan(IMPACTS, 90 * shares)(IMPACTS), shares, atol=0.01)


def test_scan_of_noisy_events_with_gaps():
    run = simulate(3000)
    run.signals[::7, 0, 1] = np.nan
    response = Response.from_scan(run.impact - run.seed, run.signals)
    assert_allclose(response(IMPACTS), NARROW(IMPACTS), atol=0.01)


@pytest.mark.parametrize(
    "truth",
    [
        NARROW,
        pytest.param(Response.gaussian(0.5, [0.04]), marks=pytest.mark.sweep),
        pytest.param(Response.gaussian(0.2, [0.04], incline=1), marks=pytest.mark.sweep),
    ],
)
def test_clusters_alone_recover_the_response(truth):
    response = Response.from_clusters(simulate(4000, truth, charge=400).signals)
    assert_allclose(pickle.loads(pickle.dumps(response))(IMPACTS), truth(IMPACTS), atol=0.02)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Response.gaussian(0), "`width` must be"),
        (lambda: Response.gaussian(32), "in pitches"),
        (lambda: Response.gaussian([0.2, 0.3]), "finite numbers"),
        (lambda: Response.gaussian(0.2, [0.4, 0.2]), "`coupling` must"),
        (lambda: Response.gaussian(0.2, [np.nan]), "`coupling` must"),
        (lambda: Response([0, 1], [1]), "equally long"),
        (lambda: Response([1, 0], [1, 1]), "must increase"),
        (lambda: Response([0, 1], [0, np.nan]), "must be finite"),
        (lambda: NARROW(0, strips=4), "odd"),
        (lambda: NARROW(0, strips=10**9 + 1), "`strips` must"),
        (lambda: Response.from_scan(IMPACTS / 3, NARROW(IMPACTS)), "cover a whole pitch"),
        (lambda: Response.from_scan(IMPACTS * 157, NARROW(IMPACTS)), "in pitches"),
        (lambda: Response.from_scan(IMPACTS * 80, NARROW(IMPACTS)), "in pitches from"),
        (lambda: Response.from_scan(-IMPACTS, NARROW(IMPACTS)), "change their sign"),
        (lambda: Response.from_scan(-IMPACTS, -NARROW(IMPACTS)), "change their sign"),
        (lambda: Response.from_scan(IMPACTS[1:], NARROW(IMPACTS)), "do not broadcast"),
        (lambda: Response.from_scan(IMPACTS, np.zeros((41, 5))), "no charge"),
        (lambda: Response.from_clusters(NARROW(IMPACTS)), "at least 200"),
        (lambda: Response.from_clusters(np.tile([9, 1, 0], (300, 1))), "centred on their seeds"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_negative_cross_talk():
    assert_allclose(Response.gaussian(0.05, [-0.04])(0), [0, -0.04, 1.08, -0.04, 0], atol=1e-9)


def test_the_table_gives_the_response_back():
    assert_array_equal(Response(NARROW.offsets, NARROW.shares)(IMPACTS), NARROW(IMPACTS))


@pytest.mark.sweep
def test_clusters_of_steep_tracks_give_a_response_as_good_as_the_true_one():
    truth = Response.gaussian(0.2, [0.04], incline=4)
    windows, impacts = plain_run(truth, stats.uniform(100, 1e-9), 0, 6000, strips=9)
    fixed = make_cog(range(-3, 4))
    learnt, true = (
        rms(locate(windows, 1, response, fixed).position - impacts)
        for response in (Response.from_clusters(windows), truth)
    )
    assert learnt < 1.1 * true
