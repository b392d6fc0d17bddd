"""`locate`, the likelihood of the centroid alone."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from cogstats import cog2, cog4, make_cog
from cogstats.tracking import Response, fit_tracks, locate
from simulation.ideal import DIPPED, NARROW, NOISE, Z, rms, simulate

RUN = simulate(4000)
FEW = RUN.signals[:8]


@pytest.fixture(scope="module")
def hits():
    return locate(RUN.signals, NOISE, NARROW, loc=RUN.seed)


@pytest.mark.sweep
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
    ],
)
def test_bad_input_names_the_cause(hits, call, error, cause):
    with pytest.raises(error, match=cause):
        call(hits)


@pytest.mark.parametrize(
    "window", [[0, 5, 330, 260, 90], [0, 90, 100, 90, 0], [500, 506, 628, 506, 500]]
)
def test_a_window_that_fits_no_impact_point_is_not_precise(window):
    hit = locate(window, 4, NARROW)
    low, high = hit.interval(0.997)
    assert hit.ndof == 3
    assert hit.chi2 > 100
    assert abs(hit.position) < 3 * hit.sigma
    assert low < 0 < high
    assert hit.log_likelihood(0) > hit.log_likelihood(hit.mode) - 5


def test_chi2_follows_its_law_and_many_misfits_get_a_warning(hits):
    assert_allclose(np.median(hits.chi2), special.chdtri(3, 0.5), rtol=0.1)
    with pytest.warns(UserWarning, match="fit no impact point"):
        locate(FEW + 500, NOISE, NARROW)


def test_a_noisy_neighbour_does_not_mislead():
    hit = locate([-5, 22, 57, 30, -5], [4, 4, 4, 8, 4], NARROW)
    assert abs(hit.position + 0.32) < 5 * hit.sigma
    rng, noise = np.random.default_rng(1), [4, 4, 4, 8, 4]
    impacts = rng.uniform(-0.5, 0.5, 20_000)
    hits = locate(rng.normal(100 * NARROW(impacts), noise), noise, NARROW)
    assert rms((hits.position - impacts) / hits.sigma) < 1.15
