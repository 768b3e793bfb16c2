"""One image's classes, samples, corrections, validation, map and settings. It has no widgets."""
