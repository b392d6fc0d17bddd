"""`measure_spots` on simulated stamps, and on the input on which other programs have failed."""

import pickle
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pytest
from astropy.nddata import CCDData, NDData, NDDataArray
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from cogstats import MomentWarning, set_workers
from cogstats.pixels import cog_xy, measure_spots
from simulation.spot_errors import LIMITS, coverage, pull_rms, random_case, rms_about_mean
from simulation.spots import SHAPES, spot

B = np.array([[0, 0, 0, 0, 0], [0, 0, 60, 0, 20], [0, 0, 20, 0, 0]])
STACK = np.random.default_rng(1).normal(spot("round", 7, 1, 12), 1, (2000, 7, 7))
each_rule = pytest.mark.parametrize(
    "rule", [{}, {"threshold": 2}, {"window": "auto"}, {"window": 1.2}], ids=str
)
with_and_without = pytest.mark.parametrize("threshold", [None, 2])


@pytest.mark.parametrize("shape", SHAPES)
def test_the_errors_hold(shape, engine):
    rng, (low, high) = np.random.default_rng(1), LIMITS[shape]
    for _ in range(3):
        assert low < pull_rms(random_case(shape, rng), 500, rng) < high


@pytest.mark.parametrize("ratio", [5, 30])
@pytest.mark.parametrize("gain", [None, 0.5])
def test_without_a_threshold_the_errors_cover(ratio, gain):
    assert 0.63 < coverage(7, ratio, gain, 20_000, np.random.default_rng(1)) < 0.73


@pytest.mark.parametrize("side", [3, 64])
@pytest.mark.parametrize("ratio", [1.5, -3.5, 4.2, 5.5, 6.5, 12, 400])
def test_without_a_threshold_the_errors_are_those_of_the_stamps_law(side, ratio):
    stamp = spot("elliptical", side, 0.8, 1, (0.2 * side, 0.1 * side), 0.5)
    stamp *= ratio * side / stamp.sum()
    law, measured = cog_xy(stamp, 1), measure_spots(stamp, 1)
    if abs(ratio) > (5 if side == 3 else 10):
        assert_allclose(measured.covariance, law.cov(), rtol=2e-3)
        return
    with pytest.warns(MomentWarning):
        assert np.isnan(law.cov()).all()
    halves = [np.ptp(law.marginal(axis).interval(0.682689)) / 2 for axis in (0, 1)]
    assert_allclose(measured.sigma, halves, rtol=1e-5)


@pytest.mark.parametrize(("subtract", "x", "flux"), [(False, 2 / 7, 140), (True, 1 / 5, 100)])
def test_a_reading_counts_if_it_is_strictly_over_the_threshold(subtract, x, flux):
    stack = np.array([[[10, 100, 40]], [[20, 100, 40]]])
    for stamps in stack, *stack:
        found = measure_spots(stamps, 2, threshold=20, subtract=subtract)
        assert_allclose(found.position[..., 0], 1 + x, rtol=1e-15)
        assert_array_equal(found.flux, flux)


@pytest.mark.parametrize("threshold", [10, 500])
def test_one_live_pixel_and_none(threshold):
    spots = measure_spots([np.pad([[1000]], 2), np.zeros((5, 5))], 2, threshold=threshold)
    assert_array_equal(spots.position, [[2, 2], [np.nan] * 2])
    assert ((spots.sigma[0] > 0) & (spots.sigma[0] < 0.01)).all()
    assert np.isnan(spots.covariance[1]).all()


@with_and_without
def test_axes_origin_and_pitch(threshold):
    plain, turned = (measure_spots(b, 1, threshold=threshold) for b in (B, B.T))
    assert_allclose([plain.position, turned.position[::-1]], [[2.4, 1.2]] * 2)
    assert_allclose(turned.covariance[::-1, ::-1], plain.covariance)
    pitch = np.array([[50, 400], [-50, 400]])
    placed = measure_spots(B, 1, threshold=threshold, origin=(400, 7600), pitch=pitch)
    assert_allclose(placed.position, [[520, 8080], [280, 8080]])
    assert_allclose(placed.covariance, plain.covariance * pitch[:, None] * pitch[..., None])
    assert_allclose(measure_spots(np.full((2, 4), 9), 1, threshold=threshold).position, [1.5, 0.5])


@with_and_without
@pytest.mark.parametrize(
    ("factor", "dtype"), [(3, "u1"), (30_000_000, "i4"), (1000, "f2"), (1, ">f4"), (7, ">i2")]
)
def test_any_numeric_type(factor, dtype, threshold):
    stamp = (factor * B).astype(dtype)
    stamp.flags.writeable = False
    found, expected = (measure_spots(s, 1, threshold=threshold) for s in (stamp, factor * 1.0 * B))
    assert_allclose(found.position, [2.4, 1.2])
    assert_allclose(found.sigma, expected.sigma, equal_nan=False)


@pytest.mark.parametrize("stamp", [[[0.1, 0.2, -0.3]], [[0.1, 0.2, -0.2999]]])
def test_a_huge_position_has_a_huge_error(stamp):
    found = measure_spots(stamp, 0.1)
    assert found.sigma[0] > 0.9 * abs(found.position[0]) > 1000


@with_and_without
def test_a_pixel_that_is_left_out_has_no_weight_and_no_noise(threshold):
    stamp = np.array([[-1.0, 9, -2, 1e9], [3, 40, 12, 7], [-3, 6, 1, -5]])
    hidden = np.broadcast_to(np.arange(4) == 3, stamp.shape)
    expected = measure_spots(stamp[:, :3], 2, threshold=threshold)
    for stamps, noise in [
        (np.ma.array(stamp, mask=hidden), np.where(hidden, 0, 2)),
        (np.where(hidden, np.nan, stamp), 2),
        (stamp, np.where(hidden, np.nan, 2)),
    ]:
        found = measure_spots(stamps, noise, threshold=threshold)
        assert_allclose(found.position, expected.position)
        assert_allclose(found.covariance, expected.covariance, rtol=1e-6)


@pytest.mark.parametrize("kind", [partial(CCDData, unit="adu"), NDDataArray, NDData])
def test_anything_with_a_mask_keeps_it(kind):
    stamp = STACK[0].copy()
    stamp[1, 6] = 5000
    image = kind(stamp, mask=stamp > 1000)
    expected = measure_spots(np.where(stamp > 1000, np.nan, stamp), 1, threshold=2).position
    assert_allclose(measure_spots(image, 1, threshold=2).position, expected)
    assert_allclose(measure_spots([image, image], 1, threshold=2).position, [expected] * 2)
    assert_allclose(measure_spots(kind(STACK[0]), 1).position, measure_spots(STACK[0], 1).position)


@pytest.mark.parametrize(("gain", "expected"), [(None, [2.72e-5, 3.2e-6]), (1, [2.37e-4, 1.13e-4])])
def test_shot_noise(gain, expected):
    found = measure_spots([[0, 0, 0], [0, 600, 100], [0, 100, 200]], 2, gain=gain)
    assert_allclose(found.covariance[0], expected, rtol=0.015)


@pytest.mark.parametrize(("side", "width"), [(7, 0.8), (9, 1.2), (15, 2)])
@pytest.mark.parametrize("camera", ["counting", "nearly noiseless", "EMCCD"])
def test_thirty_photons(camera, side, width):
    rng, signals = np.random.default_rng(1), spot("round", side, width, 1, (0.2, 0.3))
    stamps = rng.poisson(30 * signals / signals.sum(), (300, side, side))
    noise, gain, threshold = 0 if camera == "counting" else 0.001, 1, 0.5
    if camera == "EMCCD":  # its multiplication doubles the variance, and so halves the gain
        stamps, noise, gain, threshold = rng.normal(rng.gamma(stamps, 300), 30), 30, 1 / 600, 150
    found = measure_spots(stamps, noise, gain=gain, threshold=threshold)
    assert (found.sigma > 0.3 * found.position.std(axis=0)).all()
    assert 0.85 < rms_about_mean(found.position, found.sigma) < 1.25


@each_rule
@pytest.mark.parametrize("mark", [1e3, 1e6, 1e10, 1e30, np.inf])
def test_a_huge_noise_never_shrinks_an_error(mark, rule):
    is_bad = np.arange(49).reshape(7, 7) == 13
    masked, marked = (
        measure_spots(STACK[:20], np.where(is_bad, value, 1), **rule) for value in (np.nan, mark)
    )
    assert (marked.sigma > 0.99 * masked.sigma).all()
    if "window" not in rule:
        law = cog_xy(spot("round", 7, 1, 30), np.where(is_bad, mark, 1), **rule)
        with warnings.catch_warnings(action="ignore", category=MomentWarning):
            assert not (law.cov().diagonal() < 0.01**2).any()
    if mark == np.inf or (rule == {"window": "auto"} and mark > 1e3):
        assert_allclose(marked.position, masked.position, atol=1e-3)


@pytest.mark.parametrize("gain", [None, 1])
def test_a_zero_in_a_noise_map_is_refused_unless_its_pixel_is_masked(gain):
    noise = np.pad(np.ones((7, 6)), [(0, 0), (0, 1)])
    with pytest.raises(ValueError, match=r"`noise` is 0 for a pixel.*mask it"):
        measure_spots(STACK[:3], noise, gain=gain, window="auto")
    masked = np.where(noise == 0, np.nan, STACK[:3])
    found, expected = (measure_spots(masked, n, gain=gain, window="auto") for n in (noise, 1))
    assert_array_equal(found.covariance, expected.covariance)


@each_rule
def test_shot_noise_never_shrinks_an_error(rule):
    stamps = np.concatenate([STACK[:100], -STACK[:100]])
    plain, shot = (measure_spots(stamps, 1, gain=gain, **rule) for gain in (None, 1))
    is_found = (plain.flags == 0) if rule else np.s_[:]
    assert (shot.sigma[is_found] >= plain.sigma[is_found]).all()


def test_a_negative_spot_has_the_errors_of_a_positive_one():
    positive, negative = (measure_spots(sign * STACK[:9], 1, gain=1) for sign in (1, -1))
    assert_allclose(negative.covariance, positive.covariance)


@pytest.mark.parametrize("name", ["noise", "threshold", "gain"])
@pytest.mark.parametrize("shape", [(7,), (7, 7)])
def test_values_that_fit_both_the_stamps_and_their_pixels(name, shape):
    stamps = STACK[: np.prod(shape)].reshape(*shape, 7, 7)
    values = np.random.default_rng(1).uniform(1, 2, shape)
    with pytest.warns(UserWarning, match=rf"ambiguous.*`{name}\[..., None, None\]`"):
        found = measure_spots(stamps, **{"noise": 1, name: values})
    expected = measure_spots(stamps, **{"noise": 1, name: values.reshape(1, -1, 7)})
    assert_array_equal(found.covariance, expected.covariance)


@each_rule
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.uint32])
def test_wrapped_stamps_get_a_warning_and_saturated_ones_none(dtype, rule):
    raw = np.random.default_rng(1).normal(20 + 60 * np.pad([[1, 1], [1, 1]], 2), 2, (9, 6, 6))
    raw = raw.round().astype(dtype)
    with pytest.warns(UserWarning, match="is unsigned"):
        measure_spots(raw - dtype(20), 2, **rule)
    measure_spots(np.where(raw > 50, np.iinfo(dtype).max, raw), 2, **rule)


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize("gain", [None, 2])
def test_suppressed_stamps_get_a_warning(blank, gain):
    with pytest.warns(UserWarning, match="look suppressed") as caught:
        measure_spots(np.where(STACK[:40] > 3, STACK[:40], blank), 1, threshold=3, gain=gain)
    assert [warning.filename for warning in caught] == [__file__]


@each_rule
def test_bad_values_spoil_only_their_stamp(rule, engine):
    stamps, origin = STACK[:6].copy(), np.zeros((6, 2))
    stamps[0], stamps[1, 3, 3], stamps[2, 0, 0], origin[3] = np.nan, np.inf, -np.inf, np.nan
    found = measure_spots(stamps, 1, **rule, origin=origin)
    assert np.isnan(found.position[:4]).all()
    assert np.isnan(found.sigma[:3]).all()
    assert_allclose(found.sigma[4:], measure_spots(STACK[4:6], 1, **rule).sigma)


@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=6), elements=st.floats(-1e9, 1e9)),
    st.sampled_from([(None, None), (0, None), (1, None), (30, None), (None, "auto"), (None, 1)]),
    st.integers(-300, 300),
)
def test_any_stamp_gets_a_valid_covariance_in_any_unit(stamp, rule, exponent):
    stamp, unit, (threshold, window) = stamp.round(3), 2.0**exponent, rule
    found = measure_spots(stamp, 1, threshold=threshold, window=window)
    scaled = measure_spots(
        unit * stamp, unit, threshold=threshold and unit * threshold, window=window
    )
    assert_allclose(scaled.covariance, found.covariance, rtol=1e-9)
    if np.isfinite(found.position).all():
        assert (np.isfinite(found.sigma) & (found.sigma > 0)).all()
        assert abs(found.covariance[0, 1]) <= found.sigma.prod() * (1 + 1e-9)


@each_rule
def test_batches_and_threads(rule, capsys):
    stamps = np.stack([STACK[::-1], STACK])
    whole, last = (measure_spots(s, 1, **rule) for s in (stamps, STACK[-1]))
    with set_workers(2):
        threaded = measure_spots(stamps, 1, **rule, progress=True)
    assert "spots: 100%" in capsys.readouterr().err
    assert_array_equal(threaded.covariance, whole.covariance)
    assert_allclose(whole[1, -1].covariance, last.covariance)
    assert measure_spots(STACK[:0], 1, **rule).position.shape == (0, 2)


@pytest.mark.parametrize("shape", [(20_000,), (2, 10, 10, 10, 10)])
def test_a_stack_is_not_converted_as_a_whole(shape):
    stamps = np.ma.array(np.full((*shape, 15, 15), 9, dtype="u1"), mask=False)
    measure_spots(stamps, 1)  # the first such call in a process may compile
    tracemalloc.start()
    measure_spots(stamps, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * stamps.nbytes


def test_spots_index_pickle_and_make_a_table():
    spots = measure_spots(STACK[:6].reshape(2, 3, 7, 7), 1, threshold=2)
    assert len(spots) == 2
    assert (spots[0].shape, spots[..., 1].shape, spots[1, 2].shape) == ((3,), (2,), ())
    assert_array_equal(spots[spots.flux > 0].sigma, spots.sigma.reshape(6, 2))
    assert_array_equal(spots.to_dict()["y"], spots.position[..., 1].ravel())
    assert_array_equal(pickle.loads(pickle.dumps(spots)).covariance, spots.covariance)
    assert repr(spots) == "<Spots of shape (2, 3), 0 of them missing>"


@pytest.mark.parametrize("function", [measure_spots, cog_xy])
@pytest.mark.parametrize(
    ("stamps", "options", "message"),
    [
        (np.broadcast_to(np.uint8(1), (10**6, 65, 64)), {}, "1 to 64 pixels"),
        ([1, 2, 3], {}, "rows, columns"),
        (np.ones((3, 0)), {}, "1 to 64 pixels"),
        (B, {"noise": 0}, "`noise` is 0.*mask it.*NaN.*`gain`"),
        (B, {"noise": np.inf}, "`noise`"),
        (B, {"noise": 0, "gain": 0}, "`gain`"),
        (B, {"noise": np.nan}, "`noise`"),
        (B, {"noise": -np.ones(5)}, "`noise`"),
        (STACK[:4], {"noise": np.ones(4)}, r"noise\[..., None, None\]"),
        (B, {"threshold": -1}, "`threshold`"),
        (B, {"subtract": True}, "needs a `threshold`"),
        (B, {"gain": 0}, "`gain`"),
        (B, {"pitch": 0}, "`pitch`"),
        (B, {"origin": (1, 2, 3)}, "`origin`"),
        (STACK[:4], {"origin": (np.arange(4), np.arange(4))}, r"numpy\.column_stack"),
        (STACK[:4], {"origin": np.zeros((3, 2))}, "`origin`"),
    ],
)
def test_bad_arguments(function, stamps, options, message):
    with pytest.raises(ValueError, match=message):
        function(stamps, **{"noise": 1} | options)
