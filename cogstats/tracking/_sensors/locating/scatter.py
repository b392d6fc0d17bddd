"""Readings that scatter otherwise than their stated noise says, as those of a gas detector do.

A cloud whose width varies from hit to hit changes all readings together, and hardly moves the
position. Taken for noise on each strip, it would make the error far too large.
"""

from typing import NamedTuple

import numpy as np

from ...._arrays import Floats, Mask
from ..model.fluctuations import ChargeModel
from .best_fit import Path, Windows, best_fit
from .readings import Readings

# In pitches. The response's slope and curvature are taken over these steps, to smooth its noise.
_SLOPE_STEP, _WIDTH_STEP = 0.1, 0.5


class Linearised(NamedTuple):
    """Windows about their best fits. The arrays run over windows and strips."""

    charge: Floats
    shares: Floats
    is_measured: Mask
    residuals: Floats
    # What a change of the charge by itself, of the position by a pitch, and of the width does to
    # the readings, along a last axis.
    changes: Floats

    @classmethod
    def of(cls, model: ChargeModel, readings: Readings, path: Path) -> "Linearised":
        windows, (signals, noise, low, high) = Windows.of(*readings), readings
        fit = best_fit(windows, path)
        steps = np.array([0, -_SLOPE_STEP, _SLOPE_STEP, -_WIDTH_STEP, _WIDTH_STEP])[:, None]
        shares, before, after, *beside = model.profile.window(fit.impact + steps, signals.shape[1])
        changes = shares, (after - before) / (2 * _SLOPE_STEP), sum(beside) - 2 * shares
        charge = np.nan_to_num(fit.charge * windows.unit)[:, None]
        is_measured = (signals >= low) & (signals < high) & (noise > 0)
        residuals = np.where(is_measured, signals - charge * shares, 0)
        changes = charge[..., None] * np.stack(changes, axis=-1)
        return cls(charge, shares, is_measured, residuals, changes)

    def fitted(self, variances: Floats, width_spread: float) -> tuple[Floats, Floats]:
        """The likeliest amounts of the `changes`, and the log-likelihood over all amounts."""
        precisions = np.where(self.is_measured, 1 / variances, 0)
        changes = self.changes * [1, 1, width_spread]
        weighted = changes.mT * precisions[:, None]
        # Each amount has a standard normal prior.
        normal, pulls = weighted @ changes + np.eye(3), weighted @ self.residuals[..., None]
        amounts = np.linalg.solve(normal, pulls)
        chi2 = np.vecdot(precisions, self.residuals**2) - (pulls * amounts).sum(axis=(1, 2))
        norm = np.log(variances, where=self.is_measured, out=np.zeros(variances.shape)).sum(axis=1)
        logs = -0.5 * (chi2 + norm + np.linalg.slogdet(normal)[1])
        return amounts[..., 0] * [1, 1, width_spread], logs


def as_modelled(model: ChargeModel, readings: Readings, path: Path) -> Readings:
    """The readings with their real noise, and as if each cloud had the mean width."""
    if model.noise_factor != 1:
        readings = readings._replace(noise=model.noise_factor * readings.noise)
    if not model.width_spread:
        return readings
    about = Linearised.of(model, readings, path)
    wider = about.fitted(readings.noise**2, model.width_spread)[0][:, -1:] * about.changes[..., -1]
    evened = np.clip(readings.signals - wider, readings.low, np.nextafter(readings.high, 0))
    return readings._replace(signals=np.where(about.is_measured, evened, readings.signals))
