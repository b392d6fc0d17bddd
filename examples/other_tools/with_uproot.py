"""From the ragged branches of a ROOT file to a table of hits."""

import awkward as ak
import numpy as np
import pandas as pd
import uproot
from scipy import sparse, stats

from cogstats.tracking import Response, Sensor, find_clusters

CHANNELS, NOISE, SUPPRESSED_BELOW, SATURATED_AT = 64, 4, 12, 255


def write_a_run(path):
    """Stands in for an experiment: each event lists only the strips over the threshold."""
    rng, response = np.random.default_rng(1), Response.gaussian(0.25, coupling=[0.04])
    shares = response(rng.uniform(-30, 30, 5000), CHANNELS + 1)[:, :CHANNELS]
    counts = rng.normal(stats.moyal.rvs(150, 18, (5000, 1), random_state=rng) * shares, NOISE)
    counts = ak.from_regular(counts.round().clip(0, SATURATED_AT).astype(np.int32))
    kept = counts >= SUPPRESSED_BELOW
    with uproot.recreate(path) as file:
        file["events"] = {"channel": ak.local_index(counts)[kept], "adc": counts[kept]}


write_a_run("run.root")
with uproot.open("run.root") as file:
    events = file["events"].arrays(["channel", "adc"])

# A sparse array is the same thing as two ragged branches: values, columns, and where rows start.
starts = np.append(0, np.cumsum(ak.num(events.channel)))
adc, channel = (ak.flatten(events[name]).to_numpy() for name in ("adc", "channel"))
frames = sparse.csr_array((adc, channel, starts), shape=(len(events), CHANNELS))

clusters = find_clusters(
    frames, NOISE, suppressed_below=SUPPRESSED_BELOW, saturated_at=SATURATED_AT, partial=True
)
sensor = Sensor.calibrate(clusters, pitch=80, straggling=0.05)  # as measured in a test beam
table = pd.DataFrame({"event": clusters.event} | sensor.locate(clusters).to_dict())
print(table.round(1))
