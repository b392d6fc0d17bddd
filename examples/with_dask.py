"""Run `locate` over a Dask array, one chunk of hits to a task."""

import dask.array as da
import numpy as np
from dask.distributed import Client

from cogstats.tracking import Response, locate


def position_and_sigma(windows, response):
    hits = locate(windows, 4, response)
    return np.column_stack([hits.position, hits.sigma])


if __name__ == "__main__":
    response, rng = Response.gaussian(0.2, coupling=[0.04]), np.random.default_rng(1)
    windows = rng.normal(140 * response(rng.uniform(-0.5, 0.5, 20_000)), 4)
    lazy = da.from_array(windows, chunks=(5000, -1))  # the strips of a hit stay together
    lazy = lazy.map_blocks(position_and_sigma, response, chunks=(lazy.chunks[0], 2), dtype=float)

    # For a cluster of machines, give Client its scheduler's address instead.
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        found = lazy.compute()
    print("largest difference:", np.abs(found - position_and_sigma(windows, response)).max())
