"""`locate` and `fit_tracks`."""

import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from cogstats import cog2, cog4, cog5, make_cog
from cogstats.tracking import Response, fit_tracks, locate
from simulation import NARROW, NOISE, Z, eta, least_squares_slope, rms, simulate

RUN = simulate(4000)
FEW = RUN.signals[:8]
# A strip's share dips at its centre, so one centroid can come from several impact points.
DIPPED = Response([-1.5, -0.7, -0.3, 0, 0.3, 0.7, 1.5], [0, 0.15, 0.8, 0.5, 0.8, 0.15, 0])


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


@pytest.mark.parametrize("response", [NARROW, Response.gaussian(0.2, [0.04], incline=1.5)])
def test_pulls_have_unit_width_and_intervals_cover(dist, response):
    run = simulate(500, response)
    hits = locate(run.signals, NOISE, response, dist, loc=run.seed)
    assert_allclose(rms((hits.position - run.impact) / hits.sigma), 1, atol=0.1)
    low, high = hits.interval(0.9)
    assert_allclose(np.mean((low < run.impact) & (run.impact < high)), 0.9, atol=0.03)


@pytest.mark.parametrize("response", [NARROW, DIPPED, Response.gaussian(0.6)])
@pytest.mark.parametrize("charge", [40, 140, 2000])
@pytest.mark.parametrize("algorithm", [cog2, cog4])
def test_search_agrees_with_a_dense_grid(response, charge, algorithm):
    hits = locate(
        simulate(4, response, charge).signals.reshape(-1, 5), NOISE, response, algorithm, 50, 10
    )
    grid, step = np.linspace(35, 65, 15_001, retstep=True)
    logs = hits.log_likelihood(grid[:, None])
    weights = np.exp(logs) * step
    mean = grid @ weights / weights.sum(axis=0)
    sigma = np.sqrt(np.average((grid[:, None] - mean) ** 2, axis=0, weights=weights))
    assert_allclose(weights.sum(axis=0), 1, atol=0.03)
    assert (np.abs(hits.position - mean) < 0.05 * sigma).all()
    assert_allclose(hits.sigma, sigma, rtol=0.05)
    assert (hits.log_likelihood(hits.mode) > logs.max(axis=0) - 0.05).all()


def test_log_likelihood_is_the_density_of_the_centroid():
    signals, impacts = 140 * NARROW(0.3), np.array([0.2, 0.3, 0.4])
    expected = cog2.from_strips(140 * NARROW(impacts), NOISE).logpdf(cog2.centroid(signals))
    found = locate(signals, NOISE, NARROW).log_likelihood(impacts)
    assert_allclose(np.diff(found), np.diff(expected), rtol=0.01)


def test_position_crosses_a_border_smoothly(dist):
    impacts = np.linspace(0.3, 0.7, 81)
    for seeds in 0 * impacts, impacts.round():
        hits = locate(140 * NARROW(impacts - seeds), NOISE, NARROW, dist, loc=seeds)
        assert (np.abs(hits.position - impacts) < hits.sigma).all()
        assert (np.abs(np.diff(hits.position)) < 0.005 + 2 * hits.sigma[1:]).all()


def test_unequal_and_correlated_noise():
    rng = np.random.default_rng(1)
    impacts, noise = rng.uniform(-0.5, 0.5, 3000), rng.uniform(2, 6, (3000, 7))
    corr = 0.6 + 0.4 * np.eye(7)
    signals = 200 * NARROW(impacts, 7) + noise * rng.multivariate_normal(np.zeros(7), corr, 3000)
    hits = locate(signals, noise, NARROW, make_cog([-1, 0, 1]), corr=corr)
    assert_allclose(rms((hits.position - impacts) / hits.sigma), 1, atol=0.1)


def test_units_do_not_matter():
    plain = locate(FEW, NOISE, NARROW)
    for unit in 1.6e-19, 1e200:
        other = locate(FEW * unit, NOISE * unit, NARROW, loc=800, scale=80)
        assert_allclose(
            [other.position, other.sigma], [800 + 80 * plain.position, 80 * plain.sigma]
        )


def test_polarity_does_not_matter(dist):
    plain, flipped = (locate(sign * FEW, NOISE, NARROW, dist) for sign in (1, -1))
    assert_array_equal([flipped.position, flipped.sigma], [plain.position, plain.sigma])


def test_a_hit_beyond_the_search_is_missing(dist):
    impacts = np.array([-2, -1.45, -0.7, 0, 0.7, 1.45, 2])
    hits = locate(140 * NARROW(impacts, 7), NOISE, NARROW, dist)
    assert_array_equal(np.isnan(hits.position), np.abs(impacts) > 1)


def test_one_bad_hit_or_track_spoils_no_other():
    signals, noise, loc = (
        np.ma.array(FEW, copy=True),
        np.full(FEW.shape, NOISE),
        RUN.seed[:8].copy(),
    )
    signals[0, 0, 2], signals[0, 1, 2], noise[0, 2], loc[0, 3] = (
        np.nan,
        np.ma.masked,
        np.nan,
        np.nan,
    )
    signals[1, 1:], signals[2, 0], signals[3, 0] = np.inf, 0, 1e300
    hits, clean = (
        locate(signals, noise, NARROW, loc=loc),
        locate(FEW, NOISE, NARROW, loc=RUN.seed[:8]),
    )
    for field in hits.position, hits.sigma, hits.mode, hits.interval()[0]:
        assert np.isnan(field).sum(axis=1).tolist() == [4, 5, 0, 1, 0, 0, 0, 0]
    assert hits.sigma[2, 0] > 0.4
    tracks = fit_tracks(Z, hits)
    assert tracks.failed.tolist() == [False, True, *[False] * 6]
    assert np.isnan(tracks.covariance[1]).all()
    assert_allclose(tracks.coefficients[4:], fit_tracks(Z, clean[4:]).coefficients)
    assert_allclose(tracks.coefficients[0], fit_tracks(Z[4:], clean[0, 4:]).coefficients)


@pytest.mark.parametrize(
    ("response", "algorithm"),
    [(NARROW, cog2), (Response.gaussian(0.3, [0.1, 0.03]), cog4), (DIPPED, cog2), (DIPPED, cog5)],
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


def test_progress_bars_are_optional(capsys, monkeypatch):
    fit_tracks(Z, locate(FEW, NOISE, NARROW, loc=RUN.seed[:8], progress=True), progress=True)
    assert {"locate:", "fit_tracks:"} <= set(capsys.readouterr().err.split())
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="needs tqdm"):
        locate(FEW, NOISE, NARROW, progress=True)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda h: locate(FEW[..., :4], 4, NARROW), ValueError, "odd number"),
        (lambda h: locate(FEW[..., 1:4], 4, NARROW, cog4), ValueError, "too few"),
        (lambda h: locate(FEW, 0, NARROW), ValueError, "`noise` must be"),
        (lambda h: locate(FEW, 4, NARROW, loc=[1, 2]), ValueError, "do not broadcast"),
        (lambda h: locate(FEW, 4, NARROW, scale=0), ValueError, "`scale` must be"),
        (lambda h: locate(FEW, 4, NARROW, corr=np.eye(3)), ValueError, "correlation matrix"),
        (lambda h: locate(FEW, 4, 0.2), TypeError, "`response` must be"),
        (lambda h: locate(FEW, 4, NARROW, "cog2"), TypeError, "`algorithm` must be"),
        (lambda h: h.interval(68), ValueError, "`confidence` must be"),
        (lambda h: fit_tracks(Z, h.position), TypeError, "result of `locate`"),
        (lambda h: fit_tracks(Z[1:], h), ValueError, "`z` must have"),
        (lambda h: fit_tracks(np.arange(4000), h[:, 0]), ValueError, "at most 100 layers"),
        (lambda h: fit_tracks(Z, h, degree=3), ValueError, "`degree` must be"),
        (lambda h: fit_tracks(Z, h, outlier_fraction=1), ValueError, "`outlier_fraction` must"),
    ],
)
def test_bad_input_names_the_cause(hits, call, error, cause):
    with pytest.raises(error, match=cause):
        call(hits)
