"""Training and mapping on images of any size, one overlapping tile at a time."""
