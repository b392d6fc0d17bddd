"""Run each script from the project's root, as in ``python -m benchmarks.speed.table``."""

import sys
from pathlib import Path

TESTS = Path(__file__).parent.parent / "tests"
sys.path.append(str(TESTS))  # for its simulations and references
