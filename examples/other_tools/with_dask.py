"""Locate the hits of a Dask array, one chunk of windows to a task."""

import dask.array as da
import numpy as np
from dask.distributed import Client

from cogstats.tracking import Clusters, Response, Sensor


def position_and_sigma(windows, sensor):
    hits = sensor.locate(Clusters.from_windows(windows, sensor.noise))
    return np.column_stack([hits.position, hits.sigma])


if __name__ == "__main__":
    # In an analysis this is Sensor.load("sensor.json"), and the windows come from files.
    sensor = Sensor(Response.gaussian(0.2, coupling=[0.04]), charge=140, noise=4, straggling=0.05)
    windows = sensor.simulate(np.linspace(-0.5, 0.5, 20_000), rng=1).signals
    lazy = da.from_array(windows, chunks=(5000, -1))  # the strips of a hit stay together
    lazy = lazy.map_blocks(position_and_sigma, sensor, chunks=(lazy.chunks[0], 2), dtype=float)

    # For a cluster of machines, give Client its scheduler's address instead.
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        found = lazy.compute()
    print("largest difference:", np.abs(found - position_and_sigma(windows, sensor)).max())
