"""Comparing a class map with a reference, and drawing the points to do it with."""
