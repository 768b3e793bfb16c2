"""Counting on images of any size: learning from the examples, and finding the instances tile by tile."""
