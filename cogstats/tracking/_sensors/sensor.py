"""`Sensor`: what is known of a device, and all that follows from it."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats
from ..._batches import batches
from ..._conversion import as_count, as_flag, as_float, as_number
from ..._records import fill, reshaped, select
from ..._scipy.distribution import CogDistribution
from ..._scipy.tabulated import FrozenTabulated, Tabulated
from ..._strips import check_count
from ..._warnings import warn_caller
from .._hits.clusters import Clusters
from .._hits.hits import Hits, broadcast
from . import storage
from .learning import calibration, cluster_checks
from .learning.knots import by_slope
from .locating.centres import hits_of
from .locating.posterior import READINGS_IN_A_CALIBRATION, locating_job
from .locating.readings import flat_readings, warn_of_forgotten_limits
from .model.by_slope import BySlope
from .model.fluctuations import IDEAL, STRAYS, ChargeModel
from .model.spectrum import Spectrum
from .model.state import SensorState, as_pitch, as_straggling, checked
from .response import MAX_STRIPS, Response, profile_of
from .runs.laws import RunLaw, run_of
from .runs.simulation import cut_windows, draw_deposits


class StragglingWarning(UserWarning):
    """A sensor's straggling is not known, so the `sigma` of its hits leaves that out."""


class Sensor:
    """A strip sensor as particles see it: it turns clusters into hits with true errors.

    Get one from a run with `calibrate`, or make one by hand to study a design. A position is
    ``origin + pitch * (channel + impact point)``. A sensor never changes once it is made.

    Parameters
    ----------
    response : Response
        How the charge is shared between strips.
    charge : float, array_like or frozen distribution
        A particle's total charge, in the unit of the readings: one number, a sample, or its
        distribution.
    noise : float
        A strip's noise, for `simulate`, `centroids` and `errors`. Clusters bring their own.
    pitch : float, optional
        The distance between channels. It is negative for a layer mounted the other way round.
    origin : float, optional
        The position of the centre of channel 0.
    straggling : float, optional
        The RMS distance, in pitches, between a particle and the centre of its charge.
        None means that it is not known.
    suppressed_below, saturated_at : float, optional
        The read-out's limits, for `simulate`. Clusters bring their own.

    Examples
    --------
    >>> from scipy.stats import moyal
    >>> from cogstats.tracking import Response, Sensor
    >>> response = Response.gaussian(0.2, coupling=[0.04])
    >>> sensor = Sensor(response, moyal(140, 14), noise=4, pitch=80, straggling=0.02)
    >>> hits = sensor.locate(sensor.simulate([800, 840], rng=1))
    >>> print(hits.sigma.round())
    [8. 2.]
    """

    def __init__(
        self,
        response: Response,
        charge: Any,
        noise: float,
        *,
        pitch: float = 1,
        origin: float = 0,
        straggling: float | None = None,
        suppressed_below: float | None = None,
        saturated_at: float | None = None,
    ) -> None:
        model = ChargeModel(profile_of(response), Spectrum.of(charge), IDEAL)
        known, limits = as_straggling(straggling), (suppressed_below, saturated_at)
        self._state = checked(SensorState(model, noise, pitch, origin, known, *limits))

    _has_warned = False
    _by_slope: BySlope | None = None  # beside `_state`, which serves tracks of unknown slope

    @classmethod
    def calibrate(
        cls,
        clusters: Clusters,
        *,
        pitch: float = 1,
        origin: float = 0,
        positions: ArrayLike | None = None,
        position_error: ArrayLike = 0,
        straggling: float | None = None,
        gains: bool = False,
        slopes: ArrayLike | None = None,
        progress: bool = False,
    ) -> Sensor:
        """Learn the response, the spectrum of charges and their fluctuations from a run.

        The hits have to be spread evenly over the strips, as in any beam that is many strips
        wide. Without `slopes`, their tracks have to share one angle. The same
        clusters give the same sensor.

        Parameters
        ----------
        clusters : Clusters
            At least 500. It works well from 1,000, and gains little beyond 20,000.
        pitch, origin : float, optional
            As for `Sensor`.
        positions : array_like, optional
            Where each cluster's particle was, in the unit of `pitch`, or NaN where that is not
            known. They give the straggling, any shift such as a Lorentz drift, and a correction of
            the model. Without them, hits are taken to centre on their seeds.
        position_error : array_like, optional
            The Gaussian error of `positions`, in the same unit.
        straggling : float, optional
            Its RMS in pitches, if you know it. It then is not measured.
        gains : bool, optional
            Learn a gain for each channel too. That needs `positions` and whole channel numbers.
        slopes : array_like, optional
            The slope of each cluster's track, in position per z, or NaN where it is not known. The
            sensor then learns how all this changes with the slope. That takes 1,500 clusters, and
            works well from 5,000. If all slopes are equal, it is a plain sensor.
        progress : bool, optional
            Show a progress bar, which needs tqdm.

        Warns
        -----
        UserWarning
            If a channel is hot, the hits are not spread evenly, or `positions` have another scale
            or are too coarse to measure the straggling, which then stays unknown.
        RuntimeWarning
            If the response did not converge.

        Examples
        --------
        >>> import numpy as np
        >>> from cogstats.tracking import Response, Sensor
        >>> truth = Sensor(Response.gaussian(0.3), charge=140, noise=4, straggling=0.05)
        >>> positions = np.random.default_rng(1).uniform(0, 100, 5000)
        >>> sensor = Sensor.calibrate(truth.simulate(positions, rng=2), positions=positions)
        >>> print(sensor.response(0.25)[2:4].round(1), abs(sensor.straggling - 0.05) < 0.015)
        [0.8 0.2] True
        """
        readings, channels = flat_readings(clusters)
        pitch, origin = as_pitch(pitch), as_number(origin, "origin")
        known, shape = as_straggling(straggling), clusters.event.shape
        errors = broadcast(position_error, "position_error", shape).ravel()
        if (errors < 0).any():
            raise ValueError(f"`position_error` must not be negative, got {position_error!r:.60}")
        truth = np.full(shape, np.nan) if positions is None else as_float(positions, "positions")
        if truth.shape != shape:
            raise ValueError(
                f"`positions` must have the clusters' shape {shape}, got {truth.shape}"
            )
        if as_flag(gains, "gains") and positions is None:
            raise ValueError("`gains` need `positions`, or else `calibrate_on_tracks`")
        angles = None if slopes is None else _flat_slopes(slopes, shape)
        is_mixed = angles is not None and np.unique(angles[np.isfinite(angles)]).size != 1
        cluster_checks.check_width(readings.signals.shape[1], "clusters")
        with np.errstate(all="ignore"), locating_job(READINGS_IN_A_CALIBRATION):
            readings = cluster_checks.without_bad_channels(readings, channels, "clusters")
            impacts = (truth.ravel() - origin) / pitch - channels
            state = calibration.from_readings(readings, channels, impacts, progress, is_mixed)
            state = state._replace(pitch=pitch, origin=origin, straggling=known)
            stated, references = state, (readings, channels, truth.ravel(), errors)
            if positions is not None:
                state = calibration.with_references(state, *references, gains)
            if angles is None or not is_mixed:
                return sensor_of(state, cls)
            stated = stated._replace(origin=state.origin, gains=state.gains)
            knots = by_slope(stated, readings, angles, progress)
            if positions is not None:
                joint = calibration.with_references(knots.joint, *references, False, angles)
                knots = knots.with_joint(joint)
        return sensor_of(state, cls, knots)

    def at_slope(self, slope: float) -> Sensor:
        """Return the plain sensor for tracks of this slope, after a calibration with `slopes`.

        Only that has a `response`, and can `simulate` or give `centroids` and `errors`.
        """
        number = as_number(slope, "slope")
        return sensor_of(self._knowing(np.array([number]), "slope").at(number), type(self))

    def _knowing(self, slopes: Floats, name: str) -> BySlope:
        if (knots := self._by_slope) is None:
            raise ValueError(
                f"this sensor takes no `{name}`: it serves one angle. To serve many, give "
                "`Sensor.calibrate` different `slopes`"
            )
        # Any new sample reaches a little further than the last.
        (low, high), margin = knots.limits, 0.02 * np.ptp(knots.limits)
        if beyond := np.count_nonzero((slopes < low - margin) | (slopes > high + margin)):
            warn_caller(
                f"{beyond} slopes lie beyond the calibrated range, {low:.3g} to {high:.3g}, and "
                "are taken to be at its end. Their errors may be too small."
            )
        return knots

    def _of_one_slope(self, what: str) -> SensorState:
        if self._by_slope is not None:
            raise ValueError(f"`{what}` needs one slope: use `sensor.at_slope(slope).{what}`")
        return self._state

    @cached_property
    def response(self) -> Response:
        """How the charge is shared between strips."""
        return Response(*self._of_one_slope("response").model.profile)

    @property
    def charge(self) -> Floats:
        """The spectrum of charges, as a sample of 1,000 evenly spaced quantiles."""
        return self._state.model.spectrum.ppf((np.arange(1000) + 0.5) / 1000)

    @property
    def noise(self) -> float:
        """A strip's noise. After `calibrate` it is the median of what the clusters state."""
        return self._state.noise

    @property
    def pitch(self) -> float:
        """The distance between channels."""
        return self._state.pitch

    @property
    def origin(self) -> float:
        """The position of the centre of channel 0."""
        return self._state.origin

    @property
    def straggling(self) -> float | None:
        """The RMS distance in pitches between a particle and its charge, or None if not known.

        With `slopes` it includes what a hit loses without its slope. `at_slope` has the true one.
        """
        if self._state.straggling is None:
            return None
        model, straggling = self._state.model, self._state.straggling
        charge, strays = (grid.ravel() for grid in np.meshgrid(self.charge, STRAYS, indexing="ij"))
        variances = straggling.of_particles(model.spectrum, charge, strays).moments()[1]
        weights = model.class_weights(self.charge).ravel()
        return float(np.sqrt(np.average(variances, weights=weights)))

    @property
    def gains(self) -> Floats | None:
        """Each channel's gain, by which `locate` divides its readings, or None if not learnt."""
        return None if self._state.gains is None else self._state.gains.copy()

    def __repr__(self) -> str:
        straggling = "not known" if self.straggling is None else f"{self.straggling:.2g} pitches"
        slopes = (
            ", slopes {:.2g} to {:.2g}".format(*self._by_slope.limits) if self._by_slope else ""
        )
        return (
            f"<Sensor: pitch {self.pitch:g}, origin {self.origin:g}, median charge "
            f"{self._state.model.spectrum.median:.3g}, noise {self.noise:.3g}, "
            f"straggling {straggling}{slopes}>"
        )

    def locate(
        self, clusters: Clusters, *, slopes: ArrayLike | None = None, progress: bool = False
    ) -> Hits:
        """Return each cluster's position and error, from the likelihood of all its readings.

        Suppressed, saturated and unknown strips each count for what they say. A cluster whose
        middle strip is unknown gives a missing hit.

        Parameters
        ----------
        clusters : Clusters
            Of any shape, which the hits then have.
        slopes : array_like, optional
            The slope of each cluster's track, for a sensor that was calibrated with `slopes`.
            Without one, or with NaN, a hit's error is right only on average over the slopes.
        progress : bool, optional
            Show a progress bar, which needs tqdm.

        Warns
        -----
        StragglingWarning
            Once for each sensor whose straggling is not known.
        UserWarning
            If slopes lie beyond the range of the calibration.
        """
        state, (readings, channels) = self._state, flat_readings(clusters)
        self._warn_once_of_straggling("`sigma` leaves it out and is too small")
        warn_of_forgotten_limits(state, clusters)
        with np.errstate(all="ignore"), locating_job(readings.signals.size):
            if slopes is None:
                record = hits_of(state, readings, channels, None, progress)
            else:
                angles = _flat_slopes(slopes, clusters.event.shape)
                joint, unknown = (
                    self._knowing(angles, "slopes").joint,
                    np.flatnonzero(np.isnan(angles)),
                )
                record = hits_of(joint, readings, channels, np.nan_to_num(angles), progress)
                readings, channels = select((readings, channels), unknown, 1)
                fill(record, unknown, hits_of(state, readings, channels, None))
        return Hits(reshaped(record, clusters.event.shape, 1))

    def simulate(
        self, positions: ArrayLike, rng: int | np.random.Generator | None = None, *, strips: int = 5
    ) -> Clusters:
        """Return the clusters of particles at these positions, each cut about its largest reading.

        Parameters
        ----------
        positions : array_like
            In the unit of `pitch`. NaN gives a missing cluster.
        rng : int or numpy.random.Generator, optional
            The source of random numbers.
        strips : int, optional
            The odd width of a window.
        """
        state, rng = self._of_one_slope("simulate"), np.random.default_rng(rng)
        check_count(as_count(strips, "strips"), 3, "strips")
        if strips > MAX_STRIPS:
            raise ValueError(f"`strips` must be at most {MAX_STRIPS}, got {strips}")
        impacts = (as_float(positions, "positions") - state.origin) / state.pitch
        row = impacts.ravel()
        windows, channels = np.empty((row.size, strips)), np.empty(row.size)
        with np.errstate(all="ignore"):
            for rows in batches(row.size, 2**14):
                deposits = draw_deposits(state, row[rows], strips, rng)
                windows[rows], channels[rows] = cut_windows(deposits, state, strips, rng)
        low, high = state.suppressed_below, state.saturated_at
        if low is not None:
            windows[windows < low] = 0 if low > 0 else low - state.noise
        windows = np.minimum(windows, np.inf if high is None else high)
        windows, channels = reshaped((windows, channels), impacts.shape, 1)
        return Clusters.from_windows(
            windows, state.noise, channels, suppressed_below=low, saturated_at=high
        )

    def centroids(
        self, algorithm: CogDistribution, *, impact: Any = None, threshold: float | None = None
    ) -> FrozenTabulated:
        """Return the distribution of a whole run's centroids, in pitches from their seeds.

        It predicts the histogram of ``algorithm.centroid(clusters.signals)``, for windows that are
        cut about their largest reading, as `find_clusters` cuts them.

        Parameters
        ----------
        algorithm : distribution
            `cogstats.cog2` or another of the package's distributions, or one from `make_cog`.
        impact : float, array_like or frozen distribution, optional
            Where the particles pass, in pitches from the centre of a strip, whatever `pitch` is:
            one point, a sample, or their distribution. By default they are spread evenly.
        threshold : float, optional
            Count only the clusters whose seed exceeds this many sigmas of noise, as
            `find_clusters` does. By default a calibrated sensor uses the threshold of its
            clusters, and one made by hand counts every particle.

        Returns
        -------
        frozen distribution
            It has SciPy's methods, and ``pdf_error(x)``, an estimated bound on the error of `pdf`.

        Raises
        ------
        ValueError
            If the readings reach the sensor's limits. Use `simulate` then.

        Examples
        --------
        >>> from cogstats import cog2
        >>> from cogstats.tracking import Response, Sensor
        >>> sensor = Sensor(Response.gaussian(0.2, coupling=[0.04]), charge=140, noise=4)
        >>> print(sensor.centroids(cog2).pdf([0, 0.08, 0.3]).round(1))
        [0.1 3.2 0.6]
        """
        law = RunLaw(run_of(self._of_one_slope("centroids"), algorithm, impact, threshold))
        return FrozenTabulated(Tabulated(law, name=algorithm.name), loc=0, scale=1)

    def errors(
        self,
        algorithm: CogDistribution,
        *,
        eta: bool = False,
        impact: Any = None,
        threshold: float | None = None,
    ) -> FrozenTabulated:
        """Return the distribution of the estimated less the true position, in the unit of `pitch`.

        It includes the straggling. The arguments and the result are as for `centroids`.

        Parameters
        ----------
        algorithm : distribution
        eta : bool, optional
            First apply the eta correction, which moves the centroids within each strip, in order,
            until those of evenly spread hits fill it evenly.
        impact : float, array_like or frozen distribution, optional
        threshold : float, optional

        Warns
        -----
        StragglingWarning
            Once for each sensor whose straggling is not known.

        Examples
        --------
        >>> from cogstats import cog2
        >>> from cogstats.tracking import Response, Sensor
        >>> sensor = Sensor(Response.gaussian(0.2, [0.04]), 140, 4, pitch=80, straggling=0.02)
        >>> print(sensor.errors(cog2).std().round(), sensor.errors(cog2, eta=True).std().round())
        8.0 6.0
        """
        run = run_of(self._of_one_slope("errors"), algorithm, impact, threshold)
        self._warn_once_of_straggling("`errors` leaves it out and is too narrow")
        knots = RunLaw(run._replace(impact_quantiles=None)).eta_knots() if eta else None
        law = RunLaw(run._replace(is_error=True, eta_knots=knots))
        return FrozenTabulated(Tabulated(law, name=algorithm.name), loc=0, scale=abs(self.pitch))

    def _warn_once_of_straggling(self, consequence: str) -> None:
        if self._state.straggling is None and not self._has_warned:
            warn_caller(
                f"this sensor's straggling is not known, so {consequence} for particles. Give "
                "`positions` to `Sensor.calibrate`, use `calibrate_on_tracks`, or state it with "
                "`straggling`, which is 0 for a laser.",
                StragglingWarning,
            )
            self._has_warned = True

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sensor to a JSON file, which `load` of any later release reads."""
        storage.write(self._state, self._by_slope, Path(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Sensor:
        """Read a file from `save`. The sensor gives the same hits as the one that was saved.

        Raises
        ------
        ValueError
            If the file is truncated, damaged, of another kind, or from a newer format.
        """
        state, knots = storage.read(Path(path))
        return sensor_of(state, cls, knots)


def _flat_slopes(slopes: ArrayLike, shape: tuple[int, ...]) -> Floats:
    if isinstance(slopes, bool):
        raise TypeError(f"`slopes` must hold each track's slope, got {slopes}")
    if np.isinf(values := broadcast(slopes, "slopes", shape).ravel()).any():
        raise ValueError("`slopes` must be finite, or NaN where they are not known")
    return values


def sensor_of(
    state: SensorState, kind: type[Sensor] = Sensor, knots: BySlope | None = None
) -> Sensor:
    def on_grid(own: SensorState) -> SensorState:
        """Every response lies on the grid of a `Response`, so saving it rounds nothing."""
        profile = profile_of(Response(*own.model.profile))
        return own._replace(model=own.model._replace(profile=profile))

    sensor = object.__new__(kind)
    sensor._state = on_grid(state)
    sensor._by_slope = knots and knots._replace(states=tuple(map(on_grid, knots.states)))
    return sensor


def knots_of(sensor: Sensor) -> BySlope | None:
    return sensor._by_slope


def state_of(sensor: Sensor, name: str = "sensor") -> SensorState:
    if not isinstance(sensor, Sensor):
        raise TypeError(f"`{name}` must be a Sensor, got {sensor!r:.60}")
    return sensor._state
