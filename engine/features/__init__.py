"""Numbers that describe objects."""
