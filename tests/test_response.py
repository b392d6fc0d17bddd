"""`Response` and `find_clusters`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cogstats.tracking import Response, find_clusters
from simulation import NARROW, simulate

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
    "truth", [NARROW, Response.gaussian(0.5, [0.04]), Response.gaussian(0.2, [0.04], incline=1)]
)
def test_eta_method_recovers_the_response(truth):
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
        (lambda: Response.from_scan(IMPACTS / 3, NARROW(IMPACTS)), "cover a whole pitch"),
        (lambda: Response.from_scan(IMPACTS * 157, NARROW(IMPACTS)), "in pitches"),
        (lambda: Response.from_scan(IMPACTS * 80, NARROW(IMPACTS)), "in pitches from"),
        (lambda: Response.from_scan(-IMPACTS, NARROW(IMPACTS)), "change their sign"),
        (lambda: Response.from_scan(-IMPACTS, -NARROW(IMPACTS)), "change their sign"),
        (lambda: Response.from_scan(IMPACTS[1:], NARROW(IMPACTS)), "do not broadcast"),
        (lambda: Response.from_scan(IMPACTS, np.zeros((41, 5))), "no charge"),
        (lambda: Response.from_clusters(NARROW(IMPACTS)), "at least 200"),
        (lambda: Response.from_clusters(np.tile([9, 1, 0], (300, 1))), "centred on their seeds"),
        (lambda: find_clusters(np.zeros((2, 3, 9)), 1), r"\(events, channels\)"),
        (lambda: find_clusters(np.zeros((2, 3)), 1), "too few"),
        (lambda: find_clusters(np.zeros((2, 9)), 1, strips=4), "odd"),
        (lambda: find_clusters(np.zeros((2, 9)), [1, 2]), "one number or 9"),
        (lambda: find_clusters(np.zeros((2, 9)), np.arange(9)), "`noise` must be finite"),
        (lambda: find_clusters(np.zeros((2, 9)), 1, dead=[9]), "`dead` must list"),
        (lambda: find_clusters(np.zeros((2, 9)), 1, threshold=-1), "`threshold` must"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("dead", [[20], {20}, np.arange(30) == 20, np.eye(30, dtype=int)[20]])
def test_clusters_and_what_is_left_out(dead):
    frames, noise = np.zeros((6, 30)), np.full(30, 2.0)
    noise[[5, 20]] = 20, 0
    frames[0, [5, 9, 10, 15]] = 50, 40, 40, 11  # under its own threshold, a tie, a small one
    frames[2, [1, 27, 29]] = 50, 60, 50
    frames[3, [18, 20]] = 50, 900
    frames[4, [10, 12]] = 30, 80
    frames[5, [10, 11]] = 50, np.nan
    found = pickle.loads(pickle.dumps(find_clusters(frames, noise, dead=dead)))
    assert list(zip(found.event, found.channel, strict=True)) == [(0, 9), (0, 15), (2, 27), (4, 12)]
    assert_array_equal(found.signals[0], [0, 0, 40, 40, 0])
    assert_array_equal(found.noise, np.full((4, 5), 2))
    assert {reason: seeds.tolist() for reason, seeds in found.left_out.items()} == {
        "edge": [[2, 1], [2, 29]],
        "dead": [[3, 18], [5, 10]],
        "overlap": [[4, 10]],
    }


@pytest.mark.parametrize("events", [0, 3])
def test_no_clusters(events):
    assert find_clusters(np.zeros((events, 9)), 1).signals.shape == (0, 5)


def test_many_integer_frames_with_a_progress_bar(capsys):
    channels = np.random.default_rng(1).integers(3, 125, 5000)
    frames = np.zeros((5000, 128), np.uint16)
    frames[np.arange(5000), channels] = 100
    found = find_clusters(frames, 2, strips=7, progress=True)
    assert_array_equal([found.event, found.channel], [np.arange(5000), channels])
    assert "100%" in capsys.readouterr().err
