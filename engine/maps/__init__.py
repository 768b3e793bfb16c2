"""From objects and probabilities to polygons and rasters on disk."""
