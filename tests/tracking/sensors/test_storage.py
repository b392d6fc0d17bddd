"""What users have stored: a `Sensor`'s file, and a pickled `Response`."""

import json
import os
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cases import silicon_run
from cogstats.tracking import Clusters, Sensor
from simulation.ideal import NARROW

STORED = Path(__file__).parents[2] / "stored"
TEXT = (STORED / "sensor_1.json").read_text(encoding="utf-8")
WITH_MANY_WIDTHS = json.dumps(
    json.loads(TEXT) | {"straggling_widths": [0.1] * 1000, "straggling_logits": [[0] * 1001] * 8}
)
CLUSTERS = silicon_run(8000, seed=1)[1][:200]


def assert_same_hits(first, second):
    assert_array_equal(*([*s.locate(CLUSTERS).to_dict().values()] for s in (first, second)))


@pytest.mark.parametrize(
    ("name", "module"),
    [("response_0.1", b"._response"), ("response_sensors", b"._sensors.response")],
)
def test_each_releases_pickle_of_a_response_opens(name, module):
    # It was Response([-1, -0.25, 0.5, 1], [0, 0.9, 0.5, 0]).
    stored = (STORED / f"{name}.pickle").read_bytes()
    response = pickle.loads(stored)
    assert b"cogstats.tracking" + module in stored
    assert b"cogstats.tracking." not in pickle.dumps(response)
    assert_allclose(response([-0.25, 0.5, 0.75], strips=1)[:, 0], [0.9, 0.5, 0.25])
    assert response.offsets[response.shares.argmax()] == -0.25
    assert Sensor(response, 100, 4, straggling=0).locate(CLUSTERS).shape == (200,)


@pytest.mark.parametrize(
    ("name", "limits", "positions", "sigmas", "straggling"),
    [
        (
            "sensor_1",
            {},
            [1323.24180, 1338.07605, 1312.13603],
            [16.01976, 0.75279, 24.28767],
            0.124598,
        ),
        (
            "sensor_1_by_hand",
            {"suppressed_below": 12, "saturated_at": 80},
            [-501.41466, -512.97440, -501.55816],
            [2.78504, 2.91233, 42.49195],
            0.05,
        ),
    ],
)
def test_a_stored_sensor_gives_the_hits_of_its_release(name, limits, positions, sigmas, straggling):
    sensor = Sensor.load(STORED / f"{name}.json")
    windows = [[0, 0, 95, 16, 0], [0, 14, 60, 40, 0], [0, 0, 70, 20, 45]]
    hits = sensor.locate(Clusters.from_windows(windows, 4, 10, **limits))
    assert_allclose([hits.position, hits.sigma], [positions, sigmas], rtol=0, atol=1e-4)
    assert_allclose(sensor.straggling, straggling, rtol=1e-5)


def test_the_first_format_opens_whole(tmp_path):
    sensor = Sensor.load(STORED / "sensor_1.json")
    sensor.save(tmp_path / "again.json")
    old, new = json.loads(TEXT), json.loads((tmp_path / "again.json").read_text())
    assert_allclose(
        sensor.response(old.pop("response_offsets"), 1)[:, 0], old.pop("response_shares")
    )
    assert (old.pop("version"), new["version"]) == (1, 2)
    assert new["correction_weights"]["misfit_outline"] == old.pop("outline_weight")
    assert new.items() >= old.items()
    hit = sensor.locate(Clusters.from_windows([0, 4, 50, 50, 4], 4, channel=10))
    assert abs(hit.position - (500 + 80 * 10.5)) < hit.sigma < 8


def test_saved_and_pickled_sensors_give_identical_hits(calibrated, tmp_path):
    by_hand = Sensor(NARROW, 100, 4, pitch=-3, straggling=0.1, suppressed_below=9, saturated_at=200)
    for sensor in calibrated, by_hand:
        sensor.save(str(tmp_path / "sensor.json"))
        for copy in Sensor.load(tmp_path / "sensor.json"), pickle.loads(pickle.dumps(sensor)):
            assert_same_hits(sensor, copy)
            assert_array_equal(*(s.simulate([1, 2], rng=1).signals for s in (sensor, copy)))
    Sensor(NARROW, 100, 4).save(tmp_path / "sensor.json")
    assert Sensor.load(tmp_path / "sensor.json").straggling is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_windows_editor_loads(tmp_path, encoding):
    (tmp_path / "sensor.json").write_text(TEXT, encoding=encoding, newline="\r\n")
    assert_same_hits(Sensor.load(tmp_path / "sensor.json"), Sensor.load(STORED / "sensor_1.json"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (TEXT[:900], "truncated"),
        ("pitch,noise\n80,4", "not a Sensor file"),
        ('{"pitch": 80}', "not a Sensor file"),
        ("[" * 10**5, "not a Sensor file"),
        (TEXT.replace('"version": 1', '"version": 3'), "newer"),
        (TEXT.replace('"noise"', '"nose"'), "lacks 'noise'"),
        (TEXT.replace('"pitch": 80.0', '"pitch": NaN'), "`pitch` must"),
        (TEXT.replace('quantiles": [', 'quantiles": [1, '), "`charge_quantiles`"),
        (WITH_MANY_WIDTHS, "`straggling_widths`"),
        (TEXT.replace("0.5, 1.2]", "0.5, 1e200]"), "`straggling_widths`"),
        (TEXT.replace('"outline_weight": 0.0', '"outline_weight": 1e9'), "`outline_weight`"),
        (TEXT.replace('"noise"', '"threshold": "high", "noise"'), "`threshold`"),
    ],
    ids=range(13),
)
def test_a_bad_file_names_the_cause(tmp_path, text, cause):
    (tmp_path / "sensor.json").write_text(text)
    with pytest.raises(ValueError, match=rf"sensor\.json .*{cause}"):
        Sensor.load(tmp_path / "sensor.json")


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def disk_is_full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "sensor.json"
    path.write_text(TEXT)
    monkeypatch.setattr(os, "fsync", disk_is_full)
    with pytest.raises(OSError, match=r"No space.*sensor\.json"):
        Sensor(NARROW, 100, 4).save(path)
    assert path.read_text() == TEXT
    assert list(tmp_path.iterdir()) == [path]


def test_the_second_format_gives_the_hits_of_its_release():
    """This sensor has gains, a correction, a varying width and three ranges of slopes."""
    sensor = Sensor.load(STORED / "sensor_2.json")
    clusters = Clusters.from_windows([0, 14, 60, 40, 0], 4, [10, 11, 12])
    hits = sensor.locate(clusters, slopes=[-0.1, 0.3, float("nan")])
    expected = [[10.31884, 11.36321, 12.33809], [0.13112, 0.11438, 0.13961]]
    assert_allclose([hits.position, hits.sigma], expected, rtol=0, atol=1e-4)
