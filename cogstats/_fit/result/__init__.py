"""`Estimate`, with its table and its plot."""
