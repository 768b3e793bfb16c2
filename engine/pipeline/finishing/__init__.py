"""Finishing a map block by block, and writing it."""
