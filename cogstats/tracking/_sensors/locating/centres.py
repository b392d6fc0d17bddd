"""What the readings say of the centre of the charge, and the hits that follow from that."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ...._arrays import Floats
from ...._batches import in_batches
from ...._engine import is_compiled
from ...._records import fill, select
from ..._hits.hits import HitRecord
from ..._hits.mixture import Mixture, compress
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

    def hits(self, state: SensorState, channel: Floats) -> HitRecord:
        straggling = state.straggling or Straggling.gaussian(0)
        blur = straggling.blur(state.model.spectrum, self.charge, self.misfit, self.excess_variance)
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
    centres = Centres(core, cells.charge, misfit, excess, terms, fit.chi2, ndof)
    if (rows := np.flatnonzero(readings.are_binary)).size:
        nodes, *others = binary.posterior(locator.model, select(readings, rows, 1))
        fill(centres, rows, (compress(nodes), *others, 0, 0, 0))
    return centres


def located(
    state: SensorState,
    readings: Readings,
    channels: Floats,
    use: Callable[[Centres, slice], Result],
    progress: bool = False,
) -> Result:
    """Join what `use` makes of the centres of each batch of rows."""
    locator = Locator(state.model, readings.signals.shape[1])

    def of_batch(rows: slice) -> Result:
        own = without_gains(select(readings, rows, 1), channels[rows], state.gains)
        return use(_find_centres(locator, own), rows)

    at_once = _IF_COMPILED if is_compiled() else _CLUSTERS_AT_ONCE
    return in_batches(of_batch, len(readings.signals), at_once, progress, "locate")
