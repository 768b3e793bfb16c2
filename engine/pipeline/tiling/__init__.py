"""Tiles: where they lie, what they hold, their cache, and joining their objects."""
