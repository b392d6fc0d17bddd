"""The paper's method: a hit from the likelihood of its centroid alone, for ideal clusters."""
