"""The scripts in examples/. The manual's build runs the tutorials."""

import contextlib
import io
import re
import runpy
import subprocess
import sys
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest

import cogstats
from cogstats.tracking import Response
from simulation.silicon import FRAME, SENSORS, SiliconSensor
from simulation.spots import spot

EXAMPLES = Path(__file__).parent.parent / "examples"
PEDESTAL = ["--pedestal", "pedestal.h5"]
LISTS = "track", "plane", "channel", "amplitude"


def output(script, folder, *arguments):
    """Run a script in this process, which saves importing SciPy again."""
    (path,) = EXAMPLES.rglob(f"{script}.py")
    with (
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        mock.patch("sys.argv", [script, *map(str, arguments)]),
        mock.patch("sys.path", [str(path.parent), *sys.path]),
    ):
        runpy.run_path(str(path), run_name="__main__")
    return printed.getvalue()


def numbers(pattern, text):
    return np.array(re.findall(pattern, text, re.MULTILINE), dtype=float)


def test_quickstart(tmp_path):
    exact, gaussian = numbers(r"p = (\S+)", output("quickstart", tmp_path))
    assert gaussian < 1e-6 < 0.01 < exact
    assert (tmp_path / "quickstart.png").stat().st_size > 10_000


def test_seven_strips(tmp_path):
    assert numbers(r"p = (\S+)", output("seven_strips", tmp_path)) > 0.01
    assert len((EXAMPLES / "seven_strips.py").read_text().splitlines()) < 15


@pytest.mark.parametrize("name", ["cog3", "cog4", "cog5"])
@pytest.mark.parametrize("total", [-8, 3, 12, 150])
def test_the_plain_density_of_the_manual(name, total):
    plain, x = runpy.run_path(str(EXAMPLES / "exact_density.py")), np.linspace(-3, 3, 400)
    signals, noises = total * np.array([0.02, 0.1, 0.46, 0.38, 0.04]), [3.1, 2.3, 4.2, 1.7, 2.9]
    exact = getattr(cogstats, name).from_strips(signals, noises).pdf(x)
    found = plain["pdf"](x, signals, noises, plain[name.upper()])
    np.testing.assert_allclose(found, exact, rtol=1e-9, atol=1e-14 * exact.max())


def test_iminuit(tmp_path):
    text = output("with_iminuit", tmp_path)
    values, errors = numbers(r"= (\S+) \+- ([\d.]+)", text).T
    assert (np.abs(values - [20, 14, 100]) < 3 * errors).all()
    ((value, down, up),) = numbers(r"a3 = (\S+) (\S+) (\S+)", text)
    assert value + 3 * down < 16 < value + 3 * up


def test_a_root_histogram(tmp_path):
    values, errors = numbers(r"signal.* (\S+) ± (\S+)", output("with_a_root_histogram", tmp_path)).T
    assert (np.abs(values - [20, 100, 16]) < 3 * errors).all()


def test_pandas(tmp_path):
    assert f"{14 / 134:.6f}" in output("with_pandas", tmp_path)


def test_uproot(tmp_path):
    text = output("with_uproot", tmp_path)
    impacts = 32 + np.random.default_rng(1).uniform(-30, 30, 5)
    positions, sigmas = numbers(r"^[0-4] +[0-4] +(\S+) +(\S+)", text).T
    assert (np.abs(positions - 80 * impacts) < 3 * sigmas).all()


def test_dask_gives_the_same_values(tmp_path):
    command = [sys.executable, EXAMPLES / "other_tools/with_dask.py"]  # its workers import it again
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert numbers(r"difference: (\S+)", result.stdout) < 1e-12


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A folder of generated runs, with pedestals, common mode and whole counts."""
    folder, rng = tmp_path_factory.mktemp("runs"), np.random.default_rng(1)
    pedestal, response = rng.uniform(500, 520, 65), Response.gaussian(0.25, [0.04])

    def write(name, counts, key="events/signal"):
        with h5py.File(folder / f"{name}.h5", "w") as file:
            file[key] = counts

    def record(name, impacts, charge=180):
        signals = pedestal + charge * response(impacts, strips=65)
        counts = rng.normal(signals, 1.9) + rng.normal(0, 2.8, (len(signals), 1))
        write(name, counts.round().astype(np.uint16))

    record("pedestal", np.zeros(1000), charge=0)
    record("source", rng.uniform(-20, 20, 1000))
    record("edge", np.full(50, -32))
    for step in range(1, 20):
        record(f"laser_{step}", np.full(500, 0.03 + step / 16))
    write("other", np.ones(3), key="header/noise")
    write("flat", np.ones(100))
    write("narrow", rng.normal(size=(100, 40)))
    write("nan", np.full((100, 65), np.nan))
    (folder / "text.h5").write_text("1,2,3")
    (folder / "cut.h5").write_bytes((folder / "source.h5").read_bytes()[:5000])
    return folder


def test_measured_distributions(runs):
    text = output("laser_distributions", runs, *PEDESTAL, "laser_1.h5", "laser_7.h5")
    assert re.search(r"exact distribution( +0){5}", text)
    assert re.search(r"too high( +2){5}", text)
    assert re.search(r"contiguous\nexact distribution( +0){3}\n.*too high( +2){3}", text)
    assert "cog2.estimate has p < 0.01 in 0 runs" in text
    assert (runs / "measured.png").exists()


def test_measured_source(runs):
    text = output("source", runs, *PEDESTAL, "source.h5")
    assert "1000 clusters" in text
    assert (numbers(r"distance of \w+: (\S+)", text) < 0.1).sum() == 4
    assert (runs / "source.png").exists()


def test_measured_positions(runs):
    text = output("laser_positions", runs, *PEDESTAL, *runs.glob("laser_*"))
    residuals = numbers(r"^ *\d+ +\S+ +\S+ +(\S+)", text)
    assert residuals.size == 9
    assert np.abs(residuals).max() < 3


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent", "no such file"),
        ("text", "not a readable HDF5 file"),
        ("cut", "not a readable HDF5 file"),
        ("other", "not an ALiBaVa run"),
        ("flat", "got the shape"),
        ("narrow", "has 40 channels"),
        ("nan", "not finite"),
        ("edge", "too near the sensor's edge"),
    ],
)
def test_a_wrong_file_gets_one_line(runs, name, cause):
    with pytest.raises(SystemExit, match=rf"^{name}\.h5: .*{cause}.*$"):
        output("laser_distributions", runs, *PEDESTAL, f"{name}.h5")


def test_measured_stars(tmp_path):
    frames = np.random.default_rng(1).normal(3, 1, (800, 7, 10))
    np.savez(tmp_path / "stars.npz", frames=frames, noise=np.ones((7, 10)))
    ratios = numbers(r"(\d\.\d\d)$", output("stars", tmp_path, "stars.npz"))
    assert ratios == pytest.approx([1] * 6, abs=0.1)
    np.savez(tmp_path / "stars.npz", frames=frames)
    with pytest.raises(SystemExit, match=r"not an \.npz with"):
        output("stars", tmp_path, "stars.npz")


def silicon_planes(z, device):
    """Strip lists of 1,600 tracks. The second plane is 0.4 pitches out of line."""
    rng = np.random.default_rng(1)
    impacts = rng.uniform(20, 60, (1600, 1)) + rng.normal(0, 1e-5, (1600, 1)) * z
    impacts[:, 1] += 0.4
    frames = device.frames((impacts - impacts.round()).ravel(), rng)
    frames = frames.reshape(*impacts.shape, FRAME).clip(0, 255)
    track, plane, strip = np.nonzero(frames >= 16)
    lists = {"track": track, "plane": plane, "amplitude": frames[track, plane, strip]}
    lists["channel"] = impacts.round()[track, plane] + strip - FRAME // 2
    numbers = {"pitch": device.pitch, "noise": 4, "suppressed_below": 16, "saturated_at": 255}
    return lists | numbers | {"z": z, "offset": np.zeros(impacts.shape)}


@pytest.fixture(scope="module")
def strip_lists():
    return silicon_planes([0, 2e4, 5e4], SENSORS["floating"])


def test_telescope(strip_lists, tmp_path):
    """With columns as MATLAB saves them, and a pitch in millimetres for each plane."""
    columns = {name: strip_lists[name][:, None] for name in LISTS}
    np.savez(tmp_path / "run.npz", **strip_lists | columns | {"pitch": [0.055] * 3})
    text = output("telescope", tmp_path, "run.npz")
    assert re.search(r"Sensor.locate +0\.00?[1-9]\d\d ", text)
    assert re.search(r"resolution: 0\.0\d+ \+- 0\.0+[1-9]0?\n", text)
    assert 0.8 < numbers(r"pull RMS: (\S+),", text) < 1.2
    assert numbers(r"Sensor.locate +(\S+)", text) < 0.8 * numbers(r"plain +(\d\S+)", text)
    assert (tmp_path / "telescope.png").stat().st_size > 10_000


def test_a_telescope_of_five_planes_is_compared_with_centroids_and_eta(tmp_path):
    # Its cloud is narrow beside the pitch, so plain centroids have a bias for eta to remove.
    device = SiliconSensor(pitch=400, signal=200, diffusion=100)
    np.savez(tmp_path / "run.npz", **silicon_planes([4e4, 0, 2e4, 6e4, 8e4], device))
    text = output("telescope", tmp_path, "run.npz")
    assert "with 3 inner planes" in text
    assert 0.8 < numbers(r"pull RMS: (\S+),", text) < 1.2
    assert numbers(r"plain with eta +(\d\S+)", text) < 0.8 * numbers(r"plain +(\d\S+)", text)
    assert numbers(r"our RMS is (\S+)", text) < 1


def test_a_wrong_telescope_file_gets_one_line(strip_lists, tmp_path):
    for arrays, cause in [
        ({"z": [0, 1, 2]}, "it lacks track"),
        (strip_lists | {"z": [0, 1]}, "`offset` must"),
        (strip_lists | {"plane": strip_lists["plane"] + 1}, "`plane` must"),
        (strip_lists | {"channel": [1]}, "equally long"),
        (strip_lists | {name: [] for name in LISTS}, "not empty"),
        (strip_lists | {name: np.tile(strip_lists[name], 2) for name in LISTS}, "listed twice"),
        (strip_lists | {"noise": 0}, "`noise` must be a number over 0"),
        (strip_lists | {"noise": "4,0"}, "`noise` must hold plain numbers"),
        (strip_lists | {"saturated_at": None}, "`saturated_at` must hold plain numbers"),
        (strip_lists | {"pitch": [55, 80]}, "`pitch` must be one number, or one for each plane"),
    ]:
        np.savez(tmp_path / "run.npz", **arrays)
        with pytest.raises(SystemExit, match=rf"^run\.npz: .*{cause}"):
            output("telescope", tmp_path, "run.npz")
    (tmp_path / "run.npz").write_bytes((tmp_path / "run.npz").read_bytes()[:999])
    with pytest.raises(SystemExit, match="not a whole"):
        output("telescope", tmp_path, "run.npz")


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
    text = output("spots", tmp_path, "series.npz")
    ((scatter, pulls),) = numbers(r'"auto" +(\S+) \((\S+)\)', text)
    assert scatter == pytest.approx(numbers(r"best width +(\S+)", text)[0], rel=0.05)
    assert pulls == pytest.approx(1, abs=0.15)


def test_a_wrong_series_gets_one_line(series, tmp_path):
    for arrays, cause in [
        ({"stamps": series["stamps"]}, "not an .npz with"),
        (series | {"drift": np.zeros((5, 2))}, "but has"),
        (series | {"noise": -1}, "`noise`"),
    ]:
        np.savez(tmp_path / "series.npz", **arrays)
        with pytest.raises(SystemExit, match=rf"^series\.npz: .*{cause}"):
            output("spots", tmp_path, "series.npz")
