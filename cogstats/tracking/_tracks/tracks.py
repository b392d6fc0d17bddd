"""The results of a track fit."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._arrays import BLOCK, Floats, Indices, Mask
from ..._batches import in_batches
from ..._conversion import as_float


class States(NamedTuple):
    """A row of tracks as they leave each layer, in the order of z."""

    z: Floats  # (tracks, layers)
    mean: Floats  # (tracks, layers, size): position, slope and second derivative
    covariance: Floats  # (tracks, layers, size, size)
    first_kink: Floats  # (tracks,): its variance

    def at(self, z: Floats, tracks: Indices) -> tuple[Floats, Floats]:
        """The position and its variance, for one `z` of each of these `tracks`."""
        layer = np.count_nonzero(self.z[tracks] <= z[:, None], axis=1) - 1
        upstream, layer = layer < 0, np.maximum(layer, 0)
        distance, powers = z - self.z[tracks, layer], np.arange(self.mean.shape[-1])
        terms = distance[:, None] ** powers / special.factorial(powers)
        variance = np.einsum("ti,tij,tj->t", terms, self.covariance[tracks, layer], terms)
        variance += upstream * self.first_kink[tracks] * distance**2
        return np.vecdot(terms, self.mean[tracks, layer]), variance


@dataclass(frozen=True, eq=False, repr=False)
class Tracks:
    """What `fit_tracks` returns.

    Attributes
    ----------
    coefficients : ndarray, shape (tracks, degree + 1)
        Of the position as a polynomial in z, constant first. With scattering, they describe the
        track as it leaves the layer of least z.
    covariance : ndarray, shape (tracks, degree + 1, degree + 1)
        Their covariance.
    failed : ndarray of bool, shape (tracks,)
        Which tracks have NaNs: they have too few hits at different z, or too few that agree.
    chi2 : ndarray, shape (tracks,)
        Twice the log-likelihood that the hits and the kinks lose by lying on the track. For a
        good track it is roughly chi-squared distributed. Cut on it: a wrong hit or wrong units make
        it huge, but need not set `failed`.
    ndof : ndarray of int, shape (tracks,)
        Its degrees of freedom: the hits in the fit, less the coefficients.
    residuals, residual_sigma : ndarray, shape (tracks, layers)
        Each hit's position minus that of the track without this hit, and the error of that
        difference. They are NaN if the hit is missing, or the others do not determine the track.

    Examples
    --------
    >>> import numpy as np
    >>> from cogstats.tracking import Hits, fit_tracks
    >>> tracks = fit_tracks([0, 1, 2], Hits.gaussian([[0, 1.3, 2], [0, np.nan, np.nan]], 0.2))
    >>> print(tracks.failed, tracks.residuals[0].round(1))
    [False  True] [-0.6  0.3 -0.6]
    """

    coefficients: Floats
    covariance: Floats
    failed: Mask
    chi2: Floats
    # These are None only in `Tracks` that a user has made.
    ndof: Any = None
    residuals: Any = None
    residual_sigma: Any = None
    _states: States | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return f"<Tracks of shape {np.shape(self.failed)}, {np.sum(self.failed)} of them failed>"

    def at(self, z: ArrayLike) -> tuple[Any, Any]:
        """Return the position of each track at `z`, and its error.

        Parameters
        ----------
        z : float, or array_like of shape (places,) or (tracks, places)
            Anywhere: at a layer, between layers, or beyond them.

        Returns
        -------
        position, sigma : ndarray, shape (tracks,) or (tracks, places)
        """
        if self._states is None:
            raise ValueError("`at` needs tracks that come from `fit_tracks`")
        places, tracks = as_float(z, "z"), np.shape(self.failed)
        if places.shape[:-1] not in ((), (1,), tracks):
            raise ValueError(
                f"`z` must be a number, a row, or a row for each of {tracks} tracks; "
                f"got the shape {places.shape}"
            )
        numbers = np.arange(len(self._states.z)).reshape(tracks + (1,) * min(places.ndim, 1))
        shape, at = (*tracks, *places.shape[-1:]), self._states.at
        places, numbers = np.broadcast_to(places, shape), np.broadcast_to(numbers, shape)
        position, variance = in_batches(
            lambda rows: at(places.flat[rows], numbers.flat[rows]), places.size, BLOCK
        )
        return position.reshape(shape)[()], np.sqrt(variance).reshape(shape)[()]
