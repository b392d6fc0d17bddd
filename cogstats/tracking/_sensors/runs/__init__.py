"""From a model to a whole run: simulated clusters, and the laws of their centroids."""
