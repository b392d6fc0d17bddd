"""The forms that frames come in, and the hits that a threshold loses."""

import dask.array as da
import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from cogstats.tracking import find_clusters


@pytest.fixture
def file():
    with h5py.File("frames", "w", driver="core", backing_store=False) as opened:
        yield opened


@pytest.fixture
def reads(monkeypatch):
    """The index of each read of a dataset."""
    indices, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda own, i: indices.append(i) or read(own, i)
    )
    monkeypatch.setattr(h5py.Dataset, "__array__", lambda *_, **__: pytest.fail("read as a whole"))
    return indices


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array, sparse.csr_matrix])
@pytest.mark.parametrize("index", [8, -1, 10**6])
def test_a_sparse_index_outside_the_shape_is_refused(form, index):
    frames = form(([30.0, 90.0], [7, index], [0, *[2] * 8]), shape=(8, 8))
    with pytest.raises(ValueError, match="outside its shape"):
        find_clusters(frames, 4, partial=True)


@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.float32])
def test_repeated_sparse_entries_add_up(dtype):
    half, channels = 100 if dtype == np.int8 else 130, [10, 9, 10, 11]
    data = np.array([half, 40, half, 60], dtype)
    for frames in (
        sparse.coo_array((data, ([0] * 4, channels)), shape=(1, 20)),
        sparse.coo_array((data, (channels,)), shape=(20,)),
        sparse.csr_array((data, channels, [0, 4]), shape=(1, 20)),
        sparse.csr_array((data, channels, [0, 4]), shape=(1, 20)).T.T,
    ):
        assert_array_equal(find_clusters(frames, 4).signals, [[0, 40, 2 * half, 60, 0]])
        assert_array_equal(frames.data, [half, 40, half, 60])


def test_negative_signals_in_any_form(file):
    rows = [[0, 0, -20, -128, -30, 0, 0]]
    for frames in rows, np.int8(rows), sparse.csr_array(rows), file.create_dataset("x", data=rows):
        found = find_clusters(frames, 4, polarity=-1, suppressed_below=12)
        assert_array_equal(found.signals, [[0, 20, 128, 30, 0]])
    with pytest.warns(UserWarning, match="mostly positive.*`polarity=1`"):
        find_clusters(np.abs(rows), 4, polarity=-1)
    with pytest.raises(ValueError, match="without their sign"):
        find_clusters(rows, 4, polarity=-1, suppressed_below=-12)


def test_each_chunk_of_a_file_is_read_once(file, reads):
    events, frames = np.arange(2500), np.zeros((2500, 1024), np.int16)
    frames[events, 5 + events % 1000] = 90
    dataset = file.create_dataset("x", data=frames, chunks=(1000, 32), compression="gzip")
    for form in dataset, da.from_array(frames, (1000, 512)):
        found = find_clusters(form, 4)
        assert_array_equal([found.event, found.channel], [events, 5 + events % 1000])
    assert reads == [slice(0, 1000), slice(1000, 2000), slice(2000, 2500)]


@pytest.mark.parametrize(
    ("shape", "dtype"), [((200_000, 64, 16), "f4"), ((200_000, 64), np.dtype(("f4", (3,))))]
)
def test_a_dataset_of_three_axes_is_refused_unread(file, reads, shape, dtype):
    with pytest.raises(ValueError, match=r"\(events, channels\), got \(200000, 64, "):
        find_clusters(file.create_dataset("x", shape, dtype), 4)
    assert not reads


def test_a_dataset_whose_elements_are_frames(file, reads):
    dataset = file.create_dataset("x", (2,), np.dtype(("f4", (7,))))
    dataset[1] = [0, 0, 20, 90, 30, 0, 0]
    assert find_clusters(dataset, 4).event.tolist() == [1]


def test_seeds_between_the_suppression_and_the_threshold_are_counted():
    faint, bright = [0, 0, 0, 40, 0, 0, 0], [0, 20, 0, 90, 0, 0, 0]
    found = find_clusters([bright] * 30 + [faint], noise=9, suppressed_below=15)
    assert found.left_out["faint"].tolist() == [[30, 3]]
    for frames in [faint], [bright] * 30 + [faint] * 10:
        with pytest.warns(UserWarning, match=r"left_out\['faint'\].*under 4.44 sigmas"):
            find_clusters(frames, noise=9, suppressed_below=15)
        assert len(find_clusters(frames, 9, threshold=4.4, suppressed_below=15)) == len(frames)


def test_noise_that_passes_the_suppression_is_no_lost_hit():
    frames = np.random.default_rng(1).normal(0, 2, (3000, 256)).round()
    frames[::10, 100] = 90
    found = find_clusters(np.where(frames < 6, 0, frames), 2, suppressed_below=6)
    assert len(found.left_out["faint"]) > 5 * len(found)
