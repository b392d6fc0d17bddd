"""`find_clusters`."""

import pickle
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse

from cogstats.tracking import find_clusters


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


@pytest.mark.parametrize(
    "form", [np.vstack, np.atleast_2d, pd.DataFrame, lambda flags: 2 * flags, np.uint8]
)
def test_a_mask_of_dead_channels_in_any_form(form):
    frames = np.zeros((1, 16))
    frames[0, [3, 10]] = 50, 900
    found = find_clusters(frames, 2, dead=form(np.eye(16, dtype=int)[10]))
    assert found.channel.tolist() == [3]


def test_a_strip_under_its_own_threshold_blocks_no_neighbour():
    found = find_clusters([[0, 0, 0, 70, 75, 0, 0, 0, 0]], [4, 4, 4, 4, 16, 4, 4, 4, 4])
    assert found.channel.tolist() == [3]


@pytest.mark.parametrize(
    ("top", "limit"), [([255] * 3, None), ([250, 241, 255], 240), ([20, 255, 255], None)]
)
def test_the_seed_is_the_middle_of_a_flat_top(top, limit):
    found = find_clusters([[0, 0, 0, 20, *top, 20, 0, 0, 0]], 4, saturated_at=limit)
    assert found.channel.tolist() == [5]


def test_partial_windows_have_unknown_strips():
    found = find_clusters([[90, 9, 0, 0, 0, 8, 70, 500, 2]], 4, dead=[7], partial=True)
    assert_array_equal(found.signals, [[np.nan, np.nan, 90, 9, 0], [0, 8, 70, np.nan, 2]])


def test_raw_readings_get_a_warning():
    frames = np.random.default_rng(1).normal(0, 3, (200, 32)).round()
    frames[:, 9] += 90
    for raw, cause in [
        (-frames, "mostly negative.*`polarity=-1`"),
        (frames > 30, "bare flags"),
        (sparse.csr_array(1 * (frames > 30)), "bare flags"),
        (frames.astype(np.int16).astype(np.uint16), "wrapped"),
        (frames + 500, "pedestal"),
    ]:
        with pytest.warns(UserWarning, match=cause):
            find_clusters(raw, 3)


@given(st.integers(0, 2**32), st.booleans())
def test_sparse_frames_and_datasets_give_the_clusters_of_dense_ones(seed, partial):
    rng = np.random.default_rng(seed)
    frames = rng.integers(1, 9, (30, 12)) * 10 * (rng.random((30, 12)) < 0.3)
    options = {"dead": [4], "partial": partial, "suppressed_below": 5, "saturated_at": 70}
    expected = find_clusters(frames, 3, **options)
    with h5py.File("frames", "w", driver="core", backing_store=False) as file:
        forms = (
            sparse.coo_array(frames),
            sparse.csc_matrix(frames),
            file.create_dataset("x", data=frames),
        )
        for form in forms:
            found = find_clusters(form, 3, **options)
            for name in "signals", "event", "channel", "saturated_at":
                assert_array_equal(getattr(found, name), getattr(expected, name))


def test_a_sparse_array_is_not_made_dense():
    events = np.arange(50_000)
    frames = sparse.coo_array((np.full(events.size, 90), (events, events + 5)), (50_000, 100_000))
    tracemalloc.start()
    found = find_clusters(frames, 4, suppressed_below=12)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(found.channel, events + 5)
    assert peak < 1e8


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: find_clusters(np.zeros((2, 3, 9)), 1), r"\(events, channels\)"),
        (lambda: find_clusters(np.zeros((2, 3)), 1), "too few"),
        (lambda: find_clusters(np.zeros((2, 9)), 1, polarity=0), "`polarity` must"),
        (lambda: find_clusters(np.zeros((2, 9)), 1, strips=4), "odd"),
        (lambda: find_clusters(np.zeros((2, 9)), [1, 2]), "one number or 9"),
        (lambda: find_clusters(np.zeros((2, 9)), np.arange(9)), "`noise` must be finite"),
        (lambda: find_clusters(np.zeros((2, 9)), 1, dead=[9]), "`dead` must list"),
        (lambda: find_clusters(np.zeros((2, 9)), 1, threshold=-1), "`threshold` must"),
        (lambda: find_clusters(np.zeros((2, 9)), 1, threshold=(5, 3)), "`threshold` must"),
        (lambda: find_clusters(np.zeros((2, 16)), 1, dead=np.eye(15)[3]), "`dead` must"),
        (lambda: find_clusters(np.zeros((2, 9)), 1, suppressed_below=9, saturated_at=5), "above"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
