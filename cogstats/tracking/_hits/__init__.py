"""Clusters, which are what was read, and hits, which are likelihoods of a position."""
