"""Draw the five strips with their positions, array indices and the paper's numbers."""

import matplotlib.pyplot as plt

positions = [-2, -1, 0, 1, 2]
_, ax = plt.subplots(figsize=(6.4, 3.2), layout="constrained")
bars = ax.bar(positions, [5, 22, 90, 30, 7], width=0.92, color="0.8")
ax.bar_label(bars, [f"strip {n}\na{n}, s{n}" for n in (5, 3, 2, 1, 4)], padding=3)
ax.set(xticks=positions, ylim=(0, 120), ylabel="signal (counts)")
ax.set_xlabel("position (pitches from the reference strip)")
ax.secondary_xaxis("top").set_xticks(positions, [f"signals[{i}]" for i in range(5)])
