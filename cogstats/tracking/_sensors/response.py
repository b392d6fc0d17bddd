"""How the charge is shared between strips. Stored pickles name this module, so it cannot move."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..._arrays import Floats
from ..._conversion import as_count, as_float, as_positive
from ..._records import select
from .learning import cluster_checks
from .learning.laser_scan import as_windows, in_mean_charges, scan_profile
from .learning.unfolding import unfold
from .locating.posterior import READINGS_IN_A_CALIBRATION, locating_job
from .locating.readings import Readings, look_suppressed
from .model.profiles import MAX_REACH, Profile, cloud_shares

# Table points to a pitch. Straight lines between them are within 1e-6 for a width of 0.2.
_STEPS = 1024
MAX_STRIPS = 4095  # in a window: far more than any response reaches
_LEAST_CLUSTERS = 200  # they place an impact point to about 0.03 pitches, by its rank


class Response:
    """The share of a hit's charge on each strip, as a function of the impact point.

    All strips respond alike. Build one with `gaussian`, `from_scan` or `from_clusters`,
    or from a table of your own.

    Parameters
    ----------
    offsets : array_like, shape (n,)
        Increasing impact points, in pitches from the centre of a strip, within 64 of it.
    shares : array_like, shape (n,)
        That strip's share of the charge: linear between the points, and 0 beyond them.

    Examples
    --------
    >>> from cogstats.tracking import Response
    >>> linear = Response([-1, 0, 1], [0, 1, 0])
    >>> print(linear(0.25, strips=3))
    [0.   0.75 0.25]
    """

    def __init__(self, offsets: ArrayLike, shares: ArrayLike) -> None:
        x, y = as_float(offsets, "offsets"), as_float(shares, "shares")
        if x.ndim != 1 or x.size < 2 or x.shape != y.shape:
            raise ValueError(
                f"`offsets` and `shares` must be two equally long rows, got {x.shape} and {y.shape}"
            )
        if not ((np.diff(x) > 0).all() and np.abs(x).max() <= MAX_REACH):
            raise ValueError(f"`offsets` must increase, and lie within {MAX_REACH} pitches of 0")
        self._reach = math.ceil(np.abs(x).max()) + 1
        self._table = np.interp(_grid(self._reach), x, y, left=0, right=0)
        if not (np.isfinite(y).all() and self._table.max() > 0):
            raise ValueError("`shares` must be finite, and positive somewhere")

    @classmethod
    def gaussian(cls, width: float, coupling: ArrayLike = (), *, incline: float = 0) -> Response:
        """Return the response to a Gaussian cloud of charge.

        Parameters
        ----------
        width : float
            The cloud's standard deviation, in pitches.
        coupling : sequence of float, optional
            The fraction that a strip then passes to each first neighbour, each second, and so on.
            Cross-talk in the read-out can make it negative.
        incline : float, optional
            How many pitches the track crosses inside the sensor: its thickness times the
            tangent of the angle, over the pitch. The charge is spread evenly along them.

        Examples
        --------
        >>> from cogstats.tracking import Response
        >>> print(Response.gaussian(0.2, coupling=[0.04])(0.5).round(2))
        [0.   0.02 0.48 0.48 0.02]
        """
        sigma, length = as_positive(width, "width"), np.abs(as_float(incline, "incline"))
        passed = np.atleast_1d(as_float(coupling, "coupling"))
        if sigma.ndim or length.ndim or not np.isfinite(length):
            raise ValueError(f"`width` and `incline` must be finite numbers, got {sigma}, {length}")
        if passed.ndim > 1 or not (np.abs(passed).sum() < 0.5):
            raise ValueError(
                f"`coupling` must list fractions whose sizes add up to less than 0.5, got {passed}"
            )
        reach = 0.5 + 8 * float(sigma) + float(length) / 2 + passed.size
        if reach > MAX_REACH:
            raise ValueError(
                f"the charge would spread over more than {MAX_REACH} strips on each side: "
                "`width` and `incline` are in pitches"
            )

        offsets = _grid(math.ceil(reach))
        kernel = np.r_[passed[::-1], 1 - 2 * passed.sum(), passed]
        apart = offsets - np.arange(-passed.size, passed.size + 1)[:, None]
        with np.errstate(under="ignore", over="ignore"):
            return cls(offsets, kernel @ cloud_shares(apart, float(sigma), float(length)))

    @classmethod
    def from_scan(cls, positions: ArrayLike, signals: ArrayLike) -> Response:
        """Return the response measured with known impact points, as in a laser or beam scan.

        Parameters
        ----------
        positions : array_like, shape (...)
            Impact points, in pitches from the centre of the middle strip of `signals`, growing
            toward its last strip. They must cover a whole pitch, in steps of a third or less.
        signals : array_like, shape (..., strips)
            Single events or mean signals, from left to right: an odd number of strips that
            holds all the charge. Each row is normalised, and one with a NaN is skipped.

        Examples
        --------
        >>> import numpy as np
        >>> from cogstats.tracking import Response
        >>> positions = np.linspace(-0.5, 0.5, 21)
        >>> scan = 140 * Response.gaussian(0.2, coupling=[0.04])(positions)
        >>> print(Response.from_scan(positions, scan)(0.5, strips=3).round(2))
        [0.02 0.48 0.48]
        """
        return cls(*scan_profile(positions, signals))

    @classmethod
    def from_clusters(cls, signals: ArrayLike) -> Response:
        """Return the response from hits that are spread evenly over a strip.

        It is the response of `Sensor.calibrate`, with the noise estimated from the windows. That
        takes a second or two. A shift common to all hits, such as a Lorentz drift, cannot be seen:
        hits are taken to centre on their seeds.

        Parameters
        ----------
        signals : array_like, shape (..., strips)
            Windows centred on their seeds, as from `find_clusters`. At least 200 are needed,
            and some thousands are better. A row with a NaN is skipped.

        Examples
        --------
        >>> import numpy as np
        >>> from cogstats.tracking import Response
        >>> rng = np.random.default_rng(1)
        >>> shares = Response.gaussian(0.3)(rng.uniform(-0.5, 0.5, 20_000))
        >>> measured = Response.from_clusters(rng.normal(400 * shares, 4))
        >>> print(measured(0.25)[2:4].round(1))
        [0.8 0.2]
        """
        windows = as_windows(signals)
        strips = windows.shape[-1]
        cluster_checks.check_width(strips, "signals")
        windows = windows.reshape(-1, strips)
        windows = windows[np.isfinite(windows).all(axis=1)]
        if len(windows) < _LEAST_CLUSTERS:
            raise ValueError(
                f"`signals` must hold at least {_LEAST_CLUSTERS} clusters, got {len(windows)}"
            )
        if np.abs(windows).mean(axis=0).argmax() != strips // 2:
            raise ValueError(
                "`signals` must be centred on their seeds, but the middle strip is not largest"
            )
        windows = in_mean_charges(windows)
        suppressed = look_suppressed(windows)
        low = windows[windows > 0].min() if suppressed else -np.inf
        readings = Readings(
            *np.broadcast_arrays(windows, max(_first_noise(windows), low / 3), low, np.inf)
        )
        readings = cluster_checks.without_stuck_seeds(readings, "signals")
        readings = select(readings, np.isfinite(readings.seeds), 1)
        cluster_checks.warn_if_uneven(readings, channels=np.zeros(1), impacts=np.empty(0))
        with np.errstate(all="ignore"), locating_job(READINGS_IN_A_CALIBRATION):
            return cls(*unfold(readings, learn_noise=not suppressed)[0].profile)

    def __call__(self, impact: ArrayLike, strips: int = 5) -> Floats:
        """Return the shares, shape (..., strips), of an odd number of strips from left to right.

        `impact` is in pitches from the centre of the middle one.
        """
        each_side = as_count(strips, "strips") // 2
        if not 0 < strips <= MAX_STRIPS or strips % 2 == 0:
            raise ValueError(f"`strips` must be odd, and from 1 to {MAX_STRIPS}, got {strips}")
        limit = self._reach + each_side
        place = (np.clip(as_float(impact, "impact"), -limit, limit) + self._reach) * _STEPS
        step = np.floor(place)
        with np.errstate(invalid="ignore"):  # a NaN takes any index, and stays NaN
            index = np.add.outer(
                _STEPS * np.arange(each_side, -each_side - 1, -1), step.astype(np.intp)
            )
        low = self._table.take(index, mode="clip")
        shares = self._table[1:].take(index, mode="clip")
        shares -= low
        shares *= place - step
        shares += low
        return np.moveaxis(shares, 0, -1)

    def __repr__(self) -> str:
        return f"<Response with the shares {self(0).round(3)} at the centre of a strip>"

    @property
    def offsets(self) -> Floats:
        """The impact points of its table. ``Response(offsets, shares)`` gives it back."""
        return _grid(self._reach)[_STEPS:-_STEPS]

    @property
    def shares(self) -> Floats:
        """A strip's share of the charge at each of `offsets`."""
        return self._table[_STEPS:-_STEPS].copy()


def profile_of(response: Response) -> Profile:
    if not isinstance(response, Response):
        raise TypeError(f"`response` must be a Response, got {response!r:.60}")
    return Profile(response.offsets, response.shares)


def _first_noise(windows: Floats) -> float:
    """A noise that is rather too large: the scatter of the quietest strip."""
    scatter = stats.median_abs_deviation(windows, axis=0, scale="normal").min()
    return max(scatter, 0.01 * np.median(windows.sum(axis=1)))


def _grid(reach: int) -> Floats:
    return np.arange(-reach * _STEPS, reach * _STEPS + 1) / _STEPS
