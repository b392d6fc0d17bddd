"""The `scipy.stats` interface to any algorithm."""
