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
