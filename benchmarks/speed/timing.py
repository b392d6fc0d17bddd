"""Best-of-several timing, and the clusters that every benchmark uses."""

import time
import tracemalloc
from collections.abc import Callable

# Shapes in the paper's strip order. The first has a total signal over noise of 38.
TYPICAL = (12.0, 120.0, 12.0, 2.0, 2.0, *[3.9] * 5)
BORDER = (66.5, 66.5, 5.17, 5.17, 0.0, *[3.9] * 5)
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


def peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def duration(seconds: float) -> str:
    """Two digits, which is as well as a time repeats, and a unit."""
    rounded = float(f"{seconds:.2g}")
    units = {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
    unit = next((unit for unit, size in units.items() if rounded >= size), "ns")
    return f"{rounded / units[unit]:g} {unit}"
