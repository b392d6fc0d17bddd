"""The centroid's law when each strip has any distribution of its own."""
