"""Tables, columns and lists as input."""

import pandas as pd

from cogstats import cog2

table = pd.DataFrame({"left": [5, 31], "seed": [120, 95], "right": [14, 2], "noise": [3.9, 4.2]})
strips = table[["left", "seed", "right"]]
table["x"] = cog2.centroid(strips)
# How the centroid would scatter if this hit came again. The noise is a column: one for each hit.
table["scatter"] = cog2.from_strips(strips, table[["noise"]]).std()
table["logpdf"] = cog2.logpdf(table["x"], [12, 3], 110, [6, 30], *[table["noise"]] * 3)
print(table)
