"""The script that compares the rules on a measured series."""

import numpy as np
import pytest

from simulation.spots import spot
from test_examples import numbers, output


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(1)
    drift = rng.uniform(-0.5, 0.5, (5, 40, 2))
    signals = np.reshape(
        [spot("round", 9, 1, 20, at) for at in drift.reshape(-1, 2)], (5, 40, 9, 9)
    )
    return {"stamps": rng.normal(signals, 1), "noise": 1, "drift": drift}


def test_the_window_is_as_good_as_sep(series, tmp_path):
    pytest.importorskip("sep")
    np.savez(tmp_path / "series.npz", **series)
    text = output("measured_spots", tmp_path, "series.npz")
    ((scatter, pulls),) = numbers(r'"auto" +(\S+) \((\S+)\)', text)
    assert scatter == pytest.approx(numbers(r"best width +(\S+)", text)[0], rel=0.05)
    assert pulls == pytest.approx(1, abs=0.15)


def test_a_wrong_file_gets_one_line(series, tmp_path):
    for arrays, cause in [
        ({"stamps": series["stamps"]}, "not an .npz with"),
        (series | {"drift": np.zeros((5, 2))}, "but has"),
        (series | {"noise": -1}, "`noise`"),
    ]:
        np.savez(tmp_path / "series.npz", **arrays)
        with pytest.raises(SystemExit, match=rf"^series\.npz: .*{cause}"):
            output("measured_spots", tmp_path, "series.npz")
