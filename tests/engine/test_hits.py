"""The kernels of hits, on both engines and for windows of any width."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cogstats._engine import compiler
from cogstats.tracking import Response, Sensor

pytest.importorskip("numba")

SENSOR = Sensor(
    Response.gaussian(0.2), 140, 4, straggling=0.05, suppressed_below=12, saturated_at=120
)
POSITIONS = np.linspace(0, 9, 300)


def test_rounding_does_not_decide_where_a_single_strip_was_hit(monkeypatch):
    clusters, hits = SENSOR.simulate(POSITIONS, rng=1), []
    for engine in "numpy", "numba":
        monkeypatch.setenv("COGSTATS_ENGINE", engine)
        hits.append(SENSOR.locate(clusters))
    assert_allclose(hits[0].position, hits[1].position, rtol=0, atol=1e-10)
    assert_allclose(hits[0].sigma, hits[1].sigma, rtol=1e-9)


def test_the_code_does_not_grow_with_the_window(monkeypatch):
    from cogstats._engine import compiled

    def lines_for(strips, function_of=compiled.function_of):
        texts = []
        monkeypatch.setattr(compiler, "_loops", {})
        monkeypatch.setattr(compiled, "function_of", lambda t: texts.append(t) or function_of(t))
        SENSOR.locate(SENSOR.simulate(POSITIONS, rng=1, strips=strips))
        return sum(text.count("\n") for text in texts)

    monkeypatch.setenv("COGSTATS_ENGINE", "numba")
    assert lines_for(41) == lines_for(5) > 0
