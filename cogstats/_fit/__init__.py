"""The fit of one cluster to a sample, for any `Family`. Start reading at `solution.py`."""
