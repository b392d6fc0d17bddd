"""`fit_tracks` with kinks, unlike layers and excluded ones."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cogstats.tracking import Hits, fit_tracks, locate, scattering_angle
from simulation.ideal import NARROW, Z, rms, scattered_tracks


def random_track(seed, layers=7):
    rng = np.random.default_rng(seed)
    z, sigmas = rng.uniform(0.3, 2, layers).cumsum(), rng.uniform(0.05, 0.5, layers)
    return z, rng.normal(3 + 0.2 * z, sigmas), sigmas, rng.uniform(0, 0.2, layers)


def kalman_smoother(z, positions, sigmas, kinks):
    """filterpy's states as they leave each layer. The first two hits give an exact start."""
    gap = z[1] - z[0]
    start = np.array([[0, 1], [-1 / gap, 1 / gap]])
    smoother = KalmanFilter(dim_x=2, dim_z=1)
    smoother.H, smoother.x = np.array([[1.0, 0]]), start @ positions[:2]
    smoother.P = start @ np.diag(sigmas[:2] ** 2) @ start.T + np.diag([0, kinks[1] ** 2])
    steps = [np.array([[1, step], [0, 1]]) for step in np.diff(z)]
    noises = [np.diag([0, kink**2]) for kink in kinks[1:]]
    first = smoother.x.copy(), smoother.P.copy()
    means, covariances, *_ = smoother.batch_filter(
        positions[2:], Fs=steps[1:], Qs=noises[1:], Rs=sigmas[2:] ** 2
    )
    filtered = np.array([first[0], *means]), np.array([first[1], *covariances])
    return smoother.rts_smoother(*filtered, Fs=steps, Qs=noises)[:2]


@given(st.integers(0, 2**32))
def test_gaussian_hits_give_the_kalman_smoother(seed):
    z, positions, sigmas, kinks = random_track(seed)
    means, covariances = kalman_smoother(z, positions, sigmas, kinks)
    tracks = fit_tracks(z, Hits.gaussian([positions], [sigmas]), scattering=kinks)
    # Halfway to the next layer, the slope and its covariance count too.
    for distance in np.zeros(6), np.append(np.diff(z)[1:] / 2, 1):
        position, sigma = tracks.at(z[1:] + distance)
        terms = np.column_stack([np.ones(6), distance])
        assert_allclose(position[0], np.vecdot(terms, means), rtol=1e-8)
        assert_allclose(
            sigma[0] ** 2, np.einsum("li,lij,lj->l", terms, covariances, terms), rtol=1e-8
        )


@pytest.mark.parametrize("degree", [1, 2])
def test_coefficients_and_chi2_are_those_of_generalised_least_squares(degree, engine):
    z, positions, sigmas, kinks = random_track(1)
    levers = np.maximum(z[:, None] - z[1:], 0) * kinks[1:]
    weights = np.linalg.inv(np.diag(sigmas**2) + levers @ levers.T)
    design = np.vander(z, degree + 1, increasing=True)
    covariance = np.linalg.inv(design.T @ weights @ design)
    coefficients = covariance @ design.T @ weights @ positions
    misses = positions - design @ coefficients
    track = fit_tracks(z, Hits.gaussian([positions], [sigmas]), degree, scattering=kinks)
    assert_allclose(track.coefficients[0], coefficients, rtol=1e-8)
    assert_allclose(track.covariance[0], covariance, rtol=1e-8)
    assert_allclose(
        [track.chi2[0], track.ndof[0]], [misses @ weights @ misses, 6 - degree], rtol=1e-8
    )


@given(st.integers(0, 2**32), st.permutations(range(7)), st.integers(0, 6))
def test_order_does_not_matter_and_residuals_are_unbiased(seed, order, layer):
    z, positions, sigmas, kinks = (values[order] for values in random_track(seed))
    hits = Hits.gaussian([positions], [sigmas])
    tracks = fit_tracks(z, hits, scattering=kinks)
    in_order = fit_tracks(np.sort(z), hits[:, z.argsort()], scattering=kinks[z.argsort()])
    assert_allclose(tracks.coefficients, in_order.coefficients, rtol=1e-9)
    position, sigma = fit_tracks(z, hits, scattering=kinks, exclude=[layer]).at(z[layer])
    assert_allclose(tracks.residuals[:, layer], positions[layer] - position, atol=1e-9)
    assert_allclose(tracks.residual_sigma[:, layer], np.hypot(sigma, sigmas[layer]), rtol=1e-9)


@pytest.fixture(scope="module")
def telescope(calibrated):
    """Three kinds of layers, and a kink for each track."""
    rng, kinks = np.random.default_rng(1), np.repeat([0.01, 0.1], 2000)[:, None]
    slopes, positions = scattered_tracks(4000, kinks, rng)
    hits = [calibrated.locate(calibrated.simulate(own, rng)) for own in positions.T]
    hits[0] = Hits.gaussian(rng.normal(positions[:, 0], 0.05), 0.05)
    seeds = positions[:, 4].round()
    hits[4] = locate(rng.normal(140 * NARROW(positions[:, 4] - seeds), 4), 4, NARROW, loc=seeds)
    return hits, kinks, slopes


def test_any_mix_of_layers_has_unit_pulls(telescope):
    hits, kinks, slopes = telescope
    tracks = fit_tracks(Z, hits, scattering=kinks)
    pulls = (tracks.coefficients[:, 1] - slopes) / tracks.covariance[:, 1, 1] ** 0.5
    assert_allclose([rms(own) for own in np.split(pulls, 2)], 1, atol=0.1)
    assert_allclose(
        [rms(own) for own in (tracks.residuals / tracks.residual_sigma).T], 1, atol=0.15
    )
    assert_allclose(np.median(tracks.chi2), 3.36, rtol=0.2)


def test_an_excluded_layer_has_no_say(telescope):
    hits, kinks, _ = telescope
    fits = [
        fit_tracks(
            Z, [*hits[:2], own, *hits[3:]], scattering=kinks, exclude=[2], outlier_fraction=0.01
        )
        for own in (hits[2], hits[2].shifted(1e3), None)
    ]
    for other in fits[1:]:
        assert_array_equal(
            [other.coefficients.T[1], other.chi2], [fits[0].coefficients.T[1], fits[0].chi2]
        )
    assert_allclose(fits[1].residuals[:, 2], fits[0].residuals[:, 2] + 1e3)


def test_scattering_that_is_left_out_gets_a_hint():
    _, positions = scattered_tracks(100, 0.3, np.random.default_rng(1))
    with pytest.warns(UserWarning, match="`scattering`.*`calibrate_on_tracks`"):
        fit_tracks(Z, Hits.gaussian(positions, 0.02))


def test_one_bad_track_spoils_no_other(telescope):
    hits, kinks = [layer[:5] for layer in telescope[0]], np.array([[np.nan], *[[0.01]] * 4])
    z = np.tile(Z, (5, 1))
    z[1] = np.nan
    spoiled = fit_tracks(z, [hits[0].shifted([0, 0, 1e300, 0, 0]), *hits[1:]], scattering=kinks)
    assert spoiled.failed[:2].all()
    assert_allclose(spoiled.coefficients[3:], fit_tracks(Z, hits, scattering=0.01).coefficients[3:])


def test_highlands_formula():
    assert_allclose(scattering_angle([1, 0, np.nan], 1000), [0.0136, 0, np.nan])
    assert_allclose(scattering_angle(np.exp(-5), 13.6), np.exp(-2.5) * 0.81)
    with pytest.warns(UserWarning, match="radiation lengths"):
        scattering_angle(300, 4000)
    with pytest.raises(ValueError, match="`momentum` must"):
        scattering_angle(0.01, 0)
