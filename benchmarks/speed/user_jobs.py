"""What a user's script does, as source text to run in a new process."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from typing import NamedTuple

from benchmarks.speed.timing import best_times

_START = """
import numpy as np
from cogstats import *
rng = np.random.default_rng(1)
"""
_TRACKING = """
from cogstats.tracking import *
response = Response.gaussian(0.2)
sensor = Sensor(response, 140, 4, straggling=0.05)
"""
_LAW = "law = {dist}.from_strips([2, 12, 120, 20, 2], 3.9); x = law.rvs({n}, rng)"
_HITS = """
shares = np.exp(-2 * (np.arange(-2, 3) - rng.uniform(-0.5, 0.5, ({n}, 1))) ** 2)
law = {dist}.from_strips({level} * shares / shares.sum(axis=1, keepdims=True), 1)
x, q = law.rvs(random_state=rng), rng.random({n})
"""
_WINDOWS = _TRACKING + "clusters = sensor.simulate(rng.uniform(0, 99, {n}), rng, strips={strips})"
_LAYERS = _TRACKING + "layers = [sensor.simulate(x, rng) for x in [rng.uniform(0, 99, {n})] * 6]"
_FRAMES = _TRACKING + "frames = rng.normal(140 * response(rng.uniform(-7, 7, {n}), strips=21), 4)"
_THRESHOLDED = """
cog = make_thresholded_cog(range(-({strips} // 2), {strips} // 2 + 1), threshold=8)
shares = np.exp(-2 * (np.arange({strips}) - {strips} // 2 - {impacts}) ** 2)
law = cog.from_strips(60 * shares / shares.sum(axis=-1, keepdims=True), 4)
x, q = law.rvs({n}, rng), rng.random({n})
"""
_STAMPS = """
from cogstats.pixels import *
x, y = np.exp(-0.5 * (np.arange({width}) - {width} // 2 - rng.random((2, {n}, 1)) + 0.5) ** 2)
signals = {peak} * y[:, :, None] * x[:, None, :]
stamps = rng.normal(signals, 3)
"""
_NEW_SHAPES = "for k in range({calls}): {dist}.{method}(x, *(np.array(law.args) + k / 1e4))"
_NOISES = "fs1=3.9, fs2=3.9, fs3=3.9, fs4=3.9, fs5=3.9"


class Job(NamedTuple):
    """Both texts are formatted with the `settings`, of which `n` is the size."""

    name: str
    setup: str
    call: str
    settings: dict

    @property
    def title(self):
        return self.name.format(**self.settings)

    @property
    def texts(self):
        return (_START + self.setup).format(**self.settings), self.call.format(**self.settings)


def one_cluster(method, n, dist="cog4", argument="x"):
    name = f"{dist}.{method}, one cluster, {{n:,}} points"
    return Job(
        name, _LAW + "; q = rng.random({n})", f"law.{method}({argument})", {"dist": dist, "n": n}
    )


def per_hit(method, n, dist="cog4", level=38, argument="x"):
    name = f"{dist}.{method}, {{n:,}} hits at a signal over noise of {level}"
    return Job(name, _HITS, f"law.{method}({argument})", {"dist": dist, "n": n, "level": level})


def small_calls(method, calls, dist="cog4", level=11):
    name = f"{dist}.{method}, {{calls:,}} calls of 100 points"
    setup = _LAW.replace("3.9", str(156 / level))
    return Job(name, setup, _NEW_SHAPES, {"dist": dist, "method": method, "calls": calls, "n": 100})


def fit(method, n, dist="cog4", noise=3.9):
    name = f"{dist}.{method}, {{n:,}} centroids"
    name += f" with a noise of {noise}" * (noise != 3.9)
    call = f"{dist}.{method}(x, {_NOISES})"
    return Job(
        name, *(text.replace("3.9", str(noise)) for text in (_LAW, call)), {"dist": dist, "n": n}
    )


def thresholded(method, n, strips=5, *, per_hit=False, argument="x"):
    noises = ", ".join(f"fs{strip + 1}=4" for strip in range(strips))
    call = f"cog.fit(x, {noises})" if method == "fit" else f"law.{method}({argument})"
    impacts = f"rng.uniform(-0.5, 0.5, ({n}, 1))" if per_hit else 0.2
    name = f"thresholded {method}, {strips} strips, {n:,} {'hits' if per_hit else 'centroids'}"
    return Job(name, _THRESHOLDED, call, {"n": n, "strips": strips, "impacts": impacts})


def spots(n, width=7, threshold=9, peak=60):
    name = "measure_spots, {n:,} stamps of {width} x {width}"
    name += "" if threshold else f", no threshold, peak of {peak // 3} noises"
    call = f"measure_spots(stamps, 3, threshold={threshold})"
    return Job(name, _STAMPS, call, {"n": n, "width": width, "peak": peak})


def spot_law(call, n, width=7):
    name = f"cog_xy's {call}, {{n:,}} stamps of {{width}} x {{width}}"
    settings = {"n": n, "width": width, "peak": 60}
    return Job(name, _STAMPS, f"cog_xy(signals, 3, threshold=9).{call}", settings)


def locate(n, strips=5):
    name = "Sensor.locate, {n:,} windows of {strips} strips"
    return Job(name, _WINDOWS, "sensor.locate(clusters)", {"n": n, "strips": strips})


def repeated(job, times):
    call = f"for _ in range({times}): {job.call}"
    return job._replace(name=f"{times} times {job.name}", call=call)


TRACKS = Job(
    "locate and fit_tracks, {n:,} tracks of 6 layers",
    _LAYERS,
    "fit_tracks(range(6), [sensor.locate(c) for c in layers], scattering=0.03)",
    {"n": 2000},
)
CALIBRATION = Job(
    "Sensor.calibrate, {n:,} clusters",
    _FRAMES,
    "Sensor.calibrate(find_clusters(frames, noise=4), pitch=80, straggling=0.02)",
    {"n": 3000},
)
ON_TRACKS = Job(
    "calibrate_on_tracks, {n:,} tracks of 6 layers",
    _LAYERS,
    "calibrate_on_tracks(range(6), [sensor] * 6, layers)",
    {"n": 2000},
)
IDEAL = Job(
    "locate, {n:,} ideal windows",
    _WINDOWS,
    "locate(clusters.signals, 4, response)",
    {"n": 5000, "strips": 5},
)
INTERVALS = Job(
    "Hits.interval, {n:,} hits",
    _WINDOWS + "; hits = sensor.locate(clusters)",
    "hits.interval()",
    {"n": 20_000, "strips": 5},
)
RUN_LAW = Job("Sensor.centroids(cog4)", _TRACKING, "sensor.centroids(cog4).pdf(0)", {})
ANY_NOISE = Job(
    "cog4.from_strip_distributions",
    "from scipy.stats import laplace",
    "cog4.from_strip_distributions([laplace(a, 3) for a in (2, 12, 120, 12, 2)]).pdf(0)",
    {},
)


def run(arguments, *, cache, engine="auto"):
    """Run Python in a new process, with this folder as the cache. Return what it printed."""
    variables = os.environ | {"COGSTATS_ENGINE": engine, "COGSTATS_CACHE_DIR": str(cache)}
    return subprocess.check_output([sys.executable, *arguments], env=variables)


class Times(NamedTuple):
    first: float  # the first call of a new process, with an empty cache
    numpy: float
    compiled: float
    stated_share: float  # of compiling, that the job tells the engine it pays for


def measure(job, first_engine):
    with tempfile.TemporaryDirectory() as cache:
        return Times(
            *json.loads(run(["-m", __name__, *job.texts], cache=cache, engine=first_engine))
        )


def _measure_here(setup, call):
    from cogstats._engine import jobs
    from cogstats._laws import family

    first_engine, names = os.environ["COGSTATS_ENGINE"], {}

    def on(engine, text=call):
        os.environ["COGSTATS_ENGINE"] = engine
        family._one_cluster.cache_clear()  # or a call would find the tables of the last
        exec(text, names)

    def seconds(engine, rounds):
        return best_times(partial(on, engine), rounds=rounds)[0]

    on("numpy", setup)
    first, shares = seconds(first_engine, 1), []
    rounds = 3 if first < 0.5 else 1
    on("compiled")
    compiled = seconds("compiled", rounds)
    jobs.has_paid = lambda work, kind, pays_from: shares.append(work / pays_from) or False
    once = seconds("auto", 1)
    return first, min(once, seconds("numpy", 2)) if once < 0.5 else once, compiled, sum(shares)


if __name__ == "__main__":
    print(json.dumps(_measure_here(*sys.argv[1:])))
