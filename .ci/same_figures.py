"""Compare standard input with a file. Each number may be off by 3 in its last digit.

A calibration draws random numbers, and another processor's rounding can change single draws.
"""

import re
import sys
from pathlib import Path

NUMBER = re.compile(r"-?\d+(?:\.(\d+))?")


def words(text):
    return NUMBER.sub("#", text).replace(",", " ").split()


def is_close(found, expected):
    return abs(float(found[0]) - float(expected[0])) <= 3.01 * 10.0 ** -len(expected[1] or "")


found, expected = sys.stdin.read(), Path(sys.argv[1]).read_text()
numbers = NUMBER.finditer(found), NUMBER.finditer(expected)
if words(found) != words(expected) or not all(map(is_close, *numbers)):
    sys.exit(f"{sys.argv[1]} does not match this run:\n{found}")
