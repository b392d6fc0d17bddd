import os

# The workers of `-n auto` inherit this. They already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings

import cogstats
from cases import NAMES, silicon_run
from cogstats.tracking import Sensor

plt.switch_backend("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(params=NAMES)
def dist(request):
    return getattr(cogstats, request.param)


@pytest.fixture(params=["numpy", "compiled"])
def engine(request, monkeypatch):
    if request.param == "compiled":
        pytest.importorskip("llvmlite")
    monkeypatch.setenv("COGSTATS_ENGINE", request.param)
    return request.param


@pytest.fixture(autouse=True, scope="session")
def compile_large_calls():
    """Users compile once their work adds up. Here no test depends on those before it."""

    def is_large(work, kind, pays_from):
        return work >= pays_from / 200

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cogstats._engine.jobs.has_paid", is_large)
        yield


@pytest.fixture(scope="session")
def calibrated():
    """A simulated silicon sensor, calibrated with known positions."""
    truth, clusters = silicon_run(8000, seed=1)
    return Sensor.calibrate(clusters, positions=truth)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
