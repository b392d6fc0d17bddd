"""The scripts in examples/. The manual's build runs the tutorials."""

import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from cogstats.tracking import Response

EXAMPLES = Path(__file__).parent.parent / "examples"
PEDESTAL = ["--pedestal", "pedestal.h5"]


def run(script, folder, *arguments):
    command = [sys.executable, EXAMPLES / f"{script}.py", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def output(script, folder, *arguments):
    result = run(script, folder, *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def numbers(pattern, text):
    return np.array(re.findall(pattern, text, re.MULTILINE), dtype=float)


def test_quickstart(tmp_path):
    exact, gaussian = numbers(r"p = (\S+)", output("quickstart", tmp_path))
    assert gaussian < 1e-6 < 0.01 < exact
    assert (tmp_path / "quickstart.png").stat().st_size > 10_000


def test_seven_strips(tmp_path):
    assert numbers(r"p = (\S+)", output("seven_strips", tmp_path)) > 0.01
    assert len((EXAMPLES / "seven_strips.py").read_text().splitlines()) < 15


def test_iminuit(tmp_path):
    values, errors = numbers(r"= (\S+) \+- ([\d.]+)", output("with_iminuit", tmp_path)).T
    assert (np.abs(values - [20, 100, 16] * 2) < 3 * errors).all()


def test_pandas(tmp_path):
    assert f"{14 / 134:.6f}" in output("with_pandas", tmp_path)


def test_dask_gives_the_same_values(tmp_path):
    assert numbers(r"difference: (\S+)", output("with_dask", tmp_path)) < 1e-12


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
    text = output("measured_distributions", runs, *PEDESTAL, "laser_1.h5", "laser_7.h5")
    assert re.search(r"exact distribution( +0){5}", text)
    assert re.search(r"too high( +2){5}", text)
    assert (runs / "measured.png").exists()


def test_measured_positions(runs):
    lasers = sorted(runs.glob("laser_*"))
    text = output(
        "measured_positions", runs, *PEDESTAL, "--source", "source.h5", "--laser", *lasers
    )
    residuals = numbers(r"^ *\d+ +\S+ +\S+ +(\S+)", text)
    assert residuals.size == 9
    assert np.abs(residuals).max() < 3
    assert "1000 found" in text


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
    result = run("measured_distributions", runs, *PEDESTAL, f"{name}.h5")
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert line.startswith(f"{name}.h5: ")
    assert cause in line
