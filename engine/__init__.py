"""Everything heavy: imagery, objects, methods, maps and assessment. Private; runs in the worker only."""
