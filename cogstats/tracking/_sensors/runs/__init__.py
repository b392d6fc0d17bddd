"""From a model to a whole run: simulated clusters, and their centroids' distributions."""
