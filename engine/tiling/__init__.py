"""Work on an image of any size, one overlapping tile at a time."""
