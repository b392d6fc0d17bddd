"""Best-of-several timing, and the clusters that every benchmark uses."""

import time
from collections.abc import Callable

# Shapes in the paper's strip order. The first has a total signal over noise of 38.
TYPICAL = (12.0, 120.0, 12.0, 2.0, 2.0, *[3.9] * 5)
BORDER = (66.5, 66.5, 5.17, 5.17, 0.0, *[3.9] * 5)
WIDE = (45.0, 60.0, 38.0, 14.0, 9.0, 3.5, 4.4, 3.9, 5.0, 3.1)
FAINT = (7.0, 9.0, 2.5, 3.1, 1.2, 3.1, 2.3, 4.2, 1.7, 2.9)


def best_times(*calls: Callable[[], object], rounds: int = 7) -> list[float]:
    """Return each call's best time in seconds. They take turns, so drift hits all alike."""
    best = [float("inf")] * len(calls)
    repeats = [1] * len(calls)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            start = time.perf_counter()
            for _ in range(repeats[i]):
                call()
            best[i] = min(best[i], (time.perf_counter() - start) / repeats[i])
            repeats[i] = max(1, int(0.02 / best[i]))
    return best
