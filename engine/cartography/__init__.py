"""From pixels to polygons that fit together: tracing and reshaping outlines."""
