"""Print a benchmark's tables, and with --save store them where the manual reads them."""

import argparse
import csv
from pathlib import Path

RESULTS = Path(__file__).parent.parent / "docs" / "results"


class Report:
    def __init__(self, description):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--save", action="store_true", help="update docs/results")
        self.save = parser.parse_args().save

    def table(self, name, header, rows):
        lines = [header, *([str(cell) for cell in row] for row in rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for first, *others in lines:
            print(first.ljust(widths[0]), *map(str.rjust, others, widths[1:]), sep="   ")
        print(flush=True)
        if self.save and name:
            with (RESULTS / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows(lines)
