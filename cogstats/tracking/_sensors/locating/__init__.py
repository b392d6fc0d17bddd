"""From a cluster's readings to the likelihood of its position, given a model."""
