"""The kernels of hits and spots, on both engines and for windows and stamps of any width."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cogstats import make_thresholded_cog
from cogstats._engine import compiler
from cogstats.pixels import measure_spots
from cogstats.tracking import Response, Sensor

pytest.importorskip("llvmlite")

SENSOR = Sensor(
    Response.gaussian(0.2), 140, 4, straggling=0.05, suppressed_below=12, saturated_at=120
)
POSITIONS = np.linspace(0, 9, 300)


def test_rounding_does_not_decide_where_a_single_strip_was_hit(monkeypatch):
    clusters, hits = SENSOR.simulate(POSITIONS, rng=1), []
    for engine in "numpy", "compiled":
        monkeypatch.setenv("COGSTATS_ENGINE", engine)
        hits.append(SENSOR.locate(clusters))
    assert_allclose(hits[0].position, hits[1].position, rtol=0, atol=1e-10)
    assert_allclose(hits[0].sigma, hits[1].sigma, rtol=1e-9)


def locate(width):
    SENSOR.locate(SENSOR.simulate(POSITIONS, rng=1, strips=width))


def measure(width):
    measure_spots(np.random.default_rng(1).normal(20, 3, (2, width, width)), 3, threshold=9)


def with_a_threshold(width):
    cog = make_thresholded_cog(range(-(width // 2), width // 2 + 1), threshold=8)
    cog.from_strips(np.random.default_rng(1).normal(9, 3, (2, width)), 3).pdf(0.3)


@pytest.mark.parametrize(("call", "wide"), [(locate, 41), (measure, 41), (with_a_threshold, 15)])
def test_the_code_does_not_grow_with_the_width(monkeypatch, call, wide):
    from cogstats._engine import compiled

    def lines_for(width, function_of=compiled.function_of):
        texts = []
        monkeypatch.setattr(compiler, "_loops", {})
        monkeypatch.setattr(compiled, "function_of", lambda t: texts.append(t) or function_of(t))
        call(width)
        return sum(text.count("\n") for text in texts)

    monkeypatch.setenv("COGSTATS_ENGINE", "compiled")
    assert lines_for(wide) == lines_for(5) > 0
