"""Each element of a broadcast call equals the call on its own scalars.

A call picks its path by the shapes of its arguments, the number of points, the brightness and the
engine. These tests draw all of those at random, and use only the public interface.
"""

import math
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cogstats
from cases import NAMES, random_strips
from cogstats import make_cog, make_thresholded_cog
from cogstats.pixels import cog_xy

pytestmark = [
    pytest.mark.usefixtures("engine"),
    pytest.mark.filterwarnings("ignore::cogstats.MomentWarning"),
    # SciPy's own `support` multiplies infinity by a scale of 0.
    pytest.mark.filterwarnings(
        "ignore:invalid value:RuntimeWarning:scipy.stats._distn_infrastructure"
    ),
]


class Accuracy(NamedTuple):
    """What docs/accuracy.rst states."""

    relative: float = 0  # of densities, and of probabilities in either tail
    probability: float = 1e-250
    of_peak: float = 0  # the density's error
    log_density: float = np.inf  # its logarithm's, above 1e-6 of the peak
    moments: float = 1e-9
    entropy: float = 1e-9


EXACT = Accuracy(relative=1e-10)
THRESHOLDED = Accuracy(probability=1e-5, of_peak=2e-3, log_density=0.01, moments=1e-6, entropy=2e-3)
THRESHOLDED_SPOT = Accuracy(probability=1e-4, of_peak=1e-2, moments=1e-6, entropy=1e-2)


class Arguments(NamedTuple):
    signals: np.ndarray  # five strips along the last axis, as for `noise`
    noise: np.ndarray
    loc: np.ndarray
    scale: np.ndarray

    def at(self, index, shape):
        """The scalars of one element of a call with this `shape`."""
        strips = (np.broadcast_to(values, (*shape, 5))[index] for values in self[:2])
        return Arguments(*strips, *(float(np.broadcast_to(v, shape)[index]) for v in self[2:]))

    @property
    def shape(self):
        return np.broadcast_shapes(*(v.shape[:-1] for v in self[:2]), *map(np.shape, self[2:]))


def of_strips(dist, signals, noise, loc, scale, **options):
    """`from_strips` refuses an invalid noise or scale, so it only puts the strips in order."""
    ordered = [dist.from_strips(values, 1, **options) for values in (signals, noise)]
    shapes = [shape for law in ordered for shape in law.args[: dist.numargs // 2]]
    return ordered[0].dist(*(s if s.ndim else float(s) for s in shapes), loc=loc, scale=scale)


def of_spot(signals, noise, loc, scale, **options):
    """The marginal of a stamp with three rows. `cog_xy` takes only invalid signals."""
    noise, scale = (np.where(values > 0, values, 1) for values in (noise, scale))
    rows, origin = np.array([[0.2], [0.7], [0.1]]), np.nan_to_num(loc)[..., None] * [1, 1]
    stamps, pitch = signals[..., None, :] * rows, scale[..., None] * [1, 1]
    return cog_xy(stamps, noise[..., None, :], origin=origin, pitch=pitch, **options).marginal(0)


class Law(NamedTuple):
    freeze: Callable
    accuracy: Accuracy = EXACT
    cost: float = 1  # of a point without a table, in rough multiples of cog4's
    levels: tuple = (0, 2, 5, 8, 11, 14, 17, 20, 26, 33, 42, 70, 150, 600, 5000)  # signal / noise
    middle: float = 0  # the position of the reference strip


def strips(dist, cost=1, **options):
    return Law(partial(of_strips, dist, **options), cost=cost)


def thresholded(positions=(-1, 0, 1), **rule):
    dist = make_thresholded_cog(positions, 2.5, **rule)
    return Law(partial(of_strips, dist), THRESHOLDED, 100, (3, 10, 30, 100))


CORRELATION = np.eye(5) + 0.3 * (np.eye(5, k=1) + np.eye(5, k=-1))
FOUR_CASES = [
    ([0, 1], [(1, -1), (0, 2)]),
    ([0, 1, 2], [(1, -1), (2, 0)]),
    ([-1, 0], [(-1, 1), (0, -2)]),
    ([-2, -1, 0], [(-1, 1), (-2, 0)]),
]
ONE_OR_TWO = [([0, 1], [(1, -1)]), ([-1, 0], [(-1, 1), (0, -1)]), ([-1, 0, 1], [(-1, 1), (-1, 0)])]
LAWS = {name: strips(getattr(cogstats, name), 5 if name == "cog3_both" else 1) for name in NAMES}
LAWS |= {
    "two comparisons": strips(make_cog(range(-2, 3), FOUR_CASES), 200),
    "one or two comparisons": strips(make_cog([-1, 0, 1], ONE_OR_TWO), 100),
    "correlated cog4": strips(cogstats.cog4, corr=CORRELATION),
    "correlated cog3_both": strips(cogstats.cog3_both, 5, corr=CORRELATION),
    "spot": Law(of_spot, middle=2),
    "threshold": thresholded(),
    "subtracted threshold": thresholded(subtract=True),
    "seed threshold": thresholded(seed_threshold=4),
    "contiguous": thresholded(range(-1, 3), contiguous=True),
    "thresholded spot": Law(partial(of_spot, threshold=3), THRESHOLDED_SPOT, 300, (40, 100), 2),
}

SHORT = [(), (1,), (2,), (7,), (1, 1), (3, 4), (2, 40), (40, 2), (2, 3, 2)]
# On both sides of each number of points at which a call changes its path.
LONG = [(250,), (251,), (511,), (513,), (1500,), (1501,), (7167,), (7168,), (16_001,), (48_001,)]
LONG += [(2, 499), (2, 500), (2, 1999), (2, 2000), (2000, 2), (2, 7168), (130, 130)]
# A method's cost for one point. A call leaves out the methods that would exceed its budget.
POINTWISE = {"pdf": 1, "logpdf": 1, "pmf": 1, "cdf": 4, "sf": 4, "logcdf": 8, "logsf": 8}
POINTWISE |= {"ppf": 60, "isf": 60}
SUMMARIES = {"support": 1, "median": 60, "interval": 120, "stats": 500}
SUMMARIES |= {"moment": 500, "entropy": 2000, "efficiency": 1}
OPTIONS = {"interval": [0.9], "stats": ["mvsk"], "moment": [2]}


def part_of(shape, rng, chance):
    """With this chance a shape that broadcasts to `shape`, and otherwise that of a scalar."""
    if rng.random() > chance:
        return ()
    part = tuple(n if rng.random() < 0.7 else 1 for n in shape)
    return part[1:] if part[:1] == (1,) and rng.random() < 0.5 else part


def sprinkled(values, rng, specials, share):
    return np.where(
        rng.random(np.shape(values)) < share, rng.choice(specials, values.shape), values
    )


def draw_arguments(law, shape, rng):
    # Hits are alike, as in a run, or of any brightness. A long array repeats a few dozen.
    levels = rng.choice(law.levels, rng.choice([1, 1, 2, 8]))
    pool = np.array([random_strips(rng, rng.choice(levels)) for _ in range(40)])
    if rng.random() < 0.3:  # equal neighbours put two equal peaks about a gap
        pool[:, 0] = (pool[:, 0] + pool[:, 0, ::-1]) / 2
    if rng.random() < 0.2:  # some strips are the same in all hits
        pool = np.where(rng.random((2, 5)) < 0.5, pool[0], pool)
    if law.accuracy is EXACT:  # the unit is free, and a pulse may be negative
        pool[:, 0] *= rng.choice([1, -1], 40, p=[0.9, 0.1])[:, None]
        pool *= rng.choice([1, 1, 3.5, 1e-6, 1e6])
    signals = pool[rng.integers(40, size=part_of(shape, rng, 0.7)), 0]
    noise = pool[rng.integers(40, size=part_of(shape, rng, 0.35)), 1]
    loc = np.asarray(rng.normal(0, 3, part_of(shape, rng, 0.25)))
    scale = np.asarray(rng.uniform(0.05, 3, part_of(shape, rng, 0.25)))
    if rng.random() < 0.6:  # points then fall where they are meant to
        loc, scale = 0 * loc, np.ones_like(scale)
    if rng.random() < 0.25:
        return Arguments(
            sprinkled(signals, rng, [np.nan, np.inf], 0.04),
            sprinkled(noise, rng, [np.nan, 0, -1], 0.02),
            sprinkled(loc, rng, [np.nan], 0.1),
            sprinkled(scale, rng, [np.nan, 0, -1], 0.1),
        )
    return Arguments(signals, noise, loc, scale)


def draw_points(shape, rng):
    """Positions in pitches, and probabilities: in peaks, gaps, tails and beyond."""
    x = np.asarray(rng.normal(0, rng.choice([0.03, 0.3, 0.3, 2]), shape))
    q = np.asarray(rng.random(shape))
    # Far tails are slow, so a long call has few of them.
    share = rng.choice([0, 0.3]) * min(1, 30 / x.size)
    x = sprinkled(x, rng, [0, 1, -1, 0.5, -1.3, 7, -40, 1e5, -1e9, 1e200], share)
    q = sprinkled(q, rng, [0.5, 1e-3, 1e-9, 1e-14, 1e-30, 1e-200, 1 - 1e-12], share)
    x = sprinkled(x, rng, [np.nan, np.inf, -np.inf], share / 3)
    return x, sprinkled(q, rng, [np.nan, 0, 1, -0.1, 1.1], share / 3)


def check_density(found, expected, own, accuracy, log):
    with np.errstate(all="ignore"):
        logs = (found, expected) if log else np.log([found, expected])
        densities = np.exp(logs)
    if accuracy.relative:
        # Beyond 1, the error of a logarithm grows with its size.
        allowed = accuracy.relative * max(1, abs(logs[1]))
        if log or max(densities) > 1e-300:
            assert_allclose(*logs, rtol=0, atol=allowed)
    elif abs(logs[0] - logs[1]) > min(accuracy.of_peak, accuracy.log_density):
        peak = max(densities[1], own.pdf(np.linspace(*own.support(), 201)).max())
        assert_allclose(*densities, rtol=0, atol=accuracy.of_peak * peak)
        if densities[1] > 1e-6 * peak:
            assert_allclose(*logs, rtol=0, atol=accuracy.log_density)


def check_quantile(found, expected, q, own, accuracy, upper):
    """Where the density is low, a quantile has fewer digits than the probability below it."""
    loc, scale = own.kwds["loc"], own.kwds["scale"]
    rounding = 1e-15 * (abs(expected) + abs(loc) + scale)
    low, high = min(found, expected) + rounding, max(found, expected) - rounding
    if accuracy.relative:  # even in a gap, which holds no probability
        assert high - low < 0.01 * (scale + abs(expected - loc))
    if low < high:
        tail = own.sf if upper == (q < 0.5) else own.cdf
        allowed = accuracy.relative * min(q, 1 - q) + accuracy.probability
        assert abs(tail(high) - tail(low)) <= allowed


def check_element(method, found, own, point, accuracy):
    """Compare what a broadcast call has `found` with the frozen law of its `own` scalars."""
    expected = np.array(getattr(own, method)(*point))
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    if np.array_equal(found, expected, equal_nan=True):
        return
    if method in ("pdf", "logpdf"):
        check_density(found, expected, own, accuracy, method == "logpdf")
    elif method in ("logcdf", "logsf") and not accuracy.relative:
        assert_allclose(np.exp(found), np.exp(expected), rtol=0, atol=accuracy.probability)
    elif method in ("cdf", "sf", "logcdf", "logsf"):
        assert_allclose(found, expected, rtol=accuracy.relative, atol=accuracy.probability)
    elif method in ("ppf", "isf", "median", "interval"):
        levels = {"median": [0.5], "interval": [0.05, 0.95]}.get(method, point)
        for quantiles in zip(np.ravel(found), np.ravel(expected), levels, strict=True):
            check_quantile(*quantiles, own, accuracy, method == "isf")
    elif method == "stats":
        sizes = np.array([np.sqrt(expected[1]) + 1e-6 * abs(expected[0]), expected[1], 1, 1])
        sizes[2:] = 3 + abs(expected[3])
        assert not (np.abs(found - expected) > accuracy.moments * sizes).any(), (found, expected)
    elif method == "moment":
        assert_allclose(found, expected, rtol=accuracy.moments, atol=0)
    elif method == "entropy":
        assert_allclose(found, expected, rtol=0, atol=accuracy.entropy)
    else:
        assert_allclose(found, expected, rtol=0, atol=1e-12)


def check_order(method, values, x, hits):
    """No law's cdf falls from one of its points to the next, not even by rounding."""
    hit = np.arange(math.prod(hits)).reshape(hits)
    values, x, hit = (a[~np.isnan(values)] for a in np.broadcast_arrays(values, x, hit))
    order = np.lexsort((x, hit))
    rising = values[order] if method.endswith("cdf") else -values[order]
    falls = (rising[1:] < rising[:-1]) & (np.diff(hit[order]) == 0) & (x[order][1:] > x[order][:-1])
    assert not falls.any(), f"it falls after x = {x[order][:-1][falls][:3].tolist()}"


def check_call(law, arguments, x, q, indices, budget):
    """Call each method that is within the `budget`, and check the elements at these `indices`."""
    frozen, shape = law.freeze(*arguments), np.broadcast_shapes(arguments.shape, x.shape)
    singles = [law.freeze(*map(np.asarray, arguments.at(index, shape))) for index in indices]
    size, clusters = math.prod(shape), math.prod(arguments._replace(loc=0, scale=1).shape)
    for method, cost in (POINTWISE | SUMMARIES).items():
        # From some thousand points on, a cluster's table serves them all.
        work = clusters if size >= 2000 * clusters else size
        work = math.prod(arguments.shape) if method in SUMMARIES else work
        if not hasattr(frozen, method) or (clusters > 1 and work * cost * law.cost > budget):
            continue
        points = q if method in ("ppf", "isf") else x
        given = [points] if method in POINTWISE else OPTIONS.get(method, [])
        try:
            values = getattr(frozen, method)(*given)
            assert method in SUMMARIES or np.shape(values) == shape
            rows = values if isinstance(values, tuple) else [values]
            for index, own in zip(indices, singles, strict=True):
                found = np.squeeze([np.broadcast_to(row, shape)[index] for row in rows])
                point = [np.broadcast_to(value, shape)[index].item() for value in given]
                check_element(method, found, own, point, law.accuracy)
            if method in ("cdf", "sf", "logcdf", "logsf"):
                check_order(method, values, x, arguments.shape)
        except Exception as error:
            error.add_note(f"in {method}, with the shape {shape} and {clusters} clusters")
            raise


def check_random_call(name, seed, shapes, budget, elements):
    """Draw one call with one of these `shapes`, and check so many of its `elements`."""
    law, rng = LAWS[name], np.random.default_rng([seed, zlib.crc32(name.encode())])
    shape = shapes[rng.integers(len(shapes))]
    arguments = draw_arguments(law, shape, rng)
    x, q = draw_points(shape if rng.random() < 0.7 else part_of(shape, rng, 0.7), rng)
    x = x + law.middle
    if not (arguments.loc.ndim or arguments.scale.ndim) and arguments.scale > 0:
        x = arguments.loc + arguments.scale * x
    shape = np.broadcast_shapes(arguments.shape, x.shape)
    # Far tails have paths of their own, so the farthest point is among those checked.
    farthest = np.argmax(np.broadcast_to(np.nan_to_num(np.abs(x), posinf=0), shape))
    chosen = list(dict.fromkeys([farthest, *rng.permutation(math.prod(shape))[:elements]]))
    indices = [np.unravel_index(place, shape) for place in chosen[:elements]]
    check_call(law, arguments, x, q, indices, budget)


def seeds(name, effort):
    """Slow laws get fewer calls."""
    return range(round(effort / math.sqrt(LAWS[name].cost)))


def two_hit_cases():
    """A slow law has one engine in the quick part, and goes without its entropy there."""
    for number, (name, law) in enumerate(LAWS.items()):
        for turn, engine in enumerate(["numpy", "compiled"]):
            is_slow = law.cost >= 100
            yield pytest.param(engine, name, np.inf, marks=[pytest.mark.sweep] * is_slow)
            if is_slow and number % 2 == turn:
                yield engine, name, 3e5


@pytest.mark.parametrize(("engine", "name", "budget"), list(two_hit_cases()), indirect=["engine"])
def test_two_hits_that_share_their_noise(engine, name, budget):
    """Random calls leave out what is slow, so this one makes sure of every law and method."""
    law, signals = LAWS[name], np.array([[0, 1.5, 23, 4, 0], [0, 0.5, 17, 9, 0]])
    arguments = Arguments(signals, np.ones(5), np.array(0.0), np.array(1.0))
    x, q = law.middle + np.array([[-1.3], [0], [0.3]]), np.array([[0.7], [0.01], [0.3]])
    check_call(law, arguments, x, q, [(0, 1), (1, 1), (2, 1)], budget)


@pytest.mark.parametrize("name", [name for name in LAWS if seeds(name, 2)])
def test_short_random_calls(name):
    for seed in seeds(name, 2):
        check_random_call(name, seed, SHORT[2:] + LONG[:2], budget=1500, elements=2)


# The table of a random spot with a threshold can take a minute, so that law has only its two hits.
@pytest.mark.sweep
@pytest.mark.parametrize("name", [name for name in LAWS if name != "thresholded spot"])
def test_random_calls_of_every_size(name):
    for seed in seeds(name, 10):
        check_random_call(name, 1000 + seed, SHORT + LONG, budget=3e4, elements=3)
