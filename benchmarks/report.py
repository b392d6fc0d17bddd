"""Print a benchmark's tables, and with --save store them where the manual reads them."""

import argparse
import csv
import runpy
from pathlib import Path

from benchmarks import TESTS

RESULTS = Path(__file__).parent.parent / "docs" / "results"


class Report:
    def __init__(self, description, *, simulates=False, selects=False, reads=False):
        parser = argparse.ArgumentParser(description=description)
        choices = parser.add_mutually_exclusive_group()
        choices.add_argument("--save", action="store_true", help="update docs/results")
        if simulates:
            choices.add_argument(
                "--sensors",
                default=TESTS / "simulation" / "silicon.py",
                help="another simulation, with SENSORS as in tests/simulation/silicon.py",
            )
        if selects:
            parser.add_argument("words", nargs="*", help="run only the rows that hold one of these")
        if reads:
            parser.add_argument("folder", type=Path, help="where the measured data are")
        options = parser.parse_args()
        self.words = options.words if selects else []
        self.folder = options.folder if reads else None
        self.save, self.misses = options.save, 0
        self.sensors = runpy.run_path(str(options.sensors))["SENSORS"] if simulates else None

    def selects(self, title):
        return not self.words or any(word in title for word in self.words)

    def table(self, name, header, rows):
        lines = [header, *([str(cell) for cell in row] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for first, *others in lines:
            print(first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="   ")
        print(flush=True)
        if self.save and name:
            with (RESULTS / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                # The manual has figures, and no targets.
                cells = [[cell.replace(" (!)", "") for cell in line] for line in lines]
                csv.writer(file, lineterminator="\n").writerows(cells)

    def within(self, value, low, high, form=".2f"):
        """A cell for a figure that has a target. One that misses it gets a mark."""
        is_met = low <= value <= high
        self.misses += not is_met
        return f"{value:{form}}{'' if is_met else ' (!)'}"

    def finish(self):
        if self.misses:
            raise SystemExit(f"{self.misses} figures, marked (!), miss their targets")
