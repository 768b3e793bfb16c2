"""Figures from class maps: the areas of one, and the change between two."""
