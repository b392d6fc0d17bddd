"""The windowed centroid against the Cramer-Rao bound, and against its defining equation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from cogstats.pixels import measure_spots
from simulation.spot_window import SIZES, Case, against_the_bound, cases_of
from simulation.spots import spot

STACK = np.random.default_rng(1).normal(
    spot("elliptical", 11, 1.3, 15, (0.3, -0.2), 1), 1, (6, 11, 11)
)


def reaches_the_bound(case, *sample):
    ratio, pull = against_the_bound(case, np.random.default_rng(1), *sample)
    assert ratio < 1.15, case
    assert 0.85 < pull < 1.15, case
    return ratio


@pytest.mark.parametrize(
    "case",
    [
        Case("round", 7, 0.8, "sky", 1000),  # the pixels' grid would bias it
        Case("Moffat", 7, 1.1, "sky", 1000),  # and here the border
        Case("elliptical", 11, 1.12, "sky", 8),
        Case("Airy", 11, 1.3, "shot", 1000),
        Case("round", 17, 2.5, "photons", 30),
        Case("Moffat", 11, 1, "photons", 300),
        Case("round", 9, 1.2, "sky", 300, masked=0.05),
        Case("round", 9, 1.2, "shot", 30, unequal=4),
    ],
    ids=str,
)
def test_the_window_reaches_the_bound(case, engine):
    assert reaches_the_bound(case, 25, 20) > 0.9


@pytest.mark.sweep
def test_the_window_reaches_the_bound_for_many_spots():
    """The manual names the rest: very bright spots a pixel wide, and Airy's rings in shot noise."""
    cases = [case for shape in SIZES for case in cases_of(shape, "sky") + cases_of(shape, "shot")]
    cases = [c for c in cases if c.shape == "round" or c.width > 1 or c.level <= 100]
    cases += cases_of("round", "photons") + cases_of("elliptical", "photons")
    assert np.median([reaches_the_bound(case, 25, 32) for case in cases[::2]]) < 1.05


def test_unequal_noise_does_not_bias_a_bright_spot_with_wings():
    case = Case("Moffat", 11, 1.3, "sky", 1000, unequal=4)
    assert 0.85 < against_the_bound(case, np.random.default_rng(1), 50, 5)[1] < 1.15


def test_a_wide_spot_on_a_large_stamp():
    stamp = spot("elliptical", 63, 7, 3, (2.3, -4.1), 1)
    found = measure_spots(stamp, 1, window="auto")
    assert_allclose(found.position, [33.3, 26.9], atol=0.01)
    bound = np.sqrt(
        np.linalg.inv(
            [[np.vdot(a, b) for a in np.gradient(stamp)] for b in np.gradient(stamp)]
        ).diagonal()
    )
    assert_allclose(found.sigma, bound[::-1], rtol=0.05)


@pytest.mark.parametrize("gain", [None, 0.5])
def test_a_fixed_width_solves_the_equation_of_sextractor(gain, engine):
    widths, places = np.linspace(0.8, 3, len(STACK)), np.indices((11, 11))[::-1].reshape(2, -1)
    found = measure_spots(STACK, 1, window=widths, gain=gain)
    for stamp, width, measured in zip(STACK.reshape(6, -1), widths, found, strict=True):

        def position(readings, width=width):
            def pull(at):
                arms = places - at[:, None]
                return arms @ (readings * np.exp(-0.5 * (arms**2).sum(axis=0) / width**2))

            return optimize.root(pull, [5.3, 4.8], tol=1e-12).x

        slopes = (
            np.array([position(stamp + 1e-4 * e) - position(stamp) for e in np.eye(121)]) / 1e-4
        )
        covariance = slopes.T * (1 + stamp / (gain or np.inf)) @ slopes
        assert_allclose(measured.position, position(stamp), atol=2e-3)
        assert_allclose(measured.covariance, covariance, atol=0.05 * covariance.trace())


def test_axes_origin_pitch_and_flux():
    plain = measure_spots(STACK, 1, window="auto")
    turned = measure_spots(STACK.swapaxes(1, 2), 1, window="auto", origin=(7, 0), pitch=(-2, 1))
    change = np.array([[0, -2], [1, 0]])
    assert_allclose(turned.position, plain.position @ change.T + [7, 0])
    assert_allclose(turned.covariance, change @ plain.covariance @ change.T, rtol=1e-6)
    assert_allclose(plain.flux, STACK.sum(axis=(1, 2)))


def test_a_stamp_of_one_row():
    row = spot("round", 9, 1.2, 30, (0.3, 0))[4:5]
    found = measure_spots(np.random.default_rng(1).normal(row, 1, (500, 1, 9)), 1, window="auto")
    assert_allclose(found.position.mean(axis=0), [4.3, 0], atol=0.01)
    assert_allclose(found.sigma[:, 0].mean(), found.position[:, 0].std(), rtol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "auto", "threshold": 0}, "exclude each other"),
        ({"window": "Auto"}, '"auto" or a width'),
        ({"window": True}, '"auto" or a width'),
        ({"window": 0}, "`window` must be finite and positive"),
        ({"window": np.nan}, "`window` must be finite and positive"),
        ({"window": [1, 2]}, "one for each of the stamps"),
    ],
)
def test_bad_windows(options, message):
    with pytest.raises(ValueError, match=message):
        measure_spots(STACK, 1, **options)
