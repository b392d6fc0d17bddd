"""`fit_tracks` on the hits of `locate`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from cogstats import cog2, cog4, cog5
from cogstats.tracking import Response, fit_tracks, locate
from reference.rivals import eta
from simulation.ideal import DIPPED, NARROW, NOISE, Z, least_squares_slope, rms, simulate

RUN = simulate(4000)
FEW = RUN.signals[:8]


@pytest.fixture(scope="module")
def hits():
    return locate(RUN.signals, NOISE, NARROW, loc=RUN.seed)


def slope_errors(tracks):
    return tracks.coefficients[:, 1] - RUN.slope


def test_slope_is_twice_as_good_as_with_eta_and_least_squares(hits):
    tracks = fit_tracks(Z, hits)
    usual = least_squares_slope(RUN.seed + eta(cog2.centroid(RUN.signals))) - RUN.slope
    assert rms(slope_errors(tracks)) < 0.52 * rms(usual)
    assert_allclose(rms(slope_errors(tracks) / tracks.covariance[:, 1, 1] ** 0.5), 1, atol=0.15)

    measured = locate(RUN.signals, NOISE, Response.from_clusters(RUN.signals), loc=RUN.seed)
    assert rms(slope_errors(fit_tracks(Z, measured))) < 1.15 * rms(slope_errors(tracks))


@pytest.mark.parametrize(
    ("response", "algorithm"),
    [
        (NARROW, cog2),
        pytest.param(Response.gaussian(0.3, [0.1, 0.03]), cog4, marks=pytest.mark.sweep),
        pytest.param(DIPPED, cog2, marks=pytest.mark.sweep),
        pytest.param(DIPPED, cog5, marks=pytest.mark.sweep),
    ],
)
def test_tracks_agree_with_a_dense_grid(response, algorithm):
    run = simulate(12, response)
    hits = locate(run.signals, NOISE, response, algorithm, loc=run.seed)
    tracks = fit_tracks(Z, hits)
    ends = np.reshape(np.meshgrid(*[np.linspace(-0.6, 0.6, 241)] * 2), (2, -1, 1))
    for i, impacts in enumerate(run.impact):
        logs = hits[i].log_likelihood(impacts + ends[0] * (1 - Z / 5) + ends[1] * Z / 5)
        slopes, weights = (
            run.slope[i] + (ends[1] - ends[0])[:, 0] / 5,
            special.softmax(logs.sum(axis=1)),
        )
        sigma = np.sqrt(np.cov(slopes, aweights=weights, ddof=0))
        assert abs(tracks.coefficients[i, 1] - weights @ slopes) < 0.25 * sigma
        assert_allclose(tracks.covariance[i, 1, 1] ** 0.5, sigma, rtol=0.25)


def test_parabolas_far_from_the_origin():
    z = 1000 + 30 * Z
    truth = np.array([70, -0.2, 1e-4])
    bend = np.polynomial.polynomial.polyval(z, truth)
    hits = locate(RUN.signals[:500], NOISE, NARROW, loc=(RUN.seed - RUN.impact)[:500] + bend)
    tracks = fit_tracks(np.tile(z, (500, 1)), hits, degree=2)
    errors = tracks.coefficients - truth
    chi2 = np.einsum(
        "ti,ti->t", errors, np.linalg.solve(tracks.covariance, errors[..., None])[..., 0]
    )
    assert_allclose(chi2.mean(), 3, rtol=0.15)


@pytest.mark.parametrize(("wrong", "growth"), [(1, 2), (2, 3)])
def test_outliers_are_absorbed(hits, wrong, growth):
    moved = np.random.default_rng(1).permuted(np.tile(wrong > Z, (1000, 1)), axis=1)
    spoiled = locate(RUN.signals[:1000], NOISE, NARROW, loc=RUN.seed[:1000] + 2 * moved)
    tracks, clean = fit_tracks(Z, spoiled, outlier_fraction=0.01), fit_tracks(Z, hits[:1000])
    errors = [np.abs(t.coefficients[:, 1] - RUN.slope[:1000]) for t in (tracks, clean)]
    assert tracks.failed.mean() < 0.005
    assert np.nanmedian(errors[0]) < growth * np.median(errors[1])


def test_chi2_tells_good_tracks_from_bad(hits):
    good = fit_tracks(Z, hits[:1000]).chi2
    assert_allclose(good.mean(), 4, rtol=0.15)
    assert np.mean(good > 20) < 0.005
    seeds = RUN.seed[:8]
    for loc in seeds + 2 * (Z == 3), 80 * seeds:
        bad = fit_tracks(Z, locate(FEW, NOISE, NARROW, loc=loc))
        assert_array_equal(np.isnan(bad.chi2), bad.failed)
        assert (bad.chi2[~bad.failed] > 100).all()


def test_tracks_that_cannot_be_decided_fail(hits):
    assert fit_tracks(np.ones(6), hits[:3]).failed.all()
    assert fit_tracks([0, 0, 0, 1, 1, 1], hits[:3], degree=2).failed.all()
    kinked = locate(FEW[:, :3], NOISE, NARROW, loc=[0, 30, 0])
    assert fit_tracks(Z[:3], kinked, outlier_fraction=0.01).failed.all()


def test_no_hits():
    hits = locate(np.empty((0, 6, 5)), NOISE, NARROW)
    assert hits.interval()[0].shape == (0, 6)
    assert fit_tracks(Z, hits).covariance.shape == (0, 2, 2)


def test_results_pickle(hits):
    copy = pickle.loads(pickle.dumps(hits[:5]))
    assert_array_equal(copy.log_likelihood(RUN.impact[:5]), hits[:5].log_likelihood(RUN.impact[:5]))
    tracks = fit_tracks(Z, copy)
    assert_array_equal(pickle.loads(pickle.dumps(tracks)).covariance, tracks.covariance)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda h: fit_tracks(Z, h.position), TypeError, "result of `locate`"),
        (lambda h: fit_tracks(Z[1:], h), ValueError, "`z` must have"),
        (lambda h: fit_tracks(np.arange(4000), h[:, 0]), ValueError, "at most 100 layers"),
        (lambda h: fit_tracks(Z, h, degree=3), ValueError, "`degree` must be"),
        (lambda h: fit_tracks(Z, h, outlier_fraction=1), ValueError, "`outlier_fraction` must"),
        (lambda h: fit_tracks(Z, h, scattering=-1), ValueError, "`scattering` must"),
        (lambda h: fit_tracks(Z, h, scattering=np.ones(4000)), ValueError, r"\(tracks, 1\)"),
        (lambda h: fit_tracks(Z, h, exclude=[6]), ValueError, "`exclude` must"),
        (lambda h: fit_tracks(Z[:2], [h[:, 0], h[1:, 1]]), ValueError, "per_event"),
    ],
)
def test_bad_input_names_the_cause(hits, call, error, cause):
    with pytest.raises(error, match=cause):
        call(hits)
