"""Vector input: samples, references, masks and polygons that stand in for objects."""
