"""Cutting pixels into objects."""
