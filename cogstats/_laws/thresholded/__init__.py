"""The law of a centroid of the readings over a threshold, for strips and for columns of pixels.

A reading's weight y is 0 unless it counts. Weights are never negative, so the centroid is at most x
exactly when W = sum of (position - x) y is at most 0, and the terms of W are independent.
"""
