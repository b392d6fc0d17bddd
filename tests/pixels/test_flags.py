"""The flags of measured spots, for every rule."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cogstats.pixels import SpotFlag, Spots, measure_spots
from simulation.spot_errors import NOISE
from simulation.spot_window import RULES, flagged, troubled
from simulation.spots import spot

STAR = np.random.default_rng(1).normal(spot("round", 9, 1.1, 200, (0.2, 0.3)), NOISE)


def without(stamp, pixels):
    stamp = stamp.copy()
    stamp[pixels] = np.nan
    return stamp


@pytest.mark.parametrize("trouble", [*SpotFlag, None], ids=lambda flag: getattr(flag, "name", "no"))
def test_wrong_positions_have_a_flag_and_clean_ones_none(trouble):
    stamps, truth = troubled(trouble, np.random.default_rng(1), 400)
    for rule in RULES:
        has_flag, is_off = flagged(stamps, truth, rule)
        if trouble is None:
            assert has_flag.mean() <= 0.02
        else:
            assert has_flag[is_off].sum() >= 0.9 * is_off.sum()


@pytest.mark.parametrize("rule", RULES)
def test_each_trouble_has_its_own_flag(rule, engine):
    sky = np.random.default_rng(2).normal(0, NOISE, STAR.shape)
    stamps, expected = zip(
        (STAR, 0),
        (without(STAR, np.s_[0, 0]), 0),
        (spot("round", 9, 1.2, 4000, (0.3, 0.2)) + sky, 0),  # hardly any light is beyond the border
        (spot("round", 9, 1.1, 200, (3.5, 0)) + sky, SpotFlag.EDGE),
        (without(STAR, np.s_[:, :4]), SpotFlag.EDGE),
        (spot("round", 9, 0.2, 200, (0.2, 0.3)) + sky, SpotFlag.UNRESOLVED),
        (without(STAR, np.s_[4, 4]), SpotFlag.MASKED),
        strict=True,
    )
    assert_array_equal(measure_spots(stamps, NOISE, **RULES[rule]).flags, expected)
    empty = measure_spots([sky, -STAR, without(STAR, np.s_[:])], NOISE, **RULES[rule])
    assert (empty.flags & SpotFlag.FAINT).all()


@pytest.mark.parametrize(
    "rule", [{}, {"threshold": 0.5}, {"window": "auto"}, {"window": 1}], ids=str
)
def test_a_few_photons_have_an_error_or_a_flag(rule):
    signals = spot("round", 7, 0.8, 1) * np.geomspace(0.1, 5, 500)[:, None, None]
    found = measure_spots(np.random.default_rng(1).poisson(signals), 0, gain=1, **rule)
    trusted = found[found.flags == 0]
    assert len(trusted) > 100
    assert (trusted.sigma > 0.05).all()
    assert (np.abs(trusted.position - 3) > 4 * trusted.sigma).any(axis=1).mean() < 0.02


@pytest.mark.parametrize("peak", [100, 2000])
def test_a_narrow_window_that_locks_to_the_pixels_has_a_flag(peak):
    rng = np.random.default_rng(1)
    offsets = rng.uniform(-0.5, 0.5, (200, 2))
    stamps = rng.normal([spot("round", 9, 1.2, peak, offset) for offset in offsets], NOISE)
    found = measure_spots(stamps, NOISE, window=0.5)
    is_off = (np.abs(found.position - 4 - offsets) > 4 * found.sigma).any(axis=-1)
    assert is_off.mean() > 0.5
    assert np.mean(found.flags[is_off] & SpotFlag.UNRESOLVED > 0) > 0.9
    assert not measure_spots(stamps, NOISE, window=1).flags.any()


def spoilt(trouble, width, peak, rng, count=40):
    """Stamps of a star near their middle, and its positions."""
    side = 2 * round(5 * width) + 1 + 16 * (trouble == "bright neighbour")
    middle, offsets = side // 2, rng.uniform(-0.5, 0.5, (count, 2))
    shape, size = ("ring", 3 * width / 1.6) if trouble == "ring" else ("round", width)
    stamps = rng.normal([spot(shape, side, size, peak, offset) for offset in offsets], NOISE)
    if trouble == "hot pixel":
        stamps[:, middle, middle + round(1.3 * width)] += 2 * peak
    elif trouble == "cosmic ray":
        stamps[:, 1:3, 1:3] += 4 * peak
    elif trouble == "padding":
        stamps[..., middle + round(1.3 * width) :] = 0
    elif trouble == "neighbour":
        stamps += spot("round", side, width, 0.7 * peak, (4.2 * width, 0))
    elif trouble == "bright neighbour":
        stamps += spot("round", side, width, 2 * peak, (9, 6))
    return stamps, middle + offsets


@pytest.mark.parametrize(
    "trouble", ["hot pixel", "cosmic ray", "padding", "neighbour", "bright neighbour", "ring"]
)
def test_a_stamp_that_is_not_one_spot_is_right_or_flagged(trouble):
    rng = np.random.default_rng(3)
    for width, peak in (1.5, 150), (1.2, 3000), (2.2, 30):
        stamps, truth = spoilt(trouble, width, peak, rng)
        for rule in {}, {"threshold": 3 * NOISE}, {"window": "auto"}, {"window": width}:
            found = measure_spots(stamps, NOISE, **rule)
            is_off = (np.abs(found.position - truth) > 5 * found.sigma).any(axis=-1)
            assert np.mean(is_off & (found.flags == 0)) <= 0.05
            assert np.mean(found.flags & SpotFlag.MISFIT > 0) > 0.5


def test_a_fixed_window_stays_on_the_middle_spot():
    stamps, truth = spoilt("bright neighbour", 1.5, 150, np.random.default_rng(4))
    found = measure_spots(stamps, NOISE, window=1.5)
    assert (np.abs(found.position - truth) < 5 * found.sigma).all()


@pytest.mark.parametrize("shape", ["round", "elliptical", "Moffat", "Airy"])
def test_a_real_spots_shape_is_no_misfit(shape, engine):
    rng = np.random.default_rng(5)
    draws = rng.uniform([0.7, -0.5, -0.5, 0], [2.5, 0.5, 0.5, 3], (100, 4))
    spots = np.array([spot(shape, 15, width, 1, offset, turn) for width, *offset, turn in draws])
    signals = np.multiply.outer([3, 30, 1000, 1e6], spots)
    photons = rng.poisson(signals)
    for stamps, noise, gain in [
        (rng.normal(signals, NOISE), NOISE, None),
        (rng.normal(signals, 0.6).round(), 0.7, None),
        (rng.normal(photons, NOISE), NOISE, 1),
        (photons, 0, 1),
    ]:
        flags = measure_spots(stamps, noise, gain=gain, window="auto").flags
        assert np.mean(flags & SpotFlag.MISFIT > 0) <= 0.01


def test_flags_go_with_their_spots():
    found = measure_spots([STAR, without(STAR, np.s_[4:6, 4:])[:, ::-1]], NOISE, window="auto")
    assert_array_equal(found.to_dict()["flags"], [0, SpotFlag.MASKED])
    assert repr(found) == "<Spots of shape (2,), 0 of them missing, 1 flagged>"
    assert SpotFlag(found[1].flags | 1) == SpotFlag.MASKED | SpotFlag.EDGE
    assert_array_equal(pickle.loads(pickle.dumps(found)).flags, found.flags)
    found.flags &= ~SpotFlag.MASKED
    assert not found.flags.any()
    assert b"_flags" not in pickle.dumps(SpotFlag.EDGE)


def test_spots_that_were_made_without_flags():
    spots = Spots(np.zeros((3, 2)), np.ones((3, 2, 2)), np.ones(3))
    assert_array_equal(spots.flags, [0, 0, 0])
    del spots.flags
    assert pickle.loads(pickle.dumps(spots))[1].flags == 0
