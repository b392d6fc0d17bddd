"""From clusters, and perhaps their true positions, to a model."""
