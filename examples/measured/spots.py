"""Compare the rules of `measure_spots`, and `sep.winpos`, on repeated exposures of real spots.

Each file is an .npz with `stamps` (exposures, spots, rows, columns) less their background, their
`noise`, and the known `drift` (exposures, spots, 2) of each spot in (x, y). It may have a `gain`.
What is left of a spot's movement after the drift is the error of its positions.
"""

import argparse
import zipfile
from pathlib import Path

import numpy as np

from cogstats.pixels import measure_spots

WIDTHS = [0.8, 1.0, 1.3, 1.6, 2.0, 2.5]  # that sep is tried with, in pixels


def read(path):
    try:
        with open(path, "rb") as file:
            data = np.load(file)
            stamps, noise, drift = (data[key].astype(float) for key in ("stamps", "noise", "drift"))
            gain = data.get("gain")
    except (OSError, EOFError, LookupError, ValueError, zipfile.BadZipFile) as problem:
        raise ValueError(f"not an .npz with `stamps`, `noise` and `drift` ({problem})") from None
    if stamps.ndim != 4 or len(stamps) < 2 or drift.shape != (*stamps.shape[:2], 2):
        raise ValueError(
            "it needs two or more exposures of `stamps` (exposures, spots, rows, columns), and a "
            f"`drift` (exposures, spots, 2), but has {stamps.shape} and {drift.shape}"
        )
    return stamps, noise, drift, gain


def scatter(positions, drift, sigma=1):
    """The RMS about each spot's mean, which takes up one of the exposures."""
    offsets = positions - drift - np.nanmean(positions - drift, axis=0)
    return np.sqrt(np.nanmean((offsets / sigma) ** 2) * len(drift) / (len(drift) - 1))


def winpos(stamps, width):
    """From each stamp's middle. A margin of zeros keeps the aperture off the other stamps."""
    import sep

    *leading, rows, columns = stamps.shape
    margin = int(4 * width) + 1
    padded = np.pad(np.nan_to_num(stamps).reshape(-1, rows, columns), [(0,), (margin,), (margin,)])
    origins = margin + np.outer(np.arange(len(padded)), [0, padded.shape[1]])
    starts = origins + (np.array([columns, rows]) - 1) / 2
    x, y, _ = sep.winpos(np.vstack(padded), *starts.T, width)
    return (np.column_stack([x, y]) - origins).reshape(*leading, 2)


def column(stamps, noise, drift, gain):
    """One series' cells of the table."""
    rules = {
        "no threshold": {},
        "threshold of 3 noises": {"threshold": 3 * noise},
        "subtracted, 2 noises": {"threshold": 2 * noise, "subtract": True},
        "subtracted, 3 noises": {"threshold": 3 * noise, "subtract": True},
        'window="auto"': {"window": "auto"},
    }
    cells = {}
    for name, rule in rules.items():
        spots = measure_spots(stamps, noise, gain=gain, **rule)
        pulls = scatter(spots.position, drift, spots.sigma)
        cells[name] = f"{scatter(spots.position, drift):.4f} ({pulls:.2f})"
    best = min(scatter(winpos(stamps, width), drift) for width in WIDTHS)
    return cells | {"sep.winpos, best width": f"{best:.4f}"}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path)
    paths, columns = parser.parse_args().files, []
    for path in paths:
        try:
            columns.append(column(*read(path)))
        except (TypeError, ValueError) as problem:
            raise SystemExit(f"{path}: {problem}") from None
    rows = [["Scatter in pixels (pull RMS)", *(path.stem for path in paths)]]
    rows += [[name, *(cells[name] for cells in columns)] for name in columns[0]]
    for name, *cells in rows:
        print(f"{name:31}{''.join(f'{cell:15} ' for cell in cells)}".rstrip())


if __name__ == "__main__":
    main()
