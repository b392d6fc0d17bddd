"""What the readings say of the centre of the charge, and the hits that follow from that."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ...._arrays import Floats
from ...._batches import in_batches
from ...._engine import is_compiled, leaves
from ...._records import empty_like, fill, select
from ..._hits.hits import HitRecord
from ..._hits.mixture import Mixture, compress
from ..model.spectrum import interpolation_weights
from ..model.state import SensorState
from ..model.straggling import Straggling
from . import binary
from .best_fit import Windows, excess_variance, outline_centre
from .posterior import Locator
from .readings import Readings, without_gains
from .scatter import as_modelled
from .terms import terms_of

# The cells of 4,000 clusters fit in the cache. Compiled loops make fewer arrays and cost more per
# call, so 6,000 is a tenth faster for them.
_CLUSTERS_AT_ONCE, _IF_COMPILED = 4000, 6000

# Two models are blended only in this middle part of the way between their knots, which saves time.
_BLENDED = 0.4
Result = TypeVar("Result")


class Centres(NamedTuple):
    """What the readings of a row of clusters say, in pitches from each one's channel."""

    core: Mixture
    charge: Floats
    misfit: Floats
    excess_variance: Floats
    terms: Floats  # of a `Correction`
    chi2: Floats
    ndof: Floats
    by_slope: Floats  # the share of each knot of the slope. It has no column without knots

    def hits(self, state: SensorState, channel: Floats) -> HitRecord:
        straggling = state.straggling or Straggling.gaussian(0)
        blur = straggling.blur(
            state.model.spectrum, self.charge, self.misfit, self.excess_variance, *self.by_slope.T
        )
        origin, pitch = state.origin + state.pitch * channel, np.full(channel.size, state.pitch)
        core = state.correction.shrunk(self.core)
        core = core._replace(means=core.means + state.correction.moves(self.terms)[:, None])
        record = HitRecord.of(origin, pitch, core, blur, self.chi2, self.ndof)
        return record._replace(narrow_blurs=straggling.narrow_count)


def _find_centres(locator: Locator, readings: Readings) -> Centres:
    windows = Windows.of(*as_modelled(locator.model, readings, locator.path))
    cells = locator.cells(windows)
    nodes, misfit = locator.posterior(windows, cells)
    core, fit = compress(nodes), cells.fit
    excess, ndof = excess_variance(windows.strips, fit), windows.ndof
    # Half of a usual seed: the outline is to follow all strips with charge, not the brightest one.
    ceiling = 0.5 * locator.typical_seed / windows.unit
    position, fitted = np.vecdot(core.weights, core.means), np.multiply(fit.shares, cells.charge)
    terms = terms_of(
        readings, fitted, position, outline_centre(windows.strips, fit, ceiling), misfit
    )
    centres = Centres(core, cells.charge, misfit, excess, terms, fit.chi2, ndof, terms[:, :0])
    if (rows := np.flatnonzero(readings.are_binary)).size:
        nodes, *others = binary.posterior(locator.model, select(readings, rows, 1))
        fill(centres, rows, (compress(nodes), *others, 0, 0, 0, 0))
    return centres


def _blended(locators: list[Locator], readings: Readings, shares: Floats) -> Centres:
    """The mean of what each knot's model says, given a row of `shares` for each knot.

    The components of a `core` are slices of its cdf, so their means are those of a core in between.
    """
    weights = np.clip((shares - 0.5) / _BLENDED + 0.5, 0, 1)
    usual_charge = locators[len(locators) // 2].model.spectrum.median
    blend = empty_like(_find_centres(locators[0], select(readings, slice(0), 1)), shares.shape[1])
    for total in leaves(blend):
        total[:] = 0
    for locator, own in zip(locators, weights, strict=True):
        if (rows := np.flatnonzero(own)).size:
            part = _find_centres(locator, select(readings, rows, 1))
            # A longer path gives more charge, but that is no sign of a hard collision.
            part.charge[:] *= usual_charge / locator.model.spectrum.median
            for total, field in zip(leaves(blend), leaves(part), strict=True):
                total[rows] += (own[rows] * field.T).T
    terms = np.column_stack([blend.terms, np.ones(shares.shape[1])])
    by_knot = np.einsum("kh,ht->hkt", shares, terms).reshape(-1, len(shares) * terms.shape[1])
    return blend._replace(terms=by_knot, by_slope=shares.T)


def located(
    state: SensorState,
    readings: Readings,
    channels: Floats,
    slopes: Floats | None,
    use: Callable[[Centres, slice], Result],
    progress: bool = False,
) -> Result:
    """Join what `use` makes of the centres of each batch of rows. Knots need finite `slopes`."""
    models = state.knots.models if state.knots else [state.model]
    locators = [Locator(model, readings.signals.shape[1]) for model in models]

    def of_batch(rows: slice) -> Result:
        own = without_gains(select(readings, rows, 1), channels[rows], state.gains)
        if state.knots is None or slopes is None:
            return use(_find_centres(locators[0], own), rows)
        shares = interpolation_weights(slopes[rows], state.knots.slopes)
        return use(_blended(locators, own, shares), rows)

    # The knots share a batch between them.
    at_once = (_IF_COMPILED if is_compiled() else _CLUSTERS_AT_ONCE) * max(len(models) // 2, 1)
    return in_batches(of_batch, len(readings.signals), at_once, progress, "locate")


def hits_of(
    state: SensorState,
    readings: Readings,
    channels: Floats,
    slopes: Floats | None,
    progress: bool = False,
) -> HitRecord:
    def to_hits(centres: Centres, rows: slice) -> HitRecord:
        return centres.hits(state, channels[rows])

    return located(state, readings, channels, slopes, to_hits, progress)
